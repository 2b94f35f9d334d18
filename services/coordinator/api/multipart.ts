/**
 * Multipart uploads. Each part is a content of its own, which the upload's id owns. Completing
 * writes a manifest of them and makes that id the object's content, so no data moves.
 */

import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import { mayContinue } from "../../../packages/metadata/index.js";
import {
  checkAttributes,
  checkId,
  checkKey,
  isId,
  type wire,
} from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import { GROWS } from "../state/database.js";
import { retire } from "../state/segments.js";
import { prefixRange } from "../state/table.js";
import {
  Buckets,
  Index,
  Manifests,
  Multiparts,
  Objects,
  Parts,
  partId,
  Tombstones,
} from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { enter, existing } from "./buckets.js";
import { claimEmptyContent, MAX_OBJECT_BYTES, requireReadable } from "./contents.js";
import { listFolder, MAX_LIST_LIMIT } from "./listing.js";
import { manifestOf } from "./locating.js";
import { replaceObject } from "./objects.js";

const MAX_PARTS = 10_000;
const PARTS_PER_BATCH = 500;

export function noSuchUpload(): RegrowError {
  return new RegrowError(
    "NO_SUCH_UPLOAD",
    "there is no such upload: it may have been completed or aborted",
  );
}

async function openMultipart(
  tx: Transaction,
  { bucket, key, uploadId }: wire.MultipartRef,
): Promise<wire.MultipartRecord> {
  const [found, upload] = await Promise.all([
    tx.get(Buckets, bucket),
    isId("content", uploadId) ? tx.get(Multiparts, uploadId) : undefined,
  ]);
  if (upload?.bucketId !== existing(found, bucket).id || upload.key !== key) throw noSuchUpload();
  return upload;
}

async function enterUpload(
  context: Context,
  call: CallContext,
  right: wire.Right,
  ref: wire.MultipartRef | null,
) {
  const { roster } = await enter(context, call, right, ref?.bucket ?? "");
  checkKey(ref?.key ?? "");
  return { roster, ref: ref as wire.MultipartRef };
}

export async function createMultipart(
  context: Context,
  request: wire.CreateMultipartRequest,
  call: CallContext,
): Promise<wire.Empty> {
  const { bucket, key, uploadId } = (await enterUpload(context, call, "WRITE", request.upload)).ref;
  const attributes = request.attributes && checkAttributes(request.attributes);
  await context.db.transact(async (tx) => {
    const [found, repeated] = await Promise.all([
      tx.get(Buckets, bucket),
      tx.get(Multiparts, checkId("content", uploadId)),
    ]);
    const bucketId = existing(found, bucket).id;
    if (repeated?.bucketId === bucketId) return;
    await claimEmptyContent(tx, uploadId);
    const createdAtMs = Date.now();
    const expiresAtMs = createdAtMs + context.timing.multipartExpiryMs;
    tx.put(Multiparts, uploadId, {
      bucketId,
      bucket,
      key,
      attributes,
      createdAtMs,
      expiresAtMs,
      revision: 0,
    });
  }, GROWS);
  return {};
}

/** Makes a committed content the upload's part of this number, in place of any earlier one. */
export async function attachPart(
  { timing }: Context,
  tx: Transaction,
  ref: wire.MultipartRef,
  part: wire.Part,
): Promise<void> {
  requireArgument(
    part.number >= 1 && part.number <= MAX_PARTS,
    `a part's number is 1 to ${MAX_PARTS}`,
  );
  const upload = await openMultipart(tx, ref);
  const earlier = await tx.get(Parts, partId(ref.uploadId, part.number));
  if (earlier)
    retire(tx, earlier.contentId, { bucket: ref.bucket, dueAtMs: Date.now(), wasCommitted: true });
  tx.put(Parts, partId(ref.uploadId, part.number), part);
  // A completion that read the parts before this one must notice.
  const expiresAtMs = Date.now() + timing.multipartExpiryMs;
  tx.put(Multiparts, ref.uploadId, { ...upload, expiresAtMs, revision: upload.revision + 1 });
}

export async function completeMultipart(
  context: Context,
  request: wire.CompleteMultipartRequest,
  call: CallContext,
): Promise<wire.ObjectInfoInput> {
  const { db } = context;
  const { ref, roster } = await enterUpload(context, call, "WRITE", request.upload);
  const { bucket, key, uploadId: contentId } = ref;
  if (!isId("content", contentId)) throw noSuchUpload();
  const attributes = request.attributes && checkAttributes(request.attributes);
  const { object, unlisted } = await db.transact(async (tx) => {
    const [previous, tombstone] = await Promise.all([
      tx.get(Objects, `${bucket}/${key}`),
      tx.get(Tombstones, contentId),
    ]);
    if (previous?.contentId === contentId) return { object: previous, unlisted: [] };
    // A repeat of a completion whose object has since been replaced or deleted.
    if (tombstone?.bucket === bucket && tombstone.wasCommitted) {
      return {
        object: Objects.codec.create({ contentId, attributes, modifiedAtMs: Date.now() }),
        unlisted: [],
      };
    }
    const { bucketId } = await openMultipart(tx, ref);
    const uploaded = new Map<number, wire.Part>();
    for await (const page of db.pages(`${Parts.prefix}${contentId}/`)) {
      for (const part of page.map(({ value }) => Parts.codec.decode(value)))
        uploaded.set(part.number, part);
    }
    const parts = takeParts(request.parts, uploaded);
    const size = parts.reduce((sum, part) => sum + part.size, 0);
    requireArgument(size <= MAX_OBJECT_BYTES, "an object has at most 5 TiB");
    for (const part of parts) await requireReadable(context, part.contentId, roster);
    const object = {
      bucketId,
      contentId,
      size,
      attributes,
      modifiedAtMs: Date.now(),
      parts: parts.length,
      sourceId: "",
      folded: null,
    };
    await replaceObject(context, tx, { bucket, key, condition: request.condition }, object);
    tx.put(Manifests, contentId, {
      parts: parts.map(({ contentId, size }) => ({ contentId, size })),
    });
    tx.delete(Multiparts, contentId);
    return { object, unlisted: [...uploaded.keys()].map((number) => partId(contentId, number)) };
  });
  // If this is cut short, the rest go when the object does.
  while (unlisted.length > 0) {
    const ids = unlisted.splice(0, PARTS_PER_BATCH);
    await db.transact((tx) => releaseParts(tx, ids, bucket));
  }
  return { key, ...object };
}

/** Removes the chosen parts from `uploaded`. */
function takeParts(
  chosen: wire.CompleteMultipartRequest["parts"],
  uploaded: Map<number, wire.Part>,
): wire.Part[] {
  requireArgument(
    chosen.length > 0 && chosen.every(({ number }, i) => number > (chosen[i - 1]?.number ?? 0)),
    "name at least one part, in ascending order",
  );
  return chosen.map(({ number, contentId }) => {
    const part = uploaded.get(number);
    if (part?.contentId !== contentId)
      throw new RegrowError("CONFLICT", `part ${number} is missing, or was replaced`);
    uploaded.delete(number);
    return part;
  });
}

/** Deletes part records, and hands their contents to the reaper. */
export async function releaseParts(
  tx: Transaction,
  ids: readonly string[],
  bucket: string,
  unwanted = false,
): Promise<void> {
  const parts = await Promise.all(ids.map((id) => tx.get(Parts, id)));
  parts.forEach((part, i) => {
    const tombstone = { bucket, dueAtMs: Date.now(), wasCommitted: true };
    if (part) retire(tx, part.contentId, tombstone, unwanted);
    tx.delete(Parts, ids[i]);
  });
}

export async function abortMultipart(
  context: Context,
  request: wire.MultipartRef,
  call: CallContext,
): Promise<wire.Empty> {
  const { ref } = await enterUpload(context, call, "WRITE", request);
  await context.db.transact(async (tx) => {
    const tombstone = isId("content", ref.uploadId)
      ? await tx.get(Tombstones, ref.uploadId)
      : undefined;
    if (tombstone?.bucket === ref.bucket && !tombstone.wasCommitted) return;
    abandonMultipart(tx, ref.uploadId, await openMultipart(tx, ref));
  });
  return {};
}

export function abandonMultipart(
  tx: Transaction,
  uploadId: string,
  { bucket }: wire.MultipartRecord,
): void {
  tx.delete(Multiparts, uploadId);
  retire(tx, uploadId, { bucket, dueAtMs: Date.now(), wasCommitted: false });
}

export async function listParts(
  context: Context,
  request: wire.ListPartsRequest,
  call: CallContext,
): Promise<wire.ListPartsResponseInput> {
  const { db } = context;
  const { ref } = await enterUpload(
    context,
    call,
    request.completed ? "READ" : "WRITE",
    request.upload,
  );
  const find = async (tx: Transaction): Promise<Pick<wire.MultipartRecord, "attributes">> => {
    if (!request.completed) return openMultipart(tx, ref);
    const object = await tx.get(Objects, `${ref.bucket}/${ref.key}`);
    if (object?.contentId !== ref.uploadId || object.parts === 0) throw noSuchUpload();
    return object;
  };
  if (!isId("content", ref.uploadId)) {
    existing(await db.get(Buckets, ref.bucket), ref.bucket);
    throw noSuchUpload();
  }
  const limit = Math.min(request.limit, MAX_LIST_LIMIT);
  // Parts that a completion left out are released after it, so their records may still be here.
  const object = request.completed && (await db.get(Objects, `${ref.bucket}/${ref.key}`));
  const owner = (object && object.contentId === ref.uploadId && object.sourceId) || ref.uploadId;
  const manifest = request.completed ? await manifestOf(db, owner) : undefined;
  const chosen = manifest && new Set(manifest.parts.map(({ contentId }) => contentId));
  const parts: wire.Part[] = [];
  for (let last = Math.min(request.afterNumber, MAX_PARTS); parts.length <= limit; ) {
    const after = partId(owner, last).split("/")[1];
    const page = await db.scan(`${Parts.prefix}${owner}/`, { after, limit: limit + 1 });
    const found = page.map(({ value }) => Parts.codec.decode(value));
    parts.push(...found.filter(({ contentId }) => chosen?.has(contentId) ?? true));
    if (!mayContinue(page, limit + 1)) break;
    last = found[found.length - 1].number;
  }
  // Only now: the upload was still there, so the reaper had taken none of its parts.
  const { attributes } = await db.transact(find, { skipIfUnchanged: true });
  return { attributes, parts: parts.slice(0, limit), more: parts.length > limit };
}

export async function listMultiparts(
  context: Context,
  request: wire.ListMultipartsRequest,
  call: CallContext,
): Promise<wire.ListMultipartsResponseInput> {
  const { db } = context;
  const { bucket, startAfter, afterUploadId } = request;
  await enter(context, call, "WRITE", bucket);
  const base = Index.multipartsIn(existing(await db.get(Buckets, bucket), bucket).id);
  const resume = isId("content", afterUploadId) ? afterUploadId : "g";
  const from = prefixRange(base, startAfter && `${startAfter}\0${resume}`).start;
  const keyOf = (id: string): string => id.slice(0, id.lastIndexOf("\0"));
  const { entries, folders, more } = await listFolder(db, base, request, from, keyOf);
  const ids = entries.map(({ id }) => id.slice(keyOf(id).length + 1));
  // One that has ended since the scan stays in the page, which may need it as its last entry.
  const uploads = (await db.getMany(Multiparts, ids)).map((upload, i) => ({
    key: keyOf(entries[i].id),
    uploadId: ids[i],
    createdAtMs: upload?.createdAtMs ?? Date.now(),
  }));
  return { uploads, folders, more };
}
