/** Stored deadlines are times of day, which any coordinator may have written by its own clock. */
import type { View } from "./view.js";

/** A deadline has passed only once it has for every coordinator. */
export function earliestNow({ roster, skewsMs }: View): number {
  return roster.nowMs + Math.min(...skewsMs);
}

/** The same, and for most of the nodes too. */
export function agreedNow(view: View): number {
  return Math.min(earliestNow(view), view.roster.nowMs + commonSkewMs(view));
}

/** As `agreedNow`, for an act that cannot be undone. While no node is heard, no time has come. */
export function provenNow(view: View): number {
  return view.nodeSkewsMs.size > 0 ? agreedNow(view) : 0;
}

export function latestNow({ roster, skewsMs }: View): number {
  return roster.nowMs + Math.max(...skewsMs);
}

/** How far ahead of this coordinator's clock the median clock of the cluster is. */
export function commonSkewMs({ nodeSkewsMs }: View): number {
  const all = [0, ...nodeSkewsMs.values()].sort((a, b) => a - b);
  return all[(all.length - 1) >> 1];
}
