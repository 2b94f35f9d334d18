/**
 * Every change to what a pack holds passes here. A pack's live bytes are those of the extents and
 * folded slices that name it, and change in the same batch as they do. It is dropped when, and only when, none is left.
 */
import { RegrowError } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { memberRecordBytes, scheduled } from "../policy/packs.js";
import type { Segment } from "../policy/records.js";
import type { Timing } from "../policy/timing.js";
import type { Database } from "./database.js";
import { folded, foldedExtent, mayFold } from "./folding.js";
import { retire, saveSegment } from "./segments.js";
import { Extents, extentId, Members, Objects, Packs, Segments } from "./tables.js";
import type { Transaction } from "./transaction.js";

export interface PackMember {
  readonly contentId: string;
  readonly key: string;
  readonly slice: wire.Slice;
}

export interface NewMember extends PackMember {
  /** If so, the transaction has read the record of its key. */
  readonly foldable: boolean;
}

/** Marks a segment that is the whole of a small content, so that it will be packed. */
export function addLone(tx: Transaction, timing: Timing, segment: Segment): void {
  const { layout, key } = segment;
  const fields = { lone: true, liveBytes: layout.dataBytes, recordBytes: memberRecordBytes(key) };
  addRecord(tx, timing, segment, fields);
}

/** Points the members at a pack that has just been sealed. */
export function addPack(
  tx: Transaction,
  timing: Timing,
  segment: Segment,
  members: readonly NewMember[],
): void {
  if (members.length === 0) {
    retirePack(tx, segment, false);
    return;
  }
  let [liveBytes, recordBytes] = [0, 0];
  const listed = members.map(({ contentId, key, slice, foldable }) => {
    const id = `${segment.bucket}/${key}`;
    const object = foldable ? tx.staged(Objects, id) : undefined;
    const folds = object?.contentId === contentId && mayFold(object);
    if (folds) tx.put(Objects, id, folded(object, segment.id, slice));
    else {
      const extent = Extents.codec.create({ segmentId: segment.id, slice, key });
      tx.put(Extents, extentId(contentId, slice.size), extent);
    }
    liveBytes += slice.size;
    recordBytes += memberRecordBytes(key);
    return { contentId: Buffer.from(contentId, "hex"), size: slice.size, key: folds ? key : "" };
  });
  tx.put(Members, segment.id, { members: listed });
  addRecord(tx, timing, segment, { liveBytes, recordBytes });
}

function addRecord(
  tx: Transaction,
  timing: Timing,
  { id, bucketId, bucket, layout: { dataBytes } }: Segment,
  fields: Partial<wire.PackRecord>,
): void {
  const pack = Packs.codec.create({ bucketId, bucket, dataBytes, ...fields });
  tx.put(Packs, id, scheduled(pack, timing, Date.now()));
}

/**
 * Gives up what an extent names: its own segment, or its slice of a pack. The caller deletes the
 * extent, or points it elsewhere. `unwanted` is as in a tombstone.
 */
export async function releaseExtent(
  tx: Transaction,
  timing: Timing,
  { segmentId: id, slice, key }: wire.ExtentRecord,
  unwanted: boolean,
): Promise<void> {
  if (!slice) {
    await Promise.all([tx.get(Segments, id), tx.get(Packs, id)]);
    tx.delete(Packs, id);
    saveSegment(tx, id, undefined, unwanted);
    return;
  }
  const [segment] = await Promise.all([tx.peek(Segments, id), tx.get(Packs, id)]);
  // As staged, since other members may have left the pack in this transaction meanwhile.
  const pack = tx.staged(Packs, id);
  // The extent was read before another batch moved it, so the transaction will run again.
  if (!pack || !segment) throw new RegrowError("INTERNAL", `pack ${id} has no record`);
  const left = {
    ...pack,
    liveBytes: pack.liveBytes - slice.size,
    recordBytes: pack.recordBytes - memberRecordBytes(key),
    replaced: pack.replaced || !unwanted,
  };
  tx.put(Packs, id, left.liveBytes > 0 ? scheduled(left, timing, Date.now()) : undefined);
  if (left.liveBytes > 0) return;
  await tx.get(Members, id);
  tx.delete(Members, id);
  retirePack(tx, segment, !left.replaced);
}

/** A pack is a content like any other, and its tombstone answers a repeat of its commit. */
function retirePack(tx: Transaction, { contentId, bucket }: Segment, unwanted: boolean): void {
  retire(tx, contentId, { bucket, dueAtMs: Date.now(), wasCommitted: true }, unwanted);
}

/** The contents that are still in a pack, in order. */
export async function membersOf(db: Database, { id, bucket }: Segment): Promise<PackMember[]> {
  const { members = [] } = (await db.get(Members, id)) ?? {};
  const contentIds = members.map(({ contentId }) => contentId.toString("hex"));
  // A slice goes from its object's record to an extent, so reading in that order cannot miss one.
  const keys = members.flatMap(({ key }) => (key ? [key] : []));
  const records = await db.getMany(
    Objects,
    keys.map((key) => `${bucket}/${key}`),
  );
  const objects = new Map(keys.map((key, i) => [key, records[i]]));
  const extents = await db.getMany(
    Extents,
    members.map(({ size }, i) => extentId(contentIds[i], size)),
  );
  return members.flatMap(({ key }, i) => {
    const [contentId, object] = [contentIds[i], objects.get(key)];
    const extent = (object?.contentId === contentId && foldedExtent(object, key)) || extents[i];
    if (extent?.segmentId !== id) return [];
    return [{ contentId, key: extent.key, slice: extent.slice as wire.Slice }];
  });
}
