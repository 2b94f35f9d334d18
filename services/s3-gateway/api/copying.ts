/**
 * A copy within a bucket shares its source's bytes. One into another bucket is read and stored again,
 * so that what one bucket's administrator does to its code cannot weaken the other's objects.
 */
import { hasErrorCode } from "../../../packages/errors/index.js";
import { newId, type wire } from "../../../packages/protocol/index.js";
import { ObjectsService } from "../../../packages/rpc/index.js";
import { type Call, checkObjectName } from "../call.js";
import { refuseUnless, S3Error } from "../errors.js";
import { parseAlgorithm } from "../hashing/checksums.js";
import { Digests } from "../hashing/digests.js";
import { decodeUri, splitOnce } from "../http/target.js";
import { result, timestamp } from "../xml/writer.js";
import {
  attributesFrom,
  checksumField,
  checksumFields,
  checksumOf,
  etagOf,
  NO_ATTRIBUTES,
  withDigests,
} from "./attributes.js";
import { isWanted, preconditionFailed, writeCondition } from "./conditions.js";
import { partDestination } from "./multipart.js";
import type { Span } from "./ranges.js";
import { type Destination, MAX_PUT_BYTES, readSpan, store } from "./transfers.js";

/** An SDK put has no MD5. A copy of one gets it only if that costs next to nothing. */
const MAX_MD5_BYTES = 64 << 10;

interface Source {
  readonly bucket: string;
  readonly found: wire.GetObjectResponse;
  readonly object: wire.ObjectInfo;
}

async function findSource(call: Call): Promise<Source> {
  const [path, query] = splitOnce(call.headers.get("x-amz-copy-source") ?? "", "?");
  const [bucket, key] = splitOnce(decodeUri(path).replace(/^\//, ""), "/");
  refuseUnless(
    bucket && key && (query === undefined || query.startsWith("versionId=")),
    "InvalidArgument",
    "x-amz-copy-source must be BUCKET/KEY, percent-encoded",
  );
  call.authorize("READ", bucket);
  checkObjectName(key, query?.slice("versionId=".length));
  const found = await call.ask(ObjectsService.GetObject, { bucket, key, readsSlices: true });
  const object = found.object as wire.ObjectInfo;
  if (!isWanted(call, object, "x-amz-copy-source-"))
    throw preconditionFailed("x-amz-copy-source-If-None-Match or -If-Modified-Since");
  return { bucket, found, object };
}

async function copy(
  call: Call,
  { bucket, found }: Source,
  span: Span,
  to: Destination,
): Promise<wire.ObjectInfo> {
  const { exchange } = call;
  const length = span.end - span.start;
  refuseUnless(
    length <= MAX_PUT_BYTES,
    "InvalidRequest",
    `one request copies at most ${MAX_PUT_BYTES} bytes: copy it in parts`,
  );
  exchange.keepAlive();
  const digests = new Digests(call.gateway.hashing, length, exchange.signal);
  async function* read(): AsyncGenerator<Buffer, void> {
    for await (const piece of readSpan(call, bucket, found, span)) {
      await digests.update(piece);
      yield piece;
    }
    await digests.end();
  }
  return store(call, read(), digests, to);
}

/** Undefined if the bytes have to be read: for a digest that the source lacks, or to be moved. */
async function share(
  call: Call,
  { bucket, found, object }: Source,
  to: Destination,
): Promise<wire.ObjectInfo | undefined> {
  const checksum = checksumOf(object);
  const etag = object.attributes?.etag ?? "";
  const known = to.algorithm === checksum?.algorithm && (etag || object.size > MAX_MD5_BYTES);
  if (!found.shareable || bucket !== call.bucket || !known) return undefined;
  const named = { bucket, key: call.key, contentId: newId("content") };
  await call.ask(ObjectsService.OpenEmptyUpload, named);
  const commit = {
    ...named,
    size: object.size,
    attributes: withDigests(to.attributes, etag, checksum),
    condition: to.condition,
    source: { key: object.key, contentId: object.contentId },
  };
  return call.ask(ObjectsService.CommitObject, commit).catch((error) => {
    call.session.notify(ObjectsService.AbortUpload, named, call.operation);
    // The source has been replaced. The version that was found can still be read.
    if (hasErrorCode(error, "CONFLICT")) return undefined;
    throw error;
  });
}

function directive({ headers }: Call, name: string): string {
  const value = headers.get(name) ?? "COPY";
  refuseUnless(/^(COPY|REPLACE)$/.test(value), "InvalidArgument", `${name} is COPY or REPLACE`);
  return value;
}

export async function copyObject(call: Call): Promise<void> {
  const { headers } = call;
  const replace = directive(call, "x-amz-metadata-directive") === "REPLACE";
  directive(call, "x-amz-tagging-directive");
  refuseUnless(
    !headers.has("x-amz-copy-source-range"),
    "InvalidArgument",
    "only a part can be copied from a range",
  );
  const asked = parseAlgorithm(headers.get("x-amz-checksum-algorithm"));
  const source = await findSource(call);
  const { object } = source;
  const ontoItself = source.bucket === call.bucket && object.key === call.key;
  refuseUnless(
    !ontoItself || replace || asked || headers.has("x-amz-storage-class"),
    "InvalidRequest",
    "a copy of an object onto itself must change its metadata",
  );
  const own = object.attributes ?? NO_ATTRIBUTES;
  const etag = /^[0-9a-f]{32}$/.test(own.etag) ? own.etag : "";
  const attributes = { ...(replace ? attributesFrom(headers) : own), etag };
  const given = await writeCondition(call);
  // Changing an object's metadata must not bring its bytes back over a newer put.
  const condition = ontoItself ? { ifContentId: object.contentId } : given;
  const to = { attributes, condition, algorithm: asked ?? checksumOf(object)?.algorithm };
  const copying = async (): Promise<wire.ObjectInfo> =>
    (await share(call, source, to)) ?? copy(call, source, { start: 0, end: object.size }, to);
  const made = await copying().catch((error) => {
    if (given || !hasErrorCode(error, "PRECONDITION_FAILED")) throw error;
    throw new S3Error("OperationAborted", "the object was replaced during the copy");
  });
  await call.exchange.replyXml(
    result("CopyObjectResult", { ...describe(made), ...checksumFields(checksumOf(made)) }),
  );
}

export async function uploadPartCopy(call: Call): Promise<void> {
  const to = await partDestination(call, undefined);
  const source = await findSource(call);
  const span = sourceSpan(call.headers.get("x-amz-copy-source-range"), source.object.size);
  const made = await copy(call, source, span, to);
  await call.exchange.replyXml(
    result("CopyPartResult", { ...describe(made), ...checksumField(checksumOf(made)) }),
  );
}

function describe(made: wire.ObjectInfo): Record<string, string> {
  return { LastModified: timestamp(made.modifiedAtMs), ETag: etagOf(made) };
}

function sourceSpan(range: string | undefined, size: number): Span {
  if (range === undefined) return { start: 0, end: size };
  const [, first, last] = (/^bytes=(\d+)-(\d+)$/.exec(range) ?? []).map(Number);
  refuseUnless(first <= last, "InvalidArgument", "x-amz-copy-source-range is bytes=FIRST-LAST");
  refuseUnless(last < size, "InvalidRange", `the range is not within the source's ${size} bytes`);
  return { start: first, end: last + 1 };
}
