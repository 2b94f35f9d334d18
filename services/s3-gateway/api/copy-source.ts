/** The source of a copy, and the two ways to copy it: by sharing its bytes, and by reading them. */
import type { FoundObject } from "../../../packages/client/index.js";
import { hasErrorCode } from "../../../packages/errors/index.js";
import { isPackable, newId, type wire } from "../../../packages/protocol/index.js";
import { ObjectsService } from "../../../packages/rpc/index.js";
import { type Call, checkObjectName } from "../call.js";
import { refuseUnless, S3Error } from "../errors.js";
import { Digests } from "../hashing/digests.js";
import type { Headers } from "../http/exchange.js";
import { decodeUri, splitOnce } from "../http/target.js";
import { timestamp } from "../xml/writer.js";
import { etagOf } from "./attributes.js";
import { isWanted, preconditionFailed } from "./conditions.js";
import { unlocked } from "./encryption.js";
import { findVersion, type Named, shownVersionId } from "./finding.js";
import type { Span } from "./ranges.js";
import { type Destination, MAX_PUT_BYTES, readSpan, store } from "./transfers.js";

export interface Source extends Named {
  readonly found: FoundObject;
  readonly object: wire.ObjectInfo;
}

export async function findSource(call: Call, withParts = false): Promise<Source> {
  const [path, query] = splitOnce(call.headers.get("x-amz-copy-source") ?? "", "?");
  const [bucket, key] = splitOnce(decodeUri(path).replace(/^\//, ""), "/");
  refuseUnless(
    bucket && key && (query === undefined || query.startsWith("versionId=")),
    "InvalidArgument",
    "x-amz-copy-source must be BUCKET/KEY, percent-encoded",
  );
  const named = { bucket, key, versionId: query?.slice("versionId=".length) };
  checkObjectName(key, named.versionId);
  await call.gate.enter({ ...named, action: "GetObject", provisional: true });
  const found = await findVersion(
    call,
    { action: "GetObject" },
    { withKey: true, withParts },
    named,
  ).catch((error) => {
    if (error.code !== "MethodNotAllowed") throw error;
    throw new S3Error("InvalidRequest", "the source of a copy cannot be a delete marker");
  });
  const { object } = found;
  object.encryption = unlocked(call, object.encryption, true);
  if (!isWanted(call, object, "x-amz-copy-source-"))
    throw preconditionFailed("x-amz-copy-source-If-None-Match or -If-Modified-Since");
  return { ...named, found, object };
}

export function sourceHeaders({ gate }: Call, { bucket, object }: Source): Headers {
  return {
    "x-amz-copy-source-version-id": shownVersionId(gate.stateOf(bucket).access.rules, object),
  };
}

export function describeCopy(made: wire.ObjectInfo): Record<string, string> {
  return { LastModified: timestamp(made.modifiedAtMs), ETag: etagOf(made) };
}

/** The span's bytes, which pass through the digests. */
export function readSource(
  call: Call,
  { bucket, found }: Source,
  span: Span,
): { bytes: AsyncIterable<Buffer>; digests: Digests } {
  const length = span.end - span.start;
  refuseUnless(
    length <= MAX_PUT_BYTES,
    "InvalidRequest",
    `one request copies at most ${MAX_PUT_BYTES} bytes: copy it in parts`,
  );
  call.exchange.keepAlive();
  const digests = new Digests(call.gateway.hashing, length, call.exchange.signal);
  async function* read(): AsyncGenerator<Buffer, void> {
    for await (const piece of readSpan(call, bucket, found, span)) {
      await digests.update(piece);
      yield piece;
    }
    await digests.end();
    await call.gate.judgeAgain();
  }
  return { bytes: read(), digests };
}

export function copyBytes(
  call: Call,
  source: Source,
  span: Span,
  to: Destination,
): Promise<wire.ObjectInfo> {
  const { bytes, digests } = readSource(call, source, span);
  return store(call, bytes, digests, to);
}

/** A small object is in a pack, which no other bucket may share. */
export function mayShare({ bucket: own }: Call, { bucket, found, object }: Source): boolean {
  return found.shareable && (bucket === own || (object.size > 0 && !isPackable(object.size)));
}

/** Undefined if the coordinator finds that the bytes cannot be shared. */
export async function shareBytes(
  call: Call,
  { bucket, key, object }: Source,
  { start, end }: Span,
  { attributes, condition, part, rules, encryption }: Destination,
): Promise<wire.ObjectInfo | undefined> {
  const named = { bucket: call.bucket, key: call.key, contentId: newId("content") };
  await call.ask(ObjectsService.OpenEmptyUpload, named);
  const commit = {
    ...{ ...named, size: end - start, attributes, condition, part, rules },
    encryption: encryption && { customer: encryption.customer },
    source: { bucket, key, contentId: object.contentId, start },
  };
  return call.ask(ObjectsService.CommitObject, commit).catch((error) => {
    call.session.notify(ObjectsService.AbortUpload, named, call.operation);
    // If the source has been replaced, the version that was found can still be read.
    if (hasErrorCode(error, "CONFLICT")) return undefined;
    throw error;
  });
}
