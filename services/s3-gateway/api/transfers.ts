/** How the gateway reads and stores an object's bytes. */
import { createHmac } from "node:crypto";
import {
  type FoundObject,
  openBody,
  Put,
  type PutRequest,
} from "../../../packages/client/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Call } from "../call.js";
import type { Algorithm } from "../hashing/checksums.js";
import type { Digests } from "../hashing/digests.js";
import { withDigests } from "./attributes.js";
import type { Span } from "./ranges.js";

/** S3's limit on one put, one part and one copy. */
export const MAX_PUT_BYTES = 5 * 2 ** 30;
export const SEGMENT_BYTES = 8 << 20;

/** Each piece is the caller's own. */
export function readSpan(
  { session, exchange }: Call,
  bucket: string,
  found: FoundObject,
  { start, end }: Span,
): AsyncIterable<Buffer> {
  return openBody(session, session.begin(exchange.signal), bucket, found, {
    start,
    end,
    iterated: true,
  });
}

export interface Destination extends Pick<PutRequest, "condition" | "part" | "rules"> {
  readonly attributes: wire.Attributes;
  /** Of the checksum to keep with it. */
  readonly algorithm: Algorithm | undefined;
  readonly encryption: wire.Encryption | null;
}

/** Call it before the first byte, and what it returns after the last. An ETag that is given saves the MD5. */
export function attributesBy(
  digests: Digests,
  { attributes, algorithm, encryption }: Destination,
): () => wire.Attributes {
  if (!attributes.etag) digests.want("MD5");
  digests.want(algorithm);
  return () => {
    let etag = attributes.etag || digests.result("MD5", "hex");
    // As in S3, whoever lacks a customer's key cannot test a guess at the bytes against the ETag.
    if (encryption?.customer)
      etag = createHmac("sha256", encryption.key).update(etag).digest("hex").slice(0, 32);
    const checksum = algorithm && { algorithm, value: digests.result(algorithm, "base64") };
    return withDigests(attributes, etag, checksum);
  };
}

/** `digests` has ended by the time the bytes do. */
export function store(
  { session, operation, bucket, key }: Call,
  body: AsyncIterable<Buffer>,
  digests: Digests,
  to: Destination,
): Promise<wire.ObjectInfo> {
  const stream = { body, length: digests.length, segmentBytes: SEGMENT_BYTES };
  return new Put(session, operation, {
    ...to,
    bucket,
    key,
    attributes: attributesBy(digests, to),
    ...stream,
  }).run();
}
