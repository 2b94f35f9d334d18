/**
 * A small object in a pack is one key: its slice is _folded_ into its own record, and its content
 * has no extent. The key is then the only way to its bytes. So the slice is unfolded into an extent,
 * for good, before anyone needs it by the content's id alone: a reader of a deleted object, the
 * reaper, a copy, or a client of the first release. Only a content with a bound id is folded, since
 * nothing else would keep its id from being taken.
 */
import { isBoundId, isPackable, textBytes, type wire } from "../../../packages/protocol/index.js";
import type { Database } from "./database.js";
import { Extents, extentId, Objects } from "./tables.js";
import type { Transaction } from "./transaction.js";

/** Packing rewrites the records of all its objects in one batch, so each must be small. */
const MAX_FOLDED_ATTRIBUTE_BYTES = 256;

export function mayFold({ attributes, rules, encryption }: wire.ObjectRecord): boolean {
  const more = rules || encryption ? Objects.codec.encode({ rules, encryption }).length : 0;
  return textBytes("", attributes) + more <= MAX_FOLDED_ATTRIBUTE_BYTES;
}

export function folded(
  object: wire.ObjectRecord,
  segmentId: string,
  { start, digest }: wire.Slice,
): wire.ObjectRecord {
  const slice = { segmentId: Buffer.from(segmentId, "hex"), start, digest };
  // The record's codec fills in the other two.
  return { ...object, folded: slice as wire.FoldedSlice };
}

/** The extent that a folded slice stands for, if the object has one. */
export function foldedExtent(
  object: wire.ObjectRecord | undefined,
  key: string,
): wire.ExtentRecord | undefined {
  if (!object?.folded) return undefined;
  const { segmentId, start, digest } = object.folded;
  return {
    ...{ segmentId: segmentId.toString("hex"), offset: 0, sourceId: "", key, foldable: false },
    ...{ bucket: "", sourceStart: 0 },
    slice: { start, size: object.size, digest },
  };
}

/** Gives a folded slice its extent. The caller replaces or deletes the object's record. */
export function unfold(tx: Transaction, key: string, object: wire.ObjectRecord): void {
  const extent = foldedExtent(object, key);
  if (extent) tx.put(Extents, extentId(object.contentId, object.size), extent);
}

/** Sees to it that the object's content has extents, now and after any packing. */
export async function keepUnfolded(
  tx: Transaction,
  bucket: string,
  key: string,
  object: wire.ObjectRecord,
): Promise<void> {
  if (object.folded) {
    unfold(tx, key, object);
    tx.put(Objects, `${bucket}/${key}`, { ...object, folded: null });
    return;
  }
  const id = extentId(object.contentId, object.size);
  const extent = await tx.peek(Extents, id);
  if (extent?.foldable) tx.put(Extents, id, { ...extent, foldable: false });
}

/** False only if `keepUnfolded` would change nothing. */
export async function mayBeFolded(db: Database, object: wire.ObjectRecord): Promise<boolean> {
  if (object.folded) return true;
  if (!isPackable(object.size) || !isBoundId(object.contentId)) return false;
  const extent = await db.get(Extents, extentId(object.contentId, object.size));
  // Without an extent, packing has folded it since its record was read.
  return extent?.foldable ?? true;
}
