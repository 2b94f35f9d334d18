import fastq from "fastq";
import { ObjectsService } from "../../../packages/rpc/index.js";
import { readXml } from "../body/payload.js";
import { type Call, checkObjectName } from "../call.js";
import { asS3Error } from "../errors.js";
import { type Element, malformed } from "../xml/reader.js";
import { type Fields, result } from "../xml/writer.js";
import { matchesEtag, preconditionFailed, secondsAfter } from "./conditions.js";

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

/** Deleting what is not there succeeds, whatever the conditions. */
async function remove(call: Call, deletion: Deletion): Promise<void> {
  const { key, versionId, etag, size, modified } = deletion;
  checkObjectName(key, versionId);
  const object = await call.findObjectIfAny(key);
  if (!object) return;
  if (etag !== undefined && !matchesEtag(etag, object)) throw preconditionFailed("If-Match");
  if (size !== undefined && Number(size) !== object.size) throw preconditionFailed("Size");
  if (modified !== undefined && secondsAfter(modified, object) !== 0)
    throw preconditionFailed("LastModifiedTime");
  const { contentId } = object;
  await call.ask(ObjectsService.DeleteObject, { bucket: call.bucket, key, contentId });
}

export async function deleteObject(call: Call): Promise<void> {
  const { headers, key } = call;
  await remove(call, {
    key,
    etag: headers.get("if-match"),
    size: headers.get("x-amz-if-match-size"),
    modified: headers.get("x-amz-if-match-last-modified-time"),
  });
  call.exchange.reply(204);
}

function readDeletion(object: Element): Deletion {
  const names = ["Key", "VersionId", "ETag", "Size", "LastModifiedTime"];
  const [key, versionId, etag, size, modified] = names.map((name) => object.textOf(name));
  object.only(...names);
  if (!key) throw malformed("each Object needs a Key");
  return { key, versionId: versionId || undefined, etag, size, modified };
}

export async function deleteObjects(call: Call): Promise<void> {
  await call.findBucket();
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
      await remove(call, deletions[i]);
      deleted[i] = named;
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
