/** Nodes join, report, and get their deletions. Each heartbeat also tests the metadata's age. */

import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import {
  checkChunkRef,
  checkId,
  isAddress,
  messageCodec,
  type wire,
} from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import { storeHead } from "../journal/outbox.js";
import { awaitsComparison, leavesNothingOut } from "../policy/other-histories.js";
import type { NodeRecord } from "../policy/records.js";
import { deletionId } from "../state/segments.js";
import { Counter, Deletions, Nodes } from "../state/tables.js";
import type { View } from "../state/view.js";
import { DELETIONS_PER_BEAT, planDeletions } from "./deletions.js";
import { admit } from "./membership.js";

const MAX_LABEL_LENGTH = 253;
const MAX_REPORT_BYTES = 32 << 10;

const reports = messageCodec<wire.NodeReport>("NodeReport");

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
  const known = await admit(context, view.roster, {
    nodeId,
    seen,
    journal: request.journal,
    report,
  });
  const { id: clusterId, epoch } = db.cluster;
  const cleared =
    awaitsComparison(db.cluster, known ?? Nodes.codec.create({ id: nodeId })) &&
    leavesNothingOut(await storeHead(db), request);

  // Read before the commit below, which then proves that they are durable. Metadata that too few
  // keepers have vouched for may be a rolled-back one, whose orders are wrong.
  const trusted = view.vouchedFor && view.cluster.id === clusterId && view.cluster.epoch === epoch;
  const [plan, [chunks]] = await Promise.all([
    known && trusted
      ? planDeletions(context, view, { ...known, report }, new Set(confirmed))
      : undefined,
    db.counters([Counter.node(nodeId, "chunks")]),
  ]);
  const { before, after } = await db.transact(async (tx) => {
    const [before] = await Promise.all([
      tx.get(Nodes, nodeId),
      ...[...confirmed, ...(plan?.unmarked ?? [])].map((id) => tx.peek(Deletions, id)),
    ]);
    const lostBeats = (before?.beat ?? 0) < (known?.beat ?? 0);
    if (db.cluster.id !== clusterId || db.cluster.epoch !== epoch || lostBeats) {
      throw new RegrowError("UNAVAILABLE", "the metadata changed during the heartbeat");
    }
    const after = {
      ...nextRecord(before ?? Nodes.codec.create({ id: nodeId }), report, chunks),
      ...(cleared && { clearedEpoch: epoch }),
      deletionsAfter: plan?.after ?? "",
    };
    tx.put(Nodes, nodeId, after);
    for (const id of confirmed) tx.delete(Deletions, id);
    for (const id of plan?.unmarked ?? []) {
      const order = tx.staged(Deletions, id);
      if (order) tx.put(Deletions, id, { ...order, beforePosition: plan?.beforePosition ?? 0 });
    }
    return { before, after };
  });
  if (!before || before.dead) log.info({ nodeId, address: report.address }, "node up");
  if (!trusted || differs(view, after)) views.invalidate();
  const { keepers, keptThrough: position } = view.journal;
  const needless = trusted && !keepers.includes(nodeId) && position > 0;
  return {
    membership: { clusterId, epoch, beat: after.beat },
    intervalMs: timing.heartbeatMs,
    delete: plan?.due,
    scrubRequest: view.settings.scrubRequest,
    auditRequest: after.auditRequest,
    chunks,
    upgraded: db.upgraded,
    dropJournalBefore: needless
      ? {
          clusterId: view.cluster.id,
          epoch: view.cluster.epoch,
          position,
          lineage: view.lineage.terms,
        }
      : null,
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
  requireArgument(
    reports.encode(report).length <= MAX_REPORT_BYTES,
    `a node's report has at most ${MAX_REPORT_BYTES} bytes`,
  );
  return report;
}

function nextRecord(record: NodeRecord, report: wire.NodeReport, chunks: number): NodeRecord {
  if (record.duty === "REMOVED" && chunks === 0) {
    const text = `node ${record.id} was removed from the cluster; empty its folder to use the disk again`;
    throw new RegrowError("CONFLICT", text);
  }
  const was: wire.NodeReport | null = record.report;
  const moved = was && JSON.stringify(was.location) !== JSON.stringify(report.location);
  const restarted = was?.instance !== report.instance;
  return {
    ...record,
    ...(restarted && { complaints: null }),
    ...(was?.address !== report.address && { unreachable: "" }),
    relabels: record.relabels + Number(!!moved),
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
    was.instance !== report.instance ||
    was.writable !== report.writable ||
    was.agentAlive !== report.agentAlive
  );
}
