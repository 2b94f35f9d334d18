import { plainSizeOf } from "../../../packages/encryption/index.js";
import { mayContinue } from "../../../packages/metadata/index.js";
import { isId, type wire } from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import type { Database } from "../state/database.js";
import { prefixRange } from "../state/table.js";
import { Buckets, Index, Multiparts, Parts, partId } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { findVersion } from "../state/versions.js";
import { enter, onFound } from "./authorizing.js";
import { shownEncryption } from "./encrypting.js";
import { existing } from "./existing.js";
import { manifestOf } from "./extents.js";
import { listFacts, listFolder, MAX_LIST_LIMIT } from "./listing.js";
import { enterUpload, MAX_PARTS, noSuchUpload, openMultipart } from "./multipart.js";

type Owner = Pick<wire.ObjectRecord, "attributes" | "encryption"> & {
  sourceId?: string;
  createdAtMs?: number;
};

export async function listParts(
  context: Context,
  request: wire.ListPartsRequest,
  call: CallContext,
): Promise<wire.ListPartsResponseInput> {
  const { db } = context;
  const { completed, withKey } = request;
  const action = completed ? "GetObject" : "ListMultipartUploadParts";
  const entered = await enterUpload(context, call, action, request.upload);
  const { bucket, key, uploadId } = entered.ref;
  if (withKey) entered.require({ action: "PutObject", key, provisional: true });
  if (!isId("content", uploadId)) {
    existing(await db.get(Buckets, bucket), bucket);
    throw noSuchUpload();
  }
  const find = async (tx: Transaction): Promise<Owner> => {
    if (!completed) return openMultipart(tx, entered.ref);
    const found = await findVersion({ tx, bucket, key }, uploadId);
    if (!found?.object.parts) throw noSuchUpload();
    entered.require(onFound("GetObject", key, found));
    return found.object;
  };
  const findOwner = (): Promise<Owner> => db.transact(find, { skipIfUnchanged: true });
  const limit = Math.min(request.limit, MAX_LIST_LIMIT);
  const ownerId = (completed && (await findOwner()).sourceId) || uploadId;
  const parts = await readParts(db, ownerId, request, limit);
  // Only now: the upload was still there, so the reaper had taken none of its parts.
  const { attributes, encryption, createdAtMs } = await findOwner();
  return {
    attributes,
    createdAtMs,
    parts: parts
      .slice(0, limit)
      .map((part) => (encryption ? { ...part, size: plainSizeOf(part.size) } : part)),
    more: parts.length > limit,
    encryption: await shownEncryption(context, encryption, withKey && !completed),
  };
}

/** More than `limit`, if there are so many. */
async function readParts(
  db: Database,
  ownerId: string,
  { completed, afterNumber }: wire.ListPartsRequest,
  limit: number,
): Promise<wire.Part[]> {
  // Parts that a completion left out are released after it, so their records may still be here.
  const manifest = completed ? await manifestOf(db, ownerId) : undefined;
  const chosen = manifest && new Set(manifest.parts.map(({ contentId }) => contentId));
  const parts: wire.Part[] = [];
  for (let last = Math.min(afterNumber, MAX_PARTS); parts.length <= limit; ) {
    const after = partId(ownerId, last).split("/")[1];
    const page = await db.scan(`${Parts.prefix}${ownerId}/`, { after, limit: limit + 1 });
    const found = page.map(({ value }) => Parts.codec.decode(value));
    parts.push(...found.filter(({ contentId }) => chosen?.has(contentId) ?? true));
    if (!mayContinue(page, limit + 1)) break;
    last = found[found.length - 1].number;
  }
  return parts;
}

export async function listMultiparts(
  context: Context,
  request: wire.ListMultipartsRequest,
  call: CallContext,
): Promise<wire.ListMultipartsResponseInput> {
  const { db } = context;
  const { bucket, startAfter, afterUploadId } = request;
  await enter(context, call, bucket, {
    action: "ListBucketMultipartUploads",
    facts: listFacts(request),
  });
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
