/**
 * UploadPartCopy. A part shares its range of the source as a window. Only when the upload is completed
 * is it known whether the windows fit together; those that do not are then stored as bytes.
 */
import { createHash } from "node:crypto";
import { type FoundObject, Put } from "../../../packages/client/index.js";
import { release } from "../../../packages/memory/index.js";
import {
  isPackable,
  looseWindows,
  messageCodec,
  type wire,
} from "../../../packages/protocol/index.js";
import { ObjectsService } from "../../../packages/rpc/index.js";
import type { Call } from "../call.js";
import { refuseUnless } from "../errors.js";
import { typeOf } from "../hashing/checksums.js";
import { result } from "../xml/writer.js";
import { checksumField, checksumOf, NO_ATTRIBUTES, withDigests } from "./attributes.js";
import {
  copyBytes,
  describeCopy,
  findSource,
  mayShare,
  readSource,
  type Source,
  shareBytes,
  sourceHeaders,
} from "./copy-source.js";
import { encryptionHeaders } from "./encryption.js";
import { partDestination, uploadOf } from "./multipart.js";
import type { Span } from "./ranges.js";
import {
  attributesBy,
  type Destination,
  MAX_PUT_BYTES,
  readSpan,
  SEGMENT_BYTES,
} from "./transfers.js";

/** A range of a source up to this size is read for its MD5. */
const MAX_HASHED_SOURCE_BYTES = 64 << 20;

const answers = messageCodec<FoundObject>("GetObjectResponse");

export async function uploadPartCopy(call: Call): Promise<void> {
  const to = await partDestination(call, undefined);
  const source = await findSource(call, true);
  const facts = { "s3:x-amz-copy-source": `${source.bucket}/${source.key}` };
  call.gate.require({
    bucket: call.bucket,
    key: call.key,
    action: "PutObject",
    provisional: true,
    facts,
  });
  const span = sourceSpan(call.headers.get("x-amz-copy-source-range"), source.object.size);
  call.exchange.setHeaders({
    ...sourceHeaders(call, source),
    ...encryptionHeaders(call, to.encryption),
  });
  const made = (await share(call, source, span, to)) ?? (await copyBytes(call, source, span, to));
  await call.exchange.replyXml(
    result("CopyPartResult", { ...describeCopy(made), ...checksumField(checksumOf(made)) }),
  );
}

function sourceSpan(range: string | undefined, size: number): Span {
  if (range === undefined) return { start: 0, end: size };
  const [, first, last] = (/^bytes=(\d+)-(\d+)$/.exec(range) ?? []).map(Number);
  refuseUnless(first <= last, "InvalidArgument", "x-amz-copy-source-range is bytes=FIRST-LAST");
  refuseUnless(last < size, "InvalidRange", `the range is not within the source's ${size} bytes`);
  return { start: first, end: last + 1 };
}

async function share(
  call: Call,
  source: Source,
  span: Span,
  to: Destination,
): Promise<wire.ObjectInfo | undefined> {
  const { size, encryption } = source.object;
  const fits = size > 0 && !isPackable(size) && span.end - span.start <= MAX_PUT_BYTES;
  if (!fits || encryption || to.encryption || !mayShare(call, source)) return undefined;
  return shareBytes(call, source, span, {
    ...to,
    attributes: await digestsOf(call, source, span, to),
  });
}

async function digestsOf(
  call: Call,
  source: Source,
  span: Span,
  to: Destination,
): Promise<wire.Attributes> {
  const { contentId, size } = source.object;
  const twin = await storedAlike(call, source, span);
  const [etag = "", checksum] = [twin?.attributes?.etag, twin && checksumOf(twin)];
  const hasChecksum =
    checksum && checksum.algorithm === to.algorithm && typeOf(checksum) === "FULL_OBJECT";
  if (/^[0-9a-f]{32}$/.test(etag) && (hasChecksum || !to.algorithm))
    return withDigests(NO_ATTRIBUTES, etag, hasChecksum ? checksum : undefined);
  if (!to.algorithm && size > MAX_HASHED_SOURCE_BYTES) {
    const name = createHash("md5").update(`${contentId} ${span.start} ${span.end}`).digest("hex");
    return withDigests(NO_ATTRIBUTES, name, undefined);
  }
  const { bytes, digests } = readSource(call, source, span);
  const attributes = attributesBy(digests, to);
  for await (const piece of bytes) release(piece);
  return attributes();
}

/** The source, or the part of it, that has exactly these bytes, and so their digests. */
async function storedAlike(
  call: Call,
  { bucket, key, object, found }: Source,
  { start, end }: Span,
): Promise<Pick<wire.Part, "attributes"> | undefined> {
  if (object.parts === 0) return end - start === object.size ? object : undefined;
  let base = 0;
  for (const { firstNumber, count, size } of found.partRuns) {
    const index = (start - base) / size;
    if (
      firstNumber > 0 &&
      size === end - start &&
      Number.isInteger(index) &&
      index >= 0 &&
      index < count
    ) {
      const upload = { bucket, key, uploadId: object.contentId };
      const request = { upload, completed: true, afterNumber: firstNumber + index - 1, limit: 1 };
      // The source may have been replaced meanwhile.
      return (await call.ask(ObjectsService.ListParts, request).catch(() => undefined))?.parts[0];
    }
    base += count * size;
  }
  return undefined;
}

/** Stores as bytes the parts that an object cannot have as windows. Their ETags stay. */
export async function withoutLooseWindows(
  call: Call,
  parts: readonly wire.Part[],
): Promise<wire.Part[]> {
  const { session, operation, bucket, key } = call;
  const stored = new Map<wire.Part, string>();
  for (const loose of looseWindows(parts)) {
    call.exchange.keepAlive();
    const { sourceId, start } = loose.window as wire.Window;
    // The window keeps its source's content, whatever has become of that object and its bucket.
    const source = answers.create({
      object: { contentId: sourceId } as wire.ObjectInfo,
      graceMs: Number.MAX_SAFE_INTEGER,
    });
    const request = {
      ...{ bucket, key, length: loose.size, segmentBytes: SEGMENT_BYTES },
      body: readSpan(call, "", source, { start, end: start + loose.size }),
      part: { uploadId: uploadOf(call).uploadId, number: loose.number },
      attributes: () => loose.attributes ?? NO_ATTRIBUTES,
    };
    stored.set(loose, (await new Put(session, operation, request).run()).contentId);
  }
  return parts.map((part) => ({ ...part, contentId: stored.get(part) ?? part.contentId }));
}
