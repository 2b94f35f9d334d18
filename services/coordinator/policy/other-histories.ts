/** A history that a recovery left out may need any chunk, so none is deleted while one may be wanted. */
import type { wire } from "../../../packages/protocol/index.js";
import type { Member, Roster } from "./roster.js";

/** A recovery counts heartbeats from 0 again. By this many, a node reports in the new epoch. */
const BEATS_TO_REPORT = 3;

/** The nodes that have such a history, or that may. */
export function holdersOfOtherHistories(cluster: wire.ClusterRecord, roster: Roster): Member[] {
  return roster.members.filter(
    ({ id, record: { duty, beat, report } }) =>
      duty !== "REMOVED" &&
      (report.troubles.some(({ kind }) => kind === "KEPT_COPY") ||
        ((beat < BEATS_TO_REPORT || report.earlierJournal) && cluster.passedOver.includes(id))),
  );
}
