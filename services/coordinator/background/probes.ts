/** Calls each node now and then: its heartbeats show that it can call, not that it can be called. */
import { asRegrowError } from "../../../packages/errors/index.js";
import { StorageService } from "../../../packages/rpc/index.js";
import type { Context } from "../context.js";
import type { NodeRecord } from "../policy/records.js";
import { Nodes } from "../state/tables.js";
import type { Duty } from "./duties.js";

const EVERY_MS = 250;
const PROBES_PER_ROUND = 50;
const PROBE_EVERY_MS = 2000;
const RETRY_MS = 500;
const TIMEOUT_MS = 4000;
/** Failures in a row, with a heartbeat of the same process between each two. */
const MIN_FAILURES = 3;
const MAX_REASON_LENGTH = 300;

interface Target {
  dueAtMs: number;
  failures: number;
  /** As it was at the latest failure that counted. */
  record?: NodeRecord;
}

export function probeNodes(context: Context): Duty {
  const targets = new Map<string, Target>();
  return async ({ roster }) => {
    const calling = roster.members.filter(
      ({ liveness, record }) =>
        liveness !== "dead" && roster.nowMs - record.lastSeenMs <= context.timing.suspectAfterMs,
    );
    const due = calling
      .map(({ id, record }) => {
        const target = targets.get(id) ?? { dueAtMs: 0, failures: 0 };
        targets.set(id, target);
        return { record, target };
      })
      .filter(({ target }) => target.dueAtMs <= performance.now())
      .sort((a, b) => a.target.dueAtMs - b.target.dueAtMs);
    for (const { record, target } of due.slice(0, PROBES_PER_ROUND)) {
      target.dueAtMs = Infinity;
      // Not waited for, so that a node which hangs does not hold up the others' probes.
      probe(context, record, target)
        .catch(() => {})
        .then(() => {
          target.dueAtMs = performance.now() + (target.failures > 0 ? RETRY_MS : PROBE_EVERY_MS);
        });
    }
    return EVERY_MS;
  };
}

async function probe(context: Context, record: NodeRecord, target: Target): Promise<void> {
  const { db, views, log, stopping } = context;
  const failure = await failureOf(context, record);
  if (!failure || target.record?.report.instance !== record.report.instance) target.failures = 0;
  if (failure && target.record?.beat !== record.beat) target.failures++;
  target.record = record;
  const unreachable =
    failure && (record.unreachable || target.failures >= MIN_FAILURES) ? failure : "";
  if (stopping.aborted || !unreachable === !record.unreachable) return;
  await db.transact(async (tx) => {
    const node = await tx.get(Nodes, record.id);
    if (node?.report.address !== record.report.address) return;
    tx.put(Nodes, node.id, { ...node, unreachable });
  });
  log.warn({ nodeId: record.id, reason: unreachable }, `node ${unreachable ? "un" : ""}reachable`);
  views.invalidate();
}

async function failureOf(
  { connections, stopping: signal }: Context,
  { id, report: { address } }: NodeRecord,
): Promise<string> {
  try {
    const options = { timeoutMs: TIMEOUT_MS, signal };
    const { nodeId } = await connections.call(
      address,
      StorageService.Describe,
      { brief: true },
      options,
    );
    return nodeId === id ? "" : `${address} leads to node ${nodeId}`;
  } catch (error) {
    const { code, message } = asRegrowError(error);
    return code === "OVERLOADED" ? "" : message.slice(0, MAX_REASON_LENGTH);
  }
}
