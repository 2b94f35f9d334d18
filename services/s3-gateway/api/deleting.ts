import fastq from "fastq";
import { hasErrorCode } from "../../../packages/errors/index.js";
import { newId, quote, type wire } from "../../../packages/protocol/index.js";
import { ObjectsService } from "../../../packages/rpc/index.js";
import { readXml } from "../body/payload.js";
import { type Call, checkObjectName } from "../call.js";
import { asS3Error, refuseUnless } from "../errors.js";
import { type Element, malformed } from "../xml/reader.js";
import { type Fields, result } from "../xml/writer.js";
import { matchesEtag, preconditionFailed, secondsAfter } from "./conditions.js";
import { versionIdOf } from "./finding.js";
import { mayBypass } from "./settings.js";

const MAX_BATCH_KEYS = 1000;
const DELETES_AT_ONCE = 16;

interface Deletion {
  readonly key: string;
  readonly versionId?: string;
  /** These three are conditions. */
  readonly etag?: string;
  readonly size?: string;
  readonly modified?: string;
}

interface Outcome {
  readonly versionId?: string;
  /** Of a delete marker that was added or removed. */
  readonly markerId?: string;
}

function checkConditions(
  { key, etag, size, modified }: Deletion,
  object: wire.ObjectInfo | undefined,
): void {
  if (!object) {
    refuseUnless(etag === undefined, "NoSuchKey", `there is no object ${quote(key)}`);
    return;
  }
  if (etag !== undefined && !matchesEtag(etag, object)) throw preconditionFailed("If-Match");
  if (size !== undefined && Number(size) !== object.size) throw preconditionFailed("Size");
  if (modified !== undefined && secondsAfter(modified, object) !== 0)
    throw preconditionFailed("LastModifiedTime");
}

/** Deleting what is not there succeeds, unless an ETag was asked of it. */
async function remove(call: Call, deletion: Deletion): Promise<Outcome> {
  const { bucket, gate } = call;
  const { key, versionId, etag, size, modified } = deletion;
  const permanently = versionId !== undefined;
  const conditional = [etag, size, modified].some((condition) => condition !== undefined);
  checkObjectName(key, versionId);
  gate.require({ bucket, key, versionId, action: "DeleteObject", provisional: true });
  const object = (await call.lookUp({ key, versionId, withMarkers: permanently }))?.object;
  const subject = { bucket, key, versionId, existing: object?.rules ?? null };
  gate.require({ ...subject, action: "DeleteObject" });
  if (conditional && etag !== "*") gate.require({ ...subject, action: "GetObject" });
  checkConditions(deletion, object);
  const named = { bucket, key, contentId: object?.contentId };
  if (permanently) {
    const bypassGovernance = mayBypass(call, subject);
    if (object)
      await call.ask(ObjectsService.DeleteObject, { ...named, permanently, bypassGovernance });
    return { versionId, markerId: object?.marker ? versionId : undefined };
  }
  const keepsMarkers = call.rules.versioning !== "UNVERSIONED";
  if (!object && (conditional || !keepsMarkers)) return {};
  const request = { ...named, markerId: newId("content"), regardless: !conditional };
  const { marker } = await call.ask(ObjectsService.DeleteObject, request);
  if (!marker && keepsMarkers && conditional) throw preconditionFailed("If-Match");
  return { markerId: marker ? versionIdOf(marker) : undefined };
}

export async function deleteObject(call: Call): Promise<void> {
  const { headers, key, query } = call;
  const { versionId, markerId } = await remove(call, {
    key,
    versionId: query.get("versionId"),
    etag: headers.get("if-match"),
    size: headers.get("x-amz-if-match-size"),
    modified: headers.get("x-amz-if-match-last-modified-time"),
  });
  call.exchange.reply(204, {
    "x-amz-version-id": markerId ?? versionId,
    "x-amz-delete-marker": markerId && "true",
  });
}

function readDeletion(object: Element): Deletion {
  const names = ["Key", "VersionId", "ETag", "Size", "LastModifiedTime"];
  const [key, versionId, etag, size, modified] = names.map((name) => object.textOf(name));
  object.only(...names);
  if (!key) throw malformed("each Object needs a Key");
  return { key, versionId: versionId || undefined, etag, size, modified };
}

export async function deleteObjects(call: Call): Promise<void> {
  const wish = { bucket: call.bucket, action: "DeleteObject", provisional: true } as const;
  // Each key is judged by itself. This only refuses a sender who could delete none.
  await call.gate.enter(wish).catch((error) => {
    if (!hasErrorCode(error, "PERMISSION_DENIED")) throw error;
    return call.gate.enter({ ...wish, action: "DeleteObjectVersion" });
  });
  const request = (await readXml(call, "Delete", { needsChecksum: true })).only("Object", "Quiet");
  const deletions = request.all("Object").map(readDeletion);
  if (deletions.length < 1 || deletions.length > MAX_BATCH_KEYS)
    throw malformed(`name 1 to ${MAX_BATCH_KEYS} objects`);
  const quiet = /^\s*(true|1)\s*$/i.test(request.textOf("Quiet") ?? "");
  const [deleted, errors]: Fields[][] = [[], []];
  const queue = fastq.promise(async (i: number) => {
    call.exchange.signal.throwIfAborted();
    const named = { Key: deletions[i].key, VersionId: deletions[i].versionId };
    try {
      const { markerId } = await remove(call, deletions[i]);
      deleted[i] = { ...named, DeleteMarker: markerId && true, DeleteMarkerVersionId: markerId };
    } catch (thrown) {
      const { code, message } = asS3Error(thrown);
      errors[i] = { ...named, Code: code, Message: message };
    }
  }, DELETES_AT_ONCE);
  call.exchange.keepAlive();
  await Promise.all(deletions.map((_, i) => queue.push(i)));
  await call.exchange.replyXml(
    result("DeleteResult", { Deleted: quiet ? [] : deleted, Error: errors }),
  );
}
