import { resolveCode } from "../../../packages/codes/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { LEVELS, type Roster } from "./roster.js";

/**
 * Changes whenever segments that nobody has touched may have become crowded: a node has other
 * labels, or there are more domains to spread over. Domains beyond the widest code's n do not count.
 */
export function domainSignature(roster: Roster, buckets: readonly wire.BucketRecord[]): string {
  const widest = Math.max(0, ...buckets.map(({ code }) => resolveCode(code).n));
  const counts = LEVELS.map((level) => roster.domainCounts[level]);
  const relabelled = roster.members.filter(({ record }) => record.relabels > 0);
  return [
    counts.map((count) => (count >= widest ? "enough" : count)).join(),
    ...relabelled.map(({ id, record }) => `${id}:${record.relabels}`),
  ].join(" ");
}

/**
 * The nodes whose segments are all that can have become crowded between two signatures. Undefined if
 * the number of domains has changed, and with it what an even spread is for every segment.
 */
export function relabelledBetween(earlier: string, later: string): string[] | undefined {
  const [[before, ...known], [after, ...nodes]] = [earlier.split(" "), later.split(" ")];
  if (before !== after) return undefined;
  const unchanged = new Set(known);
  return nodes.filter((node) => !unchanged.has(node)).map((node) => node.split(":")[0]);
}

/** The signature of the survey of small segments while the leader has packing off. */
export const NOT_PACKING = "off";
