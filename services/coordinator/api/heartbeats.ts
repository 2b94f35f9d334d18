/** Nodes join, report, and get their deletions. Each heartbeat also tests the metadata's age. */

import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import { checkChunkRef, checkId, isAddress, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { NodeRecord } from "../policy/records.js";
import { needsRecovery } from "../state/database.js";
import { deletionId } from "../state/segments.js";
import { Buckets, Counter, Deletions, Nodes, Visitors } from "../state/tables.js";
import { METADATA_EMPTY, type View } from "../state/view.js";

const MAX_NODES = 4000;
const MAX_LABEL_LENGTH = 253;
const DELETIONS_PER_BEAT = 1000;
/** An order is stamped before its batch is committed, and a round of the journal may come between. */
const COMMIT_MS = 1000;
/** Freeing space waits for the journal, but not for ever: full disks may be what holds it up. */
const MIN_JOURNAL_WAIT_MS = 10_000;

export async function heartbeat(
  context: Context,
  request: wire.HeartbeatRequest,
): Promise<wire.HeartbeatResponseInput> {
  const { db, views, timing, log } = context;
  const nodeId = checkId("node", request.nodeId);
  const report = checkReport(request.report);
  const seen = request.membership ?? { clusterId: "", epoch: 0, beat: 0 };
  requireArgument(request.deleted.length <= DELETIONS_PER_BEAT, "too many deletions are confirmed");
  const confirmed = request.deleted.map((chunk) => deletionId(nodeId, checkChunkRef(chunk)));
  const view = await views.current();
  const refusal = await checkMembership(context, nodeId, seen);
  if (refusal) {
    const visitor = { nodeId, ...seen, address: report.address, lastSeenMs: Date.now() };
    await recordVisitor(context, visitor);
    throw refusal;
  }

  // Read before the commit below, which then proves that they are durable.
  const [due, [chunks]] = await Promise.all([
    dueDeletions(context, nodeId, view, confirmed),
    db.counters([Counter.node(nodeId, "chunks")]),
  ]);
  const { id: clusterId, epoch } = db.cluster;
  const { before, after } = await db.transact(async (tx) => {
    const [before] = await Promise.all([
      tx.get(Nodes, nodeId),
      ...confirmed.map((id) => tx.peek(Deletions, id)),
    ]);
    if (db.cluster.id !== clusterId || db.cluster.epoch !== epoch) {
      throw new RegrowError("UNAVAILABLE", "the metadata changed during the heartbeat");
    }
    requireArgument(
      before || view.roster.members.length < MAX_NODES,
      `a cluster has at most ${MAX_NODES} nodes`,
    );
    const after = nextRecord(before ?? Nodes.codec.create({ id: nodeId }), report, chunks);
    tx.put(Nodes, nodeId, after);
    for (const id of confirmed) tx.delete(Deletions, id);
    return { before, after };
  });
  if (!before || before.dead) log.info({ nodeId, address: report.address }, "node up");
  if (!view.vouchedFor || differs(view, after)) views.invalidate();
  const keeper = view.journal.keepers.includes(nodeId);
  return {
    membership: { clusterId, epoch, beat: after.beat },
    intervalMs: timing.heartbeatMs,
    delete: due,
    scrubRequest: view.settings.scrubRequest,
    chunks,
    dropJournalBefore:
      keeper || view.journal.keptThrough === 0
        ? null
        : { clusterId, epoch, position: view.journal.keptThrough },
  };
}

function checkReport(report: wire.NodeReport | null): wire.NodeReport {
  requireArgument(report && isAddress(report.address), "a node must report its host:port");
  const { zone = "", rack = "", host = "" } = report.location ?? {};
  requireArgument(
    [zone, rack, host].every(
      (label) => label.length <= MAX_LABEL_LENGTH && /^[\w.-]*$/.test(label),
    ),
    `a zone, rack or host is at most ${MAX_LABEL_LENGTH} letters, digits, ".", "_" and "-"`,
  );
  return report;
}

async function checkMembership(
  { db, log }: Context,
  nodeId: string,
  seen: wire.Membership,
): Promise<RegrowError | undefined> {
  const [record] = await Promise.all([db.get(Nodes, nodeId), db.loadCluster()]);
  const { id, epoch, formerIds, fence } = db.cluster;
  if (fence) return needsRecovery(fence);
  if (seen.clusterId === "" || formerIds.includes(seen.clusterId)) return undefined;
  if (seen.clusterId !== id) {
    if (await db.isEmpty(Buckets.prefix)) return needsRecovery(METADATA_EMPTY);
    const text = `the disk of node ${nodeId} belongs to cluster ${seen.clusterId}, and this is cluster ${id}`;
    return new RegrowError("CONFLICT", text);
  }
  if (seen.epoch < epoch || (seen.epoch === epoch && seen.beat <= (record?.beat ?? 0))) {
    return undefined;
  }
  const reason = `the metadata is older than what node ${nodeId} has seen`;
  log.error(reason);
  await db.fence(reason);
  return needsRecovery(reason);
}

async function recordVisitor({ db, views }: Context, visitor: wire.VisitorRecord): Promise<void> {
  await db.transact(
    async (tx) => {
      await tx.peek(Visitors, visitor.nodeId);
      tx.put(Visitors, visitor.nodeId, visitor);
    },
    { despiteFence: true },
  );
  views.invalidate();
}

function nextRecord(record: NodeRecord, report: wire.NodeReport, chunks: number): NodeRecord {
  if (record.duty === "REMOVED" && chunks === 0) {
    const text = `node ${record.id} was removed from the cluster; empty its folder to use the disk again`;
    throw new RegrowError("CONFLICT", text);
  }
  return {
    ...record,
    // A removed disk that turns up with chunks still needed gives them back first.
    duty: record.duty === "REMOVED" ? "DRAINING" : record.duty,
    report,
    lastSeenMs: Date.now(),
    beat: record.beat + 1,
    dead: false,
    lossApproved: false,
  };
}

function differs({ roster }: View, { id, report }: NodeRecord): boolean {
  const known = roster.get(id);
  const was = known?.record.report;
  return (
    known?.liveness !== "up" ||
    was?.address !== report.address ||
    was.writable !== report.writable ||
    was.agentAlive !== report.agentAlive
  );
}

/** Were a chunk to go before the journal knew, a recovery would bring back a record of it. */
async function dueDeletions(
  { db, timing }: Context,
  nodeId: string,
  { journal }: View,
  confirmed: readonly string[],
): Promise<wire.ChunkRef[]> {
  const page = await db.scan(`${Deletions.prefix}${nodeId}/`, { limit: 2 * DELETIONS_PER_BEAT });
  const done = new Set(confirmed);
  const waitedOutMs = Date.now() - Math.max(timing.gcGraceMs, MIN_JOURNAL_WAIT_MS);
  return page
    .filter(({ id }) => !done.has(`${nodeId}/${id}`))
    .map(({ value }) => Deletions.codec.decode(value))
    .filter(
      ({ createdAtMs, superseded }) =>
        createdAtMs < Math.max(journal.publishedAtMs - COMMIT_MS, superseded ? 0 : waitedOutMs),
    )
    .slice(0, DELETIONS_PER_BEAT)
    .map(({ chunk }) => chunk as wire.ChunkRef);
}
