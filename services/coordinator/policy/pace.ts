/**
 * Bandwidth limits. A job runs at full speed, and its bytes become a debt of the cluster and of
 * each node that it uses. The limits pay debts off, and no job starts on one that is in debt.
 */
import type { wire } from "../../../packages/protocol/index.js";
import { type JobPlan, plannedBytes } from "./job-plan.js";
import { MAX_SKEW_MS } from "./timing.js";

export type Traffic = Pick<JobPlan, "sent" | "forwarded"> & {
  readonly agent: { readonly id: string };
};

const CLUSTER = "";
/** Agents ask again only so often; this much credit keeps the average at the limit. */
const SLACK_SECONDS = 0.3;

export function isLimited(settings: wire.Settings): boolean {
  return settings.clusterBytesPerSecond > 0 || settings.nodeBytesPerSecond > 0;
}

/** Whether two jobs draw on the same limit. */
export function compete(settings: wire.Settings, ...jobs: [Traffic, Traffic]): boolean {
  const [first, second] = jobs.map((job) => chargesOf(job, settings));
  return first.some(([id]) => second.some(([other]) => other === id));
}

function rateOf(id: string, settings: wire.Settings): number {
  return id === CLUSTER ? settings.clusterBytesPerSecond : settings.nodeBytesPerSecond;
}

function chargesOf(
  job: Traffic,
  settings: wire.Settings,
): (readonly [id: string, bytes: number])[] {
  const total = plannedBytes(job);
  const all = [
    [CLUSTER, total] as const,
    [job.agent.id, total] as const,
    ...job.sent,
    ...job.forwarded,
  ];
  return all.filter(([id]) => rateOf(id, settings) > 0);
}

/** The debts with the job charged, or undefined if it must wait. */
export function charge(
  pace: wire.PaceRecord | undefined,
  job: Traffic,
  settings: wire.Settings,
  nowMs: number,
): wire.PaceRecord | undefined {
  const rate = (id: string): number => rateOf(id, settings);
  // Debts from the future would not be paid until the clock had caught up, so they are forgiven.
  const sinceMs = pace && pace.atMs < nowMs + MAX_SKEW_MS ? pace.atMs : 0;
  const seconds = Math.max(0, nowMs - sinceMs) / 1000;
  const debts = new Map(
    pace?.debts.map(({ nodeId, bytes }) => [nodeId, Math.max(0, bytes - seconds * rate(nodeId))]),
  );
  const charges = chargesOf(job, settings);
  if (charges.some(([id]) => (debts.get(id) ?? 0) > rate(id) * SLACK_SECONDS)) return undefined;
  for (const [id, bytes] of charges) debts.set(id, (debts.get(id) ?? 0) + bytes);
  const owing = [...debts].filter(([id, bytes]) => bytes > 0 && rate(id) > 0);
  return {
    atMs: Math.max(nowMs, sinceMs),
    debts: owing.map(([nodeId, bytes]) => ({ nodeId, bytes })),
  };
}
