/** The second half of a put: committing segments and the object, or giving up. */

import { DIGEST_BYTES, fingerprintsLength } from "../../../packages/chunk/index.js";
import { resolveCode } from "../../../packages/codes/index.js";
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
} from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { enter, existing } from "./buckets.js";
import { abandoned, requireReadable } from "./contents.js";
import { shareContent } from "./copies.js";
import { attachPart, noSuchUpload } from "./multipart.js";
import { replaceObject } from "./objects.js";
import { openSegment, requireSafe } from "./placing.js";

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
  };
  saveSegment(tx, segment.id, withReview(sealed, roster));
}

export async function commitSegment(
  context: Context,
  commit: wire.SegmentCommit,
  call: CallContext,
): Promise<wire.Empty> {
  const { roster } = await enter(context, call, "WRITE", commit.bucket);
  await context.db.transact((tx) => sealSegment(tx, commit.bucket, commit, roster));
  return {};
}

export async function commitObject(
  context: Context,
  request: wire.CommitObjectRequest,
  call: CallContext,
): Promise<wire.ObjectInfoInput> {
  const { bucket: name, key, contentId, size, lastSegment, part, source } = request;
  const { roster } = await enter(context, call, "WRITE", name);
  checkKey(key);
  checkId("content", contentId);
  if (part && !isId("content", part.uploadId)) throw noSuchUpload();
  requireArgument(!(source && (part || lastSegment)), "a copy has no segment, and is not a part");
  const attributes =
    request.attributes && checkAttributes(request.attributes, part ? "part" : "object");
  const record = await context.db.transact(async (tx) => {
    const [found, previous, tombstone] = await Promise.all([
      tx.get(Buckets, name),
      part ? tx.get(Parts, partId(part.uploadId, part.number)) : tx.get(Objects, `${name}/${key}`),
      tx.get(Tombstones, contentId),
      tx.get(Uploads, contentId),
      lastSegment && tx.get(Segments, checkId("segment", lastSegment.segmentId)),
    ]);
    const bucketId = existing(found, name).id;
    const content = { contentId, size, attributes, modifiedAtMs: Date.now() };
    // A repeat, perhaps of a commit that a later put or delete has already replaced.
    const stands =
      previous?.contentId === contentId &&
      (!part || (await ownsUpload(tx, name, key, part.uploadId)));
    if (stands || (tombstone?.bucket === name && tombstone.wasCommitted)) {
      return {
        ...content,
        modifiedAtMs: stands ? previous.modifiedAtMs : content.modifiedAtMs,
      };
    }
    const upload = source ? { ...request, size: 0 } : request;
    const sole = await closeUpload(context, tx, upload, bucketId, roster);
    if (sole && isPackable(size) && context.packing && context.db.upgraded) {
      addLone(tx, context.timing, sole);
    }
    const shared = source && (await shareContent(context, tx, request, roster));
    if (part)
      await attachPart(
        context,
        tx,
        { bucket: name, key, ...part },
        { ...content, number: part.number },
      );
    else
      await replaceObject(context, tx, request, {
        bucketId,
        parts: 0,
        sourceId: "",
        folded: null,
        ...content,
        ...shared,
      });
    return content;
  });
  return { key, ...record };
}

/** Whether the multipart upload is, or was, one of this bucket. */
async function ownsUpload(
  tx: Transaction,
  bucket: string,
  key: string,
  uploadId: string,
): Promise<boolean> {
  const [upload, tombstone, object] = await Promise.all([
    tx.get(Multiparts, uploadId),
    tx.get(Tombstones, uploadId),
    tx.get(Objects, `${bucket}/${key}`),
  ]);
  return (upload ?? tombstone)?.bucket === bucket || object?.contentId === uploadId;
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
  await enter(context, call, "WRITE", bucket);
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
  await enter(context, call, "WRITE", bucket);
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
