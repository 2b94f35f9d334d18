/** Checks that puts and multipart uploads share. A content is a list of segments, under one id. */
import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import { boundContentId, isBoundId, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import { indexesOf, Review } from "../policy/review.js";
import type { Roster } from "../policy/roster.js";
import { Extents, extentId, Objects, Segments, Tombstones, Versions } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { extentPages } from "./extents.js";

export const MAX_OBJECT_BYTES = 5 * 2 ** 40;

export function abandoned(): RegrowError {
  return new RegrowError(
    "CONFLICT",
    "the put was aborted, or stalled for so long that it was given up",
  );
}

/**
 * Callers choose content ids. One that is in use must not be taken over, or clean-up would follow.
 * `put` is what the caller says that the id is bound to.
 */
export async function claimContentId(
  tx: Transaction,
  contentId: string,
  put?: { bucket: string; key: string; idSeed: string },
): Promise<void> {
  if (!put?.idSeed && isBoundId(contentId)) throw abandoned();
  if (put?.idSeed) {
    requireArgument(
      contentId === boundContentId(put.bucket, put.key, put.idSeed),
      "the content id is not the one that its seed gives for this key",
    );
    // That object may be folded, and then has no extent.
    if ((await tx.get(Objects, `${put.bucket}/${put.key}`))?.contentId === contentId)
      throw abandoned();
  }
  if (await tx.get(Tombstones, contentId)) throw abandoned();
  if (!(await tx.expectEmpty(`${Extents.prefix}${contentId}/`))) throw abandoned();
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
  span?: { start: number; end: number },
): Promise<void> {
  if (roster.members.every(({ liveness }) => liveness !== "dead")) return;
  for await (const page of extentPages(db, contentId, span?.start, span?.end)) {
    const ids = page.map(({ segmentId }) => segmentId);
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

/**
 * For a repeat of a commit whose object is no longer its key's current version. Undefined if the
 * content was never committed, or has been forgotten.
 */
export async function earlierCommit(
  tx: Transaction,
  bucket: wire.BucketRecord,
  contentId: string,
): Promise<Pick<wire.ObjectRecord, "modifiedAtMs" | "versioned"> | undefined> {
  const versioning = bucket.rules?.versioning ?? "UNVERSIONED";
  const [tombstone, old] = await Promise.all([
    tx.get(Tombstones, contentId),
    versioning === "UNVERSIONED" ? undefined : tx.get(Versions, contentId),
  ]);
  if (old?.bucket === bucket.name) return old.object;
  if (tombstone?.bucket !== bucket.name || !tombstone.wasCommitted) return undefined;
  return { modifiedAtMs: Date.now(), versioned: versioning === "ENABLED" };
}
