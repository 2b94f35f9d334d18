/** Checks that puts and multipart uploads share. A content is a list of segments, under one id. */
import { RegrowError } from "../../../packages/errors/index.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import { indexesOf, Review } from "../policy/review.js";
import type { Roster } from "../policy/roster.js";
import { isUnusedId } from "../state/folding.js";
import { Extents, extentId, Segments } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";

export const MAX_OBJECT_BYTES = 5 * 2 ** 40;

export function abandoned(): RegrowError {
  return new RegrowError(
    "CONFLICT",
    "the put was aborted, or stalled for so long that it was given up",
  );
}

/** Callers choose content ids. One that is in use must not be taken over, or clean-up would follow. */
export async function claimContentId(tx: Transaction, contentId: string): Promise<void> {
  if (!(await isUnusedId(tx, contentId))) throw abandoned();
}

/** An extent without a segment keeps the id claimed. */
export async function claimEmptyContent(tx: Transaction, contentId: string): Promise<void> {
  await claimContentId(tx, contentId);
  tx.put(Extents, extentId(contentId, 0), Extents.codec.create({}));
}

/** Nodes may have died since a long put's first segments were committed. */
export async function requireReadable(
  { db }: Context,
  contentId: string,
  roster: Roster,
): Promise<void> {
  if (roster.members.every(({ liveness }) => liveness !== "dead")) return;
  for await (const page of db.pages(`${Extents.prefix}${contentId}/`)) {
    const ids = page.map(({ value }) => Extents.codec.decode(value).segmentId);
    for (const segment of await db.getMany(Segments, ids)) requireRecoverable(segment, roster);
  }
}

export function requireRecoverable(segment: Segment | undefined, roster: Roster): void {
  const review = segment?.seal && new Review(segment, roster);
  if (review && !review.code.canRecover(indexesOf(review.present))) {
    throw new RegrowError(
      "NOT_ENOUGH_NODES",
      `nodes died during the put: ${review.need()?.reason}`,
    );
  }
}
