/** Whether a node that calls may be a member, and whether what it has seen discredits the metadata. */
import { hasErrorCode, RegrowError } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { StorageService } from "../../../packages/rpc/index.js";
import type { Context } from "../context.js";
import { hasLostWrites } from "../journal/outbox.js";
import { awaitsComparison } from "../policy/other-histories.js";
import type { NodeRecord } from "../policy/records.js";
import type { Roster } from "../policy/roster.js";
import { needsRecovery } from "../state/database.js";
import { Nodes, Visitors } from "../state/tables.js";
import { holdsNoData, METADATA_EMPTY } from "../state/view.js";

const MAX_NODES = 4000;
/** Well within the time that a node gives its heartbeat. */
const PROBE_TIMEOUT_MS = 1000;

export interface Caller {
  readonly nodeId: string;
  readonly seen: wire.Membership;
  readonly journal: wire.JournalMark | null;
  readonly report: wire.NodeReport;
}

/** Returns its record, if it has one. A node that is refused is recorded as a visitor. */
export async function admit(
  context: Context,
  roster: Roster,
  caller: Caller,
): Promise<NodeRecord | undefined> {
  const { db, views } = context;
  const { nodeId, seen, report } = caller;
  const { reconnects } = db.store.incidents();
  const [record] = await Promise.all([db.get(Nodes, nodeId), db.loadCluster()]);
  const refusal =
    (await checkHistory(context, caller, record, reconnects)) ??
    (record ? await checkNotCloned(context, roster, report, record) : checkRoom(roster)) ??
    (record?.report.instance === report.instance
      ? undefined
      : await checkMounted(context, roster, caller));
  if (!refusal) return record;

  const visitor = {
    ...{ nodeId, ...seen, address: report.address, lastSeenMs: Date.now() },
    refusal: refusal.code === "NEEDS_RECOVERY" ? "" : refusal.message,
  };
  await db.transact(
    async (tx) => {
      await tx.peek(Visitors, nodeId);
      tx.put(Visitors, nodeId, visitor);
      // Of two processes with one identity, the one that is refused may have taken chunks.
      const node = refusal.code === "PRECONDITION_FAILED" && (await tx.peek(Nodes, nodeId));
      if (node) tx.put(Nodes, nodeId, { ...node, auditRequest: node.auditRequest + 1 });
    },
    { despiteFence: true },
  );
  views.invalidate();
  throw refusal;
}

async function checkHistory(
  { db, log }: Context,
  { nodeId, seen, journal }: Caller,
  record: NodeRecord | undefined,
  reconnects: number,
): Promise<RegrowError | undefined> {
  const { id, epoch, formerIds, fence } = db.cluster;
  if (fence) return needsRecovery(fence);
  if (seen.clusterId === "" || formerIds.includes(seen.clusterId)) return undefined;
  if (seen.clusterId !== id) {
    if (await holdsNoData(db)) return needsRecovery(METADATA_EMPTY);
    const text = `the disk of node ${nodeId} belongs to cluster ${seen.clusterId}, and this is cluster ${id}; if that cluster has lost its metadata, start a coordinator on an empty store, point its nodes there, and run \`regrow recover\``;
    return new RegrowError("CONFLICT", text);
  }
  // Beats prove nothing if the node has forgotten them, or has them from a recovery that we missed.
  const inDoubt = seen.beat === 0 || (!!record && awaitsComparison(db.cluster, record));
  const lostWrites = inDoubt && (await hasLostWrites(db, journal));
  if (!hasSeenMore(seen, epoch, record) && !lostWrites) return undefined;
  const reason = `the metadata is older than what node ${nodeId} has seen`;
  log.error(reason);
  await db.fence(reason, reconnects);
  return needsRecovery(reason);
}

/** Whether a node has been told of a later heartbeat than the metadata has on record. */
export function hasSeenMore(
  seen: wire.Membership,
  epoch: number,
  record: NodeRecord | undefined,
): boolean {
  return seen.epoch > epoch || (seen.epoch === epoch && seen.beat > (record?.beat ?? 0));
}

/**
 * A new process is a restart, unless the one before it still answers. One that was refused does not
 * get in while its twin restarts, since its disk lacks all that the twin has stored since the cloning.
 */
async function checkNotCloned(
  context: Context,
  roster: Roster,
  report: wire.NodeReport,
  { id, report: { instance, address } }: NodeRecord,
): Promise<RegrowError | undefined> {
  if (!instance || !report.instance || instance === report.instance) return undefined;
  const text = `node ${id} has been running at ${address}, so either its folder or that of the one at ${report.address} is a copy; stop the copy, and empty it once the cluster is healthy without it`;
  const refusal = new RegrowError("PRECONDITION_FAILED", text);
  const elsewhere = address !== report.address;
  if (elsewhere && roster.liveness(id) !== "dead") {
    const visit = await context.db.get(Visitors, id);
    if (visit?.refusal === text) return refusal;
  }
  const other = await describe(context, address, { brief: true }).catch((error) => {
    const busy = hasErrorCode(error, "TIMEOUT", "OVERLOADED") && roster.liveness(id) === "up";
    if (!busy || !elsewhere) return undefined;
    throw new RegrowError("UNAVAILABLE", `node ${id} may still be running at ${address}`);
  });
  return other?.instance === instance ? refusal : undefined;
}

function describe(
  { connections }: Context,
  address: string,
  request: { brief: boolean },
): Promise<wire.Description> {
  const options = { timeoutMs: PROBE_TIMEOUT_MS };
  return connections.call(address, StorageService.Describe, request, options);
}

function checkRoom({ members }: Roster): RegrowError | undefined {
  if (members.filter(({ record }) => record.duty !== "REMOVED").length < MAX_NODES)
    return undefined;
  return new RegrowError("INVALID_ARGUMENT", `a cluster has at most ${MAX_NODES} nodes`);
}

/** The caller may be a member too: one that was made beneath the mount point, before the disk came. */
async function checkMounted(
  context: Context,
  { members }: Roster,
  { nodeId, report: { place } }: Caller,
): Promise<RegrowError | undefined> {
  const suspects = members.filter(
    ({ id, record }) =>
      id !== nodeId &&
      record.duty !== "REMOVED" &&
      place &&
      isUnmounted(record.report.place, place),
  );
  // One that answers from its disk is on another machine that bears the same name.
  const answers = await Promise.all(
    suspects.map(({ record }) =>
      describe(context, record.report.address, { brief: false }).catch(() => undefined),
    ),
  );
  const earlier = suspects.find(({ id }, i) => answers[i]?.nodeId !== id);
  if (!earlier) return undefined;
  const text = `${place?.directory} on ${place?.machine} was the folder of node ${earlier.id}, on a disk mounted at ${earlier.record.report.place?.mountPoint}, and nothing is mounted there now; mount the disk, or run \`regrow node remove ${earlier.id}\` to do without it`;
  return new RegrowError("CONFLICT", text);
}

/** Both mount points lie on the way to the folder, so the shorter is further out. */
function isUnmounted(then: wire.Place | null, now: wire.Place): boolean {
  return (
    then?.machine === now.machine &&
    then.directory === now.directory &&
    now.mountPoint !== "" &&
    now.mountPoint.length < then.mountPoint.length
  );
}
