/**
 * Multipart uploads. Each part is a content of its own, which the upload's id owns. Completing
 * writes a manifest of them and makes that id the object's content, so no data moves.
 */

import { plainSizeOf } from "../../../packages/encryption/index.js";
import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import {
  checkAttributes,
  checkId,
  checkKey,
  isId,
  looseWindows,
  type wire,
} from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Action } from "../../../packages/rules/index.js";
import type { Context } from "../context.js";
import { plainSize } from "../policy/records.js";
import { recordedNow } from "../state/clocks.js";
import { GROWS } from "../state/database.js";
import { retire } from "../state/segments.js";
import {
  Buckets,
  Manifests,
  Multiparts,
  Objects,
  Parts,
  partId,
  Tombstones,
} from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { enter, requireMayPut, type Visit } from "./authorizing.js";
import { claimEmptyContent, earlierCommit, MAX_OBJECT_BYTES, requireReadable } from "./contents.js";
import { requireMayBePlain, storedEncryption, withoutKeys } from "./encrypting.js";
import { existing } from "./existing.js";
import { checkedRules, replaceObject } from "./replacing.js";

export const MAX_PARTS = 10_000;
const PARTS_PER_BATCH = 500;

export function noSuchUpload(): RegrowError {
  return new RegrowError(
    "NO_SUCH_UPLOAD",
    "there is no such upload: it may have been completed or aborted",
  );
}

export async function openMultipart(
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

/** Only a creation has the tags and the encryption by which a policy may judge an upload. */
export async function enterUpload(
  context: Context,
  call: CallContext,
  action: Action,
  ref: wire.MultipartRef | null,
): Promise<Visit & { ref: wire.MultipartRef }> {
  const { bucket = "", key = "" } = ref ?? {};
  const provisional = action === "PutObject" || action === "GetObject";
  const entered = await enter(context, call, bucket, { action, key, existing: null, provisional });
  checkKey(key);
  return { ...entered, ref: ref as wire.MultipartRef };
}

export async function createMultipart(
  context: Context,
  request: wire.CreateMultipartRequest,
  call: CallContext,
): Promise<wire.Empty> {
  const entered = await enterUpload(context, call, "PutObject", request.upload);
  const { bucket, key, uploadId } = entered.ref;
  requireMayPut(entered, key, request);
  const attributes = request.attributes && checkAttributes(request.attributes);
  await context.db.transact(async (tx) => {
    const [found, repeated] = await Promise.all([
      tx.get(Buckets, bucket),
      tx.get(Multiparts, checkId("content", uploadId)),
    ]);
    const record = existing(found, bucket);
    const bucketId = record.id;
    if (repeated?.bucketId === bucketId) return;
    if (!request.encryption) requireMayBePlain(record);
    await claimEmptyContent(tx, uploadId);
    const createdAtMs = recordedNow(entered.view);
    const expiresAtMs = createdAtMs + context.timing.multipartExpiryMs;
    tx.put(Multiparts, uploadId, {
      bucketId,
      bucket,
      key,
      attributes,
      createdAtMs,
      expiresAtMs,
      revision: 0,
      rules: await checkedRules(tx, record, request.rules),
      encryption: await storedEncryption(context, tx, request.encryption, 0),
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
  encrypted: boolean,
): Promise<void> {
  requireArgument(
    part.number >= 1 && part.number <= MAX_PARTS,
    `a part's number is 1 to ${MAX_PARTS}`,
  );
  const upload = await openMultipart(tx, ref);
  if (encrypted !== (upload.encryption !== null))
    throw new RegrowError("CONFLICT", "a part must be encrypted if, and only if, its upload is");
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
  const { ref, roster, view } = await enterUpload(context, call, "PutObject", request.upload);
  const { bucket, key, uploadId: contentId } = ref;
  if (!isId("content", contentId)) throw noSuchUpload();
  const attributes = request.attributes && checkAttributes(request.attributes);
  const { object, unlisted } = await db.transact(async (tx) => {
    const [previous, found] = await Promise.all([
      tx.get(Objects, `${bucket}/${key}`),
      tx.get(Buckets, bucket),
    ]);
    const record = existing(found, bucket);
    if (previous?.contentId === contentId) return { object: previous, unlisted: [] };
    // A repeat of a completion whose object has since been replaced or deleted.
    const earlier = await earlierCommit(tx, record, contentId);
    if (earlier) {
      const { modifiedAtMs, versioned } = earlier;
      return {
        object: Objects.codec.create({ contentId, attributes, modifiedAtMs, versioned }),
        unlisted: [],
      };
    }
    const { bucketId, rules, encryption } = await openMultipart(tx, ref);
    const uploaded = new Map<number, wire.Part>();
    for await (const page of db.pages(`${Parts.prefix}${contentId}/`)) {
      for (const part of page.map(({ value }) => Parts.codec.decode(value)))
        uploaded.set(part.number, part);
    }
    const parts = takeParts(request.parts, uploaded);
    const size = parts.reduce((sum, part) => sum + part.size, 0);
    requireArgument(size <= MAX_OBJECT_BYTES, "an object has at most 5 TiB");
    for (const part of parts) await requireReadable(context, part.contentId, roster);
    const plain = parts.reduce((sum, part) => sum + plainSizeOf(part.size), 0);
    const fields = {
      ...{
        bucketId,
        contentId,
        size,
        attributes,
        parts: parts.length,
        rules,
      },
      encryption: encryption && { ...encryption, plainSize: plain },
    };
    const place = { key, condition: request.condition };
    const object = await replaceObject(
      context,
      tx,
      record,
      place,
      Objects.codec.create(fields),
      view,
    );
    tx.put(Manifests, contentId, manifestFor(parts));
    tx.delete(Multiparts, contentId);
    return { object, unlisted: [...uploaded.keys()].map((number) => partId(contentId, number)) };
  });
  // If this is cut short, the rest go when the object does.
  while (unlisted.length > 0) {
    const ids = unlisted.splice(0, PARTS_PER_BATCH);
    await db.transact((tx) => releaseParts(tx, ids, bucket));
  }
  return {
    ...object,
    key,
    size: plainSize(object),
    rules: call.principal.kind === "service" ? object.rules : null,
    encryption: withoutKeys(object.encryption),
  };
}

function manifestFor(parts: readonly wire.Part[]): wire.ManifestRecord {
  const [loose] = looseWindows(parts);
  if (loose) {
    const text = `part ${loose.number} shares only some of a segment, and must be stored by itself`;
    throw new RegrowError("CONFLICT", text);
  }
  return {
    parts: parts.map(({ contentId, size, number }) => ({ contentId, size, number })),
    depth: Math.max(...parts.map(({ window }) => window?.depth ?? 0)),
  };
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
  const { ref } = await enterUpload(context, call, "AbortMultipartUpload", request);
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
