/**
 * A copy has a content id of its own, whose one extent names the content that has the bytes. That
 * content outlives its own object for as long as the index of its copies is not empty.
 */
import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import { checkKey, objectName, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { Roster } from "../policy/roster.js";
import { foldedExtent, keepUnfolded } from "../state/folding.js";
import { Extents, extentId, Index, Objects, Segments, Tombstones } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { requireReadable, requireRecoverable } from "./contents.js";
import { manifestOf } from "./locating.js";

/** Turns an empty content into a copy. Returns what its object's record takes from the source's. */
export async function shareContent(
  context: Context,
  tx: Transaction,
  { bucket, key, contentId, size, source: named }: wire.CommitObjectRequest,
  roster: Roster,
): Promise<Pick<wire.ObjectRecord, "parts" | "sourceId">> {
  const { db } = context;
  const { key: sourceKey, contentId: version } = named as wire.CopySource;
  if (!db.upgraded) throw new RegrowError("CONFLICT", "the cluster is not yet upgraded");
  const [source] = await Promise.all([
    tx.get(Objects, `${bucket}/${checkKey(sourceKey)}`),
    tx.get(Extents, extentId(contentId, 0)),
  ]);
  if (source?.contentId !== version) {
    throw new RegrowError("CONFLICT", `${objectName(bucket, sourceKey)} has changed`);
  }
  requireArgument(size === source.size, "a copy has the size of its source");
  const packId = foldedExtent(source, sourceKey)?.segmentId;
  const sourceId = source.sourceId || source.contentId;
  await keepUnfolded(tx, bucket, sourceKey, source);
  // Otherwise the copy could replace a sound object with one that is lost.
  if (packId) requireRecoverable(await tx.peek(Segments, packId), roster);
  const manifest = source.parts > 0 ? await manifestOf(db, sourceId) : undefined;
  for (const part of manifest?.parts ?? [{ contentId: sourceId }]) {
    await requireReadable(context, part.contentId, roster);
  }
  tx.delete(Extents, extentId(contentId, 0));
  tx.put(Extents, extentId(contentId, size), Extents.codec.create({ sourceId, key }));
  return { parts: source.parts, sourceId };
}

/** Whether copies keep a deleted content alive. The batch fails if the answer changes. */
export async function hasCopies(tx: Transaction, contentId: string): Promise<boolean> {
  const copy = await tx.firstId(Index.copiesOf(contentId));
  if (copy === undefined) {
    tx.requireEmpty(Index.copiesOf(contentId));
    return false;
  }
  // If that one has just gone, its release has not seen the content waiting, so look again.
  return (await tx.get(Extents, copy)) !== undefined || hasCopies(tx, contentId);
}

/** A copy has gone, so a source that was kept only for its copies is looked at again. */
export async function releaseCopy(
  tx: Transaction,
  sourceId: string,
  unwanted: boolean,
): Promise<void> {
  const tombstone = await tx.get(Tombstones, sourceId);
  if (!tombstone) return;
  tx.put(Tombstones, sourceId, {
    ...tombstone,
    ...(tombstone.stage === "SHARED" && { stage: "GRACE", dueAtMs: Date.now() }),
    unwanted: tombstone.unwanted && unwanted,
  });
}
