/** A history that a recovery left out may need any chunk, so none is deleted while one may be wanted. */
import { type Mark, surelyContinues } from "../../../packages/journal/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { NodeRecord } from "./records.js";
import type { Member, Roster } from "./roster.js";

/** The nodes that have such a history, or that may. */
export function holdersOfOtherHistories(cluster: wire.ClusterRecord, roster: Roster): Member[] {
  return roster.members.filter(
    ({ record }) =>
      record.duty !== "REMOVED" &&
      (record.report.troubles.some(({ kind }) => kind === "KEPT_COPY") ||
        awaitsComparison(cluster, record)),
  );
}

export function awaitsComparison(cluster: wire.ClusterRecord, node: NodeRecord): boolean {
  return node.clearedEpoch < cluster.epoch && cluster.passedOver.includes(node.id);
}

/** Whether a node's current journal has nothing that the store, whose history is `head`, left out. */
export function leavesNothingOut(
  head: Mark,
  { journal, journalUnread }: Pick<wire.HeartbeatRequest, "journal" | "journalUnread">,
): boolean {
  if (journalUnread) return false;
  return journal?.clusterId !== head.clusterId || surelyContinues(head, journal);
}
