import { resolveCode } from "../../../packages/codes/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { LEVELS, type Roster } from "./roster.js";

/**
 * Changes whenever segments that nobody has touched may have become crowded: a node has other
 * labels, or there are more domains to spread over. Domains beyond the widest code's n do not count.
 */
export function domainSignature(roster: Roster, buckets: readonly wire.BucketRecord[]): string {
  const widest = Math.max(0, ...buckets.map(({ code }) => resolveCode(code).n));
  const relabels = roster.members.reduce((sum, { record }) => sum + record.relabels, 0);
  const counts = LEVELS.map((level) => roster.domainCounts[level]);
  return [relabels, ...counts.map((count) => (count >= widest ? "enough" : count))].join();
}

/** The signature of the survey of small segments while the leader has packing off. */
export const NOT_PACKING = "off";
