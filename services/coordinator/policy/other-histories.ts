/** A history that a recovery left out may need any chunk, so none is deleted while one may be wanted. */
import type { wire } from "../../../packages/protocol/index.js";
import type { Member, Roster } from "./roster.js";

/** A recovery counts heartbeats from 0 again. Within this many, a node reports a copy that it keeps. */
const BEATS_TO_REPORT = 10;

/** The nodes that have such a history, or that may. */
export function holdersOfOtherHistories(cluster: wire.ClusterRecord, roster: Roster): Member[] {
  return roster.members.filter(
    ({ id, record: { duty, beat, report } }) =>
      duty !== "REMOVED" &&
      (report.troubles.some(({ kind }) => kind === "KEPT_COPY") ||
        (beat < BEATS_TO_REPORT && cluster.passedOver.includes(id))),
  );
}
