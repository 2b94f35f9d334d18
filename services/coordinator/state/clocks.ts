/** Stored deadlines are times of day, which any coordinator may have written by its own clock. */
import { MAX_SKEW_MS } from "../policy/timing.js";
import type { View } from "./view.js";

/** A deadline has passed only once it has for every coordinator. */
export function earliestNow({ roster, skewsMs }: View): number {
  return roster.nowMs + Math.min(...skewsMs);
}

/** The same, and for most of the nodes too. */
export function agreedNow(view: View): number {
  return Math.min(earliestNow(view), view.roster.nowMs + commonSkewMs(view));
}

/**
 * A time that has come for every coordinator and for most hosts, for an act that cannot be undone.
 * A host's disks share its clock, so it has one vote. Unless most hosts are heard, this is 0.
 */
export function provenNow(view: View): number {
  const { roster, nodeSkewsMs } = view;
  const hosts = new Map<string, number[]>();
  for (const { id, record } of roster.members) {
    if (record.duty === "REMOVED") continue;
    const host = record.report.location?.host || record.report.place?.machine || id;
    const skewMs = nodeSkewsMs.get(id);
    hosts.set(host, [...(hosts.get(host) ?? []), ...(skewMs === undefined ? [] : [skewMs])]);
  }
  const heard = [...hosts.values()]
    .filter(({ length }) => length > 0)
    .map((skews) => Math.min(...skews));
  const skewMs = heard.sort((a, b) => b - a)[hosts.size >> 1];
  return skewMs === undefined ? 0 : Math.min(earliestNow(view), roster.nowMs + skewMs);
}

/** The time to record of something new. From a clock that is behind, it would expire too soon. */
export function recordedNow(view: View): number {
  const behindMs = commonSkewMs(view);
  return Date.now() + (behindMs > MAX_SKEW_MS ? Math.round(behindMs) : 0);
}

export function latestNow({ roster, skewsMs }: View): number {
  return roster.nowMs + Math.max(...skewsMs);
}

/** How far ahead of this coordinator's clock the median clock of the cluster is. */
export function commonSkewMs({ nodeSkewsMs }: View): number {
  const all = [0, ...nodeSkewsMs.values()].sort((a, b) => a - b);
  return all[(all.length - 1) >> 1];
}
