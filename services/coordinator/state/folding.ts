/**
 * A small object in a pack is one key: its slice is _folded_ into its own record, and its content
 * has no extent. The key is then the only way to its bytes. So the slice is unfolded into an extent,
 * for good, before anyone needs it by the content's id alone: a reader of a deleted object, the
 * reaper, a copy, or a client of the first release.
 */
import { isPackable, newId, textBytes, type wire } from "../../../packages/protocol/index.js";
import type { Database } from "./database.js";
import { Extents, extentId, Members, Objects, Tombstones } from "./tables.js";
import type { Transaction } from "./transaction.js";

/** Packing rewrites the records of all its objects in one batch, so each must be small. */
const MAX_FOLDED_ATTRIBUTE_BYTES = 256;

export function mayFold({ attributes }: wire.ObjectRecord): boolean {
  return textBytes("", attributes) <= MAX_FOLDED_ATTRIBUTE_BYTES;
}

export function folded(
  object: wire.ObjectRecord,
  segmentId: string,
  { start, digest }: wire.Slice,
): wire.ObjectRecord {
  return { ...object, folded: { segmentId: Buffer.from(segmentId, "hex"), start, digest } };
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
    slice: { start, size: object.size, digest },
  };
}

/** Whether no extent or tombstone has the id. If so, the batch fails unless that stays true. */
export async function isUnusedId(tx: Transaction, contentId: string): Promise<boolean> {
  return !(await tx.get(Tombstones, contentId)) && tx.expectEmpty(`${Extents.prefix}${contentId}/`);
}

/**
 * Gives a folded slice its extent, and returns the object without it. The caller saves or deletes
 * that record.
 */
export async function unfold(
  tx: Transaction,
  key: string,
  object: wire.ObjectRecord,
): Promise<wire.ObjectRecord> {
  const extent = foldedExtent(object, key);
  if (!extent) return object;
  let { contentId } = object;
  // Callers choose content ids, and nothing keeps one from taking that of a folded object.
  const taken = tx.staged(Extents, extentId(contentId, object.size));
  if (taken || !(await isUnusedId(tx, contentId))) {
    contentId = newId("content");
    const { members = [] } = (await tx.get(Members, extent.segmentId)) ?? {};
    const [from, to] = [object.contentId, contentId].map((id) => Buffer.from(id, "hex"));
    tx.put(Members, extent.segmentId, {
      members: members.map((it) => (it.contentId.equals(from) ? { ...it, contentId: to } : it)),
    });
  }
  tx.put(Extents, extentId(contentId, object.size), extent);
  return { ...object, contentId, folded: null };
}

/** Sees to it that the object's content has extents, now and after any packing. Returns its record. */
export async function keepUnfolded(
  tx: Transaction,
  bucket: string,
  key: string,
  object: wire.ObjectRecord,
): Promise<wire.ObjectRecord> {
  if (object.folded) {
    const unfolded = await unfold(tx, key, object);
    tx.put(Objects, `${bucket}/${key}`, unfolded);
    return unfolded;
  }
  const id = extentId(object.contentId, object.size);
  const extent = await tx.peek(Extents, id);
  if (extent?.foldable) tx.put(Extents, id, { ...extent, foldable: false });
  return object;
}

/** False only if `keepUnfolded` would change nothing. */
export async function mayBeFolded(db: Database, object: wire.ObjectRecord): Promise<boolean> {
  if (object.folded) return true;
  if (object.parts > 0 || !isPackable(object.size)) return false;
  const extent = await db.get(Extents, extentId(object.contentId, object.size));
  // Without an extent, packing has folded it since its record was read.
  return extent?.foldable ?? true;
}
