/**
 * A copy has a content id of its own, whose one extent names the content that has the bytes. That
 * content outlives its own object for as long as the index of its copies is not empty.
 */
import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import { checkId, checkKey, objectName, type wire } from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import type { Roster } from "../policy/roster.js";
import type { Database } from "../state/database.js";
import { foldedExtent, keepUnfolded } from "../state/folding.js";
import {
  Buckets,
  Extents,
  extentId,
  Index,
  Segments,
  Tombstones,
  Uploads,
} from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { type Found, findVersion } from "../state/versions.js";
import { enter, onFound } from "./authorizing.js";
import { requireReadable, requireRecoverable } from "./contents.js";
import { requireMayBePlain } from "./encrypting.js";
import { existing } from "./existing.js";
import { findExtents, manifestOf } from "./extents.js";
import { cannotShare, lendSegments } from "./lending.js";
import { requireUpgraded } from "./upgrade.js";

/** Each window that a reader passes through costs it reads of the metadata. */
const MAX_DEPTH = 4;

type Copy = wire.CommitObjectRequest & { readonly source: wire.CopySource };

export interface Shared
  extends Pick<wire.ObjectRecord, "parts" | "sourceId" | "size" | "encryption"> {
  /** For a part. */
  readonly window: wire.Window | null;
}

async function findSource(tx: Transaction, { bucket: own, source }: Copy): Promise<Found> {
  const { bucket, key, contentId } = { ...source, bucket: source.bucket || own };
  const found = await findVersion(
    { tx, bucket, key: checkKey(key) },
    checkId("content", contentId),
  );
  if (found && !found.object.marker) return found;
  throw new RegrowError("CONFLICT", `${objectName(bucket, key)} has changed`);
}

/** The bytes of the source's content that the copy is to share. */
function spanOf(
  { size, part, source }: Copy,
  object: wire.ObjectRecord,
): { start: number; end: number } {
  if (!part) {
    const whole = object.encryption?.plainSize ?? object.size;
    requireArgument(size === whole && source.start === 0, "a copy has the size of its source");
    return { start: 0, end: object.size };
  }
  if (object.encryption) throw cannotShare("each upload is encrypted by a key of its own");
  requireArgument(size > 0 && source.start + size <= object.size, "a part lies within its source");
  return { start: source.start, end: source.start + size };
}

/**
 * What comes before a copy's commit: the caller's right to read, and the loan of another bucket's
 * segments. False for a repeat, which has no upload, and whose source may have gone since.
 */
export async function prepareCopy(
  context: Context,
  copy: Copy,
  call: CallContext,
): Promise<boolean> {
  const isOpen = async (): Promise<boolean> =>
    (await context.db.get(Uploads, copy.contentId)) !== undefined;
  if (!(await isOpen())) return false;
  try {
    await admitSource(context, copy, call);
    return true;
  } catch (error) {
    if (await isOpen()) throw error;
    return false;
  }
}

async function admitSource(context: Context, copy: Copy, call: CallContext): Promise<void> {
  const { db } = context;
  const { bucket, key } = { ...copy.source, bucket: copy.source.bucket || copy.bucket };
  const entered = await enter(context, call, bucket, {
    action: "GetObject",
    key,
    provisional: true,
  });
  requireUpgraded(db);
  const found = await db.transact((tx) => findSource(tx, copy), { skipIfUnchanged: true });
  entered.require(onFound("GetObject", key, found));
  if (bucket === copy.bucket) return;
  const { object } = found;
  if (object.folded) throw cannotShare("it is in a pack");
  const borrower = existing(await db.get(Buckets, copy.bucket), copy.bucket);
  await lendSegments(db, borrower, object.contentId, spanOf(copy, object));
}

/** Turns an empty content into a copy. Returns what its record takes from the source's. */
export async function shareContent(
  context: Context,
  tx: Transaction,
  copy: Copy,
  target: wire.BucketRecord,
  roster: Roster,
): Promise<Shared> {
  const { bucket, key, contentId, part, source } = copy;
  const [{ object }] = await Promise.all([
    findSource(tx, copy),
    tx.get(Extents, extentId(contentId, 0)),
  ]);
  const { parts, encryption } = object;
  if (!encryption && !part) requireMayBePlain(target);
  if (encryption?.customer !== copy.encryption?.customer)
    throw cannotShare("its encryption differs");
  const span = spanOf(copy, object);
  const packId = foldedExtent(object, source.key)?.segmentId;
  const sourceId = object.sourceId || object.contentId;
  const window = part && (await windowOf(context.db, sourceId, span));
  await keepUnfolded(tx, source.bucket || bucket, source.key, object);
  // Otherwise the copy could replace a sound object with one that is lost.
  if (packId) requireRecoverable(await tx.peek(Segments, packId), roster);
  await requireReadable(context, sourceId, roster, span);
  const size = span.end - span.start;
  const extent = Extents.codec.create({ sourceId, sourceStart: span.start, bucket, key });
  tx.delete(Extents, extentId(contentId, 0));
  tx.put(Extents, extentId(contentId, size), extent);
  return { parts, sourceId, size, encryption, window };
}

async function windowOf(
  db: Database,
  sourceId: string,
  { start, end }: { start: number; end: number },
): Promise<wire.Window> {
  const [[first], [last], manifest] = await Promise.all([
    findExtents(db, sourceId, start, start + 1),
    findExtents(db, sourceId, end - 1, end),
    manifestOf(db, sourceId),
  ]);
  if (!first || !last) throw cannotShare("it is in a pack");
  const depth = 1 + (manifest?.depth ?? 0);
  if (depth > MAX_DEPTH) throw cannotShare(`it has been copied in parts ${MAX_DEPTH} times over`);
  return { sourceId, start, depth, startsInside: first.offset < start, endsInside: last.end > end };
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
