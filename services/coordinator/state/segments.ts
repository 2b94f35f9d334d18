/** Every change to a segment's record passes here, so that no placement is ever forgotten. */
import { chunkName, newId, type wire } from "../../../packages/protocol/index.js";
import type { Segment } from "../policy/records.js";
import { asRetired, withReview } from "../policy/review.js";
import type { Roster } from "../policy/roster.js";
import { Deletions, Index, Segments, Tombstones } from "./tables.js";
import type { Transaction } from "./transaction.js";

export function refOf(segmentId: string, { index, id }: wire.Placement): wire.ChunkRef {
  return { segmentId, index, placementId: id };
}

export function deletionId(nodeId: string, chunk: wire.ChunkRef): string {
  return `${nodeId}/${chunkName(chunk)}`;
}

export function placementsOf(segment: Segment | undefined): wire.Placement[] {
  return segment ? [...segment.chunks, ...segment.reserved] : [];
}

/**
 * Orders the deletion of each placement that the record had and no longer has. `unwanted` is as in
 * the tombstone, for a segment that is reaped.
 */
export function saveSegment(
  tx: Transaction,
  id: string,
  segment: Segment | undefined,
  unwanted = false,
): void {
  const before = tx.staged(Segments, id);
  const kept = new Set(placementsOf(segment).map((placement) => placement.id));
  for (const placement of placementsOf(before)) {
    if (kept.has(placement.id)) continue;
    const chunk = refOf(id, placement);
    const superseded = segment?.retired === false && before?.chunks.includes(placement);
    const order = Deletions.codec.create({
      chunk,
      createdAtMs: Date.now(),
      unwanted,
      ...(superseded && { superseded, placement, root: before?.seal?.root }),
    });
    tx.put(Deletions, deletionId(placement.nodeId, chunk), order);
  }
  // A coordinator of the first release would not keep the nodes' queues up to date.
  const work = segment?.work && !tx.upgraded && { ...segment.work, agentNode: "" };
  tx.put(Segments, id, work ? { ...segment, work } : segment);
}

/** Saves the segment with the work that it needs now, and returns it as saved. */
export async function saveReviewed(
  tx: Transaction,
  segment: Segment,
  roster: Roster,
): Promise<Segment> {
  let reviewed = withReview(segment, roster);
  if (segment.retired || (reviewed.work && (await isDeleted(tx, segment.contentId)))) {
    reviewed = withReview(segment.work?.lease ? segment : asRetired(segment, roster), roster);
  }
  saveSegment(tx, segment.id, reviewed);
  return reviewed;
}

/** In this order of reading the answer is final, since a new copy needs a source that is alive. */
async function isDeleted(tx: Transaction, contentId: string): Promise<boolean> {
  return !!(await tx.peek(Tombstones, contentId)) && !(await tx.firstId(Index.copiesOf(contentId)));
}

/** Reviews those that exist, after `change` if there is one. */
export async function reviewSegments(
  tx: Transaction,
  ids: readonly string[],
  roster: Roster,
  change = (segment: Segment): Segment => segment,
): Promise<Segment[]> {
  const found = await Promise.all([...new Set(ids)].map((id) => tx.peek(Segments, id)));
  const segments = found.filter((segment) => segment !== undefined);
  return Promise.all(segments.map((segment) => saveReviewed(tx, change(segment), roster)));
}

export function retire(
  tx: Transaction,
  contentId: string,
  tombstone: Pick<wire.TombstoneRecord, "bucket" | "dueAtMs" | "wasCommitted"> & {
    sequence?: number;
  },
  unwanted = false,
): void {
  tx.put(Tombstones, contentId, { sequence: 0, ...tombstone, stage: "GRACE", unwanted });
}

export function newPlacement(index: number, nodeId: string): wire.Placement {
  return {
    index,
    id: newId("placement"),
    nodeId,
    damaged: false,
    codeState: Buffer.alloc(0),
    digest: Buffer.alloc(0),
  };
}
