/**
 * The cluster's figures. Every coordinator exports the same ones, so a query takes their `max`.
 * While the metadata cannot be read they are left out: stale ones would pass for current.
 */
import { families } from "../../../packages/codes/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Metrics } from "../../../packages/telemetry/index.js";
import type { StatusCache } from "./status-cache.js";
import { TROUBLE_KINDS } from "./troubles.js";

const MAX_AGE_MS = 2000;
const NODE_STATES = ["up", "suspect", "dead", "draining", "drained"];
const HEALTHS = ["healthy", "degraded", "unavailable"];

type Status = wire.Status & { repair: wire.RepairStatus };
type Figure = readonly [
  name: string,
  help: string,
  read: (status: Status) => number | Record<string, number>,
  label?: string,
];

function sum(nodes: readonly wire.NodeStatus[], of: (node: wire.NodeStatus) => number): number {
  return nodes.reduce((total, node) => total + of(node), 0);
}

function live({ nodes }: Status): wire.NodeStatus[] {
  return nodes.filter(({ state }) => state !== "dead" && state !== "drained");
}

function usedRatio({ report }: wire.NodeStatus): number {
  return report?.totalBytes ? 1 - report.freeBytes / report.totalBytes : 0;
}

/** Every family is there from the start, or `rate` would miss its first repairs. */
function byCode(of: (totals: wire.RepairTotals) => number | undefined): Figure[2] {
  return ({ repair }) =>
    Object.fromEntries([
      ...families.map(({ name }) => [name, 0]),
      ...repair.byCode.map((totals) => [totals.code, of(totals) ?? 0]),
    ]);
}

// biome-ignore format: a table reads better with one row to a line
const FIGURES: readonly Figure[] = [
  ["health", "1 for the health that the cluster has.", (s) => Object.fromEntries(HEALTHS.map((h) => [h, Number(s.health === h)])), "health"],
  ["needs_recovery", "1 if `regrow recover` is needed.", (s) => Number(s.needsRecovery !== "")],
  ["warnings", "Warnings in `regrow status`.", (s) => s.warnings.length],
  ["troubles", "Faults that an operator must mend, by kind. `regrow status` names them.", (s) => Object.fromEntries(TROUBLE_KINDS.map((kind) => [kind.toLowerCase(), s.troubles.filter((trouble) => trouble.kind === kind).length])), "kind"],
  ["journal_lag_seconds", "How far the nodes' copies of the metadata may be behind.", (s) => s.journalLagMs / 1000],
  ["nodes", "Storage nodes, by state.", (s) => Object.fromEntries(NODE_STATES.map((state) => [state, sum(s.nodes, (node) => Number(node.state === state))])), "state"],
  ["nodes_without_agent", "Storage nodes that are up, and whose repair agent is not.", (s) => sum(s.nodes, ({ state, report }) => Number(state === "up" && !report?.agentAlive))],
  ["capacity_bytes", "The size of the live nodes' file systems.", (s) => sum(live(s), ({ report }) => report?.totalBytes ?? 0)],
  ["free_bytes", "What chunks may still take of that.", (s) => sum(live(s), ({ report }) => report?.freeBytes ?? 0)],
  ["fullest_node_ratio", "How full the fullest live node is.", (s) => Math.max(0, ...live(s).map(usedRatio))],
  ["stored_bytes", "The payload of the chunks on live nodes.", (s) => sum(live(s), ({ bytes }) => bytes)],
  ["chunks", "Chunks on live nodes.", (s) => sum(live(s), ({ chunks }) => chunks)],
  ["small_object_bytes", "Bytes of small objects: live, dead in their packs, and live but not yet packed.", ({ packs }) => ({ live: packs?.liveBytes ?? 0, dead: packs?.deadBytes ?? 0, unpacked: packs?.unpackedBytes ?? 0 }), "state"],
  ["scrub_progress_chunks", "Chunks checked so far by the scrubs under way.", (s) => sum(live(s), ({ report }) => report?.scrub?.progress ?? 0)],
  ["segments", "Segments, by how many more losses they survive; -1 if they cannot be read.", (s) => Object.fromEntries([[-1, 0], [0, 0], ...s.margins.map(({ margin, segments }) => [margin, segments])]), "tolerance"],
  ["pending_segments", "Segments with work to be done.", ({ repair }) => ({ repair: repair.pending, move: repair.pendingMoves, recode: repair.pendingRecodes }), "kind"],
  ["blocked_segments", "Segments whose work no node can take.", (s) => s.repair.blocked],
  ["unrecoverable_segments", "Segments with too few chunks left.", (s) => s.repair.unrecoverable],
  ["repair_held", "1 if only endangered segments are being repaired.", (s) => Number(s.repair.held !== "")],
  ["maintenance", "1 during `regrow maintenance`.", (s) => Number((s.settings?.maintenanceUntilMs ?? 0) > s.nowMs)],
  ["work_remaining_seconds", "When the pending work should end; 0 if there is none, or no estimate.", (s) => (s.forecast?.remainingMs ?? 0) / 1000],
  ["repaired_chunks_total", "Chunks rebuilt.", byCode((t) => t.completed), "code"],
  ["repair_fallbacks_total", "Repairs that decoded where the code can regenerate.", byCode((t) => t.fallbacks), "code"],
  ["repair_failures_total", "Attempts at a repair that failed.", byCode((t) => t.failures), "code"],
  ["repair_rebuilt_bytes_total", "Payload rebuilt.", byCode((t) => t.rebuiltBytes), "code"],
  ["repair_downloaded_bytes_total", "Payload that helpers sent, failed attempts included.", byCode((t) => t.traffic?.downloadedBytes), "code"],
  ["repair_helper_read_bytes_total", "What helpers read from their disks.", byCode((t) => t.traffic?.helperReadBytes), "code"],
  ["repair_helper_reads_total", "Separate reads that helpers made of their disks.", byCode((t) => t.traffic?.helperReads), "code"],
  ["repair_cross_rack_bytes_total", "Payload of committed repairs that went from one rack or zone to another.", byCode((t) => t.crossRackBytes), "code"],
  ["repair_cross_zone_bytes_total", "Payload of committed repairs that went from one zone to another.", byCode((t) => t.crossZoneBytes), "code"],
  ["repair_forwarded_bytes_total", "Payload that a newcomer sent on to others.", byCode((t) => t.traffic?.forwardedBytes), "code"],
  ["repair_reed_solomon_bytes_total", "What Reed-Solomon would have downloaded for the same repairs.", byCode((t) => t.reedSolomonBytes), "code"],
  ["moved_bytes_total", "Payload moved by drains and rebalancing.", (s) => s.repair.movedBytes],
  ["recoded_bytes_total", "Data converted to another code.", (s) => s.repair.recodedBytes],
];

/** `statuses` gives nothing while the coordinator waits for its store. */
export function exportClusterMetrics(
  metrics: Metrics,
  statuses: () => StatusCache | undefined,
): void {
  const status = async (): Promise<Status | undefined> =>
    (statuses()?.get(MAX_AGE_MS) as Promise<Status> | undefined)?.catch(() => undefined);
  metrics.gauge("metadata_up", "1 if this coordinator can read the metadata.", async () =>
    Number((await status()) !== undefined),
  );
  for (const [name, help, read, label] of FIGURES) {
    const samples = async (): Promise<[...string[], number][]> => {
      const now = await status();
      if (!now) return [];
      const found = read(now);
      if (typeof found === "number") return [[now.clusterId, found]];
      return Object.entries(found).map(([name, value]) => [now.clusterId, name, value]);
    };
    const labels = label ? ["cluster_id", label] : ["cluster_id"];
    metrics[name.endsWith("_total") ? "counter" : "gauge"](
      `cluster_${name}`,
      help,
      samples,
      labels,
    );
  }
}
