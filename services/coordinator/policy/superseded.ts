/** What becomes of a chunk that was replaced, given its segment as it is now. */
import type { wire } from "../../../packages/protocol/index.js";
import type { Segment } from "./records.js";
import { indexesOf, Review } from "./review.js";
import type { Roster } from "./roster.js";

export type Fate = "delete" | "wait" | "take back";

export function fateOf(
  { placement, root }: wire.DeletionRecord,
  segment: Segment | undefined,
  roster: Roster,
): Fate {
  if (!segment?.seal || segment.retired) return "delete";
  const { code, sound, margin } = new Review(segment, roster);
  // A node that is auditing does not yet know which of its chunks it still has.
  const up = sound.filter(
    ({ nodeId }) => roster.liveness(nodeId) === "up" && !roster.get(nodeId)?.record.report.auditing,
  );
  // Otherwise it is damaged, or of the code before a recode, or its order does not say.
  if (placement && !placement.damaged && root.equals(segment.seal.root)) {
    const replacement = sound.find(({ index }) => index === placement.index);
    if (replacement) return up.includes(replacement) ? "delete" : "wait";
    // A second chunk on one node, or coefficients that later repairs did not reckon with, would
    // make the margin look better than it is. They still beat a segment that cannot be read.
    const misleads =
      placement.codeState.length > 0 ||
      segment.chunks.some(
        ({ index, nodeId, codeState }) =>
          codeState.length > 0 || (nodeId === placement.nodeId && index !== placement.index),
      );
    if (!misleads || margin < 0) return "take back";
  }
  return up.length === code.n || code.margin(indexesOf(up)) >= 1 ? "delete" : "wait";
}

export function takenBack(segment: Segment, placement: wire.Placement): Segment {
  const others = segment.chunks.filter(({ index }) => index !== placement.index);
  const chunks = [...others, placement].sort((a, b) => a.index - b.index);
  // A job under way goes on. Otherwise an earlier verdict, that the chunks were too few, is void.
  return { ...segment, chunks, work: segment.work?.lease ? segment.work : null };
}
