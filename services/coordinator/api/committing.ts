/** The second half of a put: committing segments and the object, or giving up. */

import { DIGEST_BYTES, fingerprintsLength } from "../../../packages/chunk/index.js";
import { resolveCode } from "../../../packages/codes/index.js";
import { plainSizeOf } from "../../../packages/encryption/index.js";
import { requireArgument } from "../../../packages/errors/index.js";
import {
  checkAttributes,
  checkId,
  checkKey,
  isId,
  isPackable,
  type wire,
} from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import { withReview } from "../policy/review.js";
import type { Roster } from "../policy/roster.js";
import { addLone } from "../state/packs.js";
import { retire, saveSegment } from "../state/segments.js";
import {
  Buckets,
  Multiparts,
  Objects,
  Parts,
  partId,
  Segments,
  Tombstones,
  Uploads,
  Versions,
} from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import type { View } from "../state/view.js";
import { enterPut, requireMayPut } from "./authorizing.js";
import { abandoned, earlierCommit, requireReadable } from "./contents.js";
import { prepareCopy, shareContent } from "./copies.js";
import { storedEncryption } from "./encrypting.js";
import { existing } from "./existing.js";
import { attachPart, noSuchUpload } from "./multipart.js";
import { openSegment, requireSafe } from "./placing.js";
import { replaceObject } from "./replacing.js";

export function checkSeal(seal: wire.Seal | null, layout: wire.Layout): wire.Seal {
  const { keyBytes, valueBytes } = fingerprintsLength(resolveCode(layout.code));
  requireArgument(
    seal?.root.length === DIGEST_BYTES &&
      seal.fingerprintKey.length === keyBytes &&
      seal.fingerprints.length === valueBytes,
    "the seal does not suit the segment's code",
  );
  return seal;
}

async function sealSegment(
  tx: Transaction,
  bucket: string,
  commit: wire.SegmentCommit,
  roster: Roster,
): Promise<void> {
  const found = await tx.get(Segments, checkId("segment", commit.segmentId));
  if (found?.bucket === bucket && commit.seal && found.seal?.root.equals(commit.seal.root)) return;
  const segment = await openSegment(tx, bucket, commit.segmentId);
  const seal = checkSeal(commit.seal, segment.layout);
  const chunks = segment.reserved.filter(({ id }) => commit.placements.includes(id));
  const failed = segment.reserved.filter((placement) => !chunks.includes(placement));
  requireSafe(
    segment,
    chunks,
    roster,
    failed.map(({ nodeId }) => nodeId),
  );
  const upload = tx.staged(Uploads, segment.contentId) as wire.UploadRecord;
  tx.put(Uploads, segment.contentId, { ...upload, openSegments: upload.openSegments - 1 });
  const sealed = {
    ...segment,
    seal,
    chunks: chunks.sort((a, b) => a.index - b.index),
    reserved: [],
    claimedBytes: 0,
  };
  saveSegment(tx, segment.id, withReview(sealed, roster));
}

export async function commitSegment(
  context: Context,
  commit: wire.SegmentCommit,
  call: CallContext,
): Promise<wire.Empty> {
  const { roster } = await enterPut(context, call, commit.bucket);
  await context.db.transact((tx) => sealSegment(tx, commit.bucket, commit, roster));
  return {};
}

export async function commitObject(
  context: Context,
  request: wire.CommitObjectRequest,
  call: CallContext,
): Promise<wire.ObjectInfoInput> {
  const { bucket: name, key, contentId, lastSegment, part, source } = request;
  const entered = await enterPut(context, call, name, key);
  const copySource = source ? `${source.bucket || name}/${checkKey(source.key)}` : undefined;
  // What else a part is put with was judged when its upload was created.
  const facts = source ? { "s3:x-amz-copy-source": copySource } : {};
  if (part) entered.require({ action: "PutObject", key, provisional: true, facts });
  else requireMayPut(entered, key, request, copySource);
  checkKey(key);
  checkId("content", contentId);
  if (part && !isId("content", part.uploadId)) throw noSuchUpload();
  requireArgument(!(source && lastSegment), "a copy has no segment");
  if (request.attributes) checkAttributes(request.attributes, part ? "part" : "object");
  const isPrepared = source !== null && (await prepareCopy(context, { ...request, source }, call));
  const record = await context.db.transact(async (tx) => {
    const [found, previous, upload] = await Promise.all([
      tx.get(Buckets, name),
      part ? tx.get(Parts, partId(part.uploadId, part.number)) : tx.get(Objects, `${name}/${key}`),
      tx.get(Uploads, contentId),
      tx.get(Tombstones, contentId),
      lastSegment && tx.get(Segments, checkId("segment", lastSegment.segmentId)),
    ]);
    const bucket = existing(found, name);
    if (upload && (isPrepared || !source))
      return commitUpload(context, tx, request, bucket, entered.view);
    // A repeat, perhaps of a commit that a later put or delete has already replaced.
    const stands =
      previous?.contentId === contentId &&
      (!part || (await ownsUpload(tx, name, key, part.uploadId)));
    const earlier = stands ? previous : await earlierCommit(tx, bucket, contentId);
    if (!earlier) throw abandoned();
    return earlier;
  });
  const { attributes, size, rules, encryption } = request;
  const { modifiedAtMs } = record;
  return {
    ...{ key, contentId, attributes, modifiedAtMs, rules },
    size: encryption && !source ? plainSizeOf(size) : size,
    versioned: "versioned" in record && record.versioned,
    encryption: encryption && { customer: encryption.customer },
  };
}

async function commitUpload(
  context: Context,
  tx: Transaction,
  request: wire.CommitObjectRequest,
  bucket: wire.BucketRecord,
  view: View,
): Promise<wire.ObjectRecord | wire.Part> {
  const { key, contentId, size, attributes, part, source, rules, encryption } = request;
  const { roster } = view;
  const sole = await closeUpload(
    context,
    tx,
    source ? { ...request, size: 0 } : request,
    bucket.id,
    roster,
  );
  // The tail of a large object stays out of packs, so that another bucket can share it.
  const isWhole = (part?.number ?? 1) === 1;
  if (sole && isWhole && isPackable(size) && context.packing && tx.upgraded) {
    addLone(tx, context.timing, sole);
  }
  const shared =
    source && (await shareContent(context, tx, { ...request, source }, bucket, roster));
  const content = { contentId, size, attributes, modifiedAtMs: Date.now() };
  if (part) {
    const stored = { ...content, number: part.number, window: shared?.window ?? null };
    await attachPart(
      context,
      tx,
      { bucket: bucket.name, key, ...part },
      stored,
      encryption !== null,
    );
    return stored;
  }
  const own = shared ?? { encryption: await storedEncryption(context, tx, encryption, size) };
  const object = Objects.codec.create({ bucketId: bucket.id, ...content, rules, ...own });
  return replaceObject(context, tx, bucket, request, object, view);
}

/** Whether the multipart upload is, or was, one of this bucket. */
async function ownsUpload(
  tx: Transaction,
  bucket: string,
  key: string,
  uploadId: string,
): Promise<boolean> {
  const [upload, tombstone, old, object] = await Promise.all([
    tx.get(Multiparts, uploadId),
    tx.get(Tombstones, uploadId),
    tx.get(Versions, uploadId),
    tx.get(Objects, `${bucket}/${key}`),
  ]);
  return (upload ?? tombstone ?? old)?.bucket === bucket || object?.contentId === uploadId;
}

export type ClosingUpload = Pick<
  wire.CommitObjectRequest,
  "bucket" | "key" | "contentId" | "size" | "lastSegment"
>;

/**
 * Checks that the content is whole and durable, and takes it out of the uploads' care. Returns its
 * last segment if that is its only one.
 */
export async function closeUpload(
  context: Context,
  tx: Transaction,
  { bucket, key, contentId, size, lastSegment }: ClosingUpload,
  bucketId: string,
  roster: Roster,
): Promise<Segment | undefined> {
  const upload = await tx.get(Uploads, contentId);
  if (upload?.bucketId !== bucketId || upload.key !== key) throw abandoned();
  if (lastSegment) await sealSegment(tx, bucket, lastSegment, roster);
  const { placedBytes, openSegments } = tx.staged(Uploads, contentId) as wire.UploadRecord;
  requireArgument(placedBytes === size && openSegments === 0, "some segments are not committed");
  const last = lastSegment && tx.staged(Segments, lastSegment.segmentId);
  const sole = last?.contentId === contentId && last.layout.dataBytes === size ? last : undefined;
  if (!sole) await requireReadable(context, contentId, roster);
  tx.delete(Uploads, contentId);
  return sole;
}

export async function renewUpload(
  context: Context,
  { bucket, contentId }: wire.ContentRequest,
  call: CallContext,
): Promise<wire.Empty> {
  await enterPut(context, call, bucket);
  await context.db.transact(async (tx) => {
    const upload = await tx.get(Uploads, checkId("content", contentId));
    if (upload?.bucket !== bucket) throw abandoned();
    tx.put(Uploads, contentId, {
      ...upload,
      expiresAtMs: Date.now() + context.timing.uploadLeaseMs,
    });
  });
  return {};
}

export async function abortUpload(
  context: Context,
  { bucket, contentId }: wire.ContentRequest,
  call: CallContext,
): Promise<wire.Empty> {
  await enterPut(context, call, bucket);
  await context.db.transact(async (tx) => {
    const upload = await tx.get(Uploads, checkId("content", contentId));
    if (upload?.bucket === bucket) abandonUpload(tx, contentId, upload);
  });
  return {};
}

/** Nobody can be reading it, so it needs no grace. */
export function abandonUpload(tx: Transaction, contentId: string, upload: wire.UploadRecord): void {
  tx.delete(Uploads, contentId);
  retire(tx, contentId, { bucket: upload.bucket, dueAtMs: Date.now(), wasCommitted: false });
}
