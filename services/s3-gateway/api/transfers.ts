/** How the gateway reads and stores an object's bytes. */
import { openBody, Put } from "../../../packages/client/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Call } from "../call.js";
import type { Algorithm } from "../hashing/checksums.js";
import type { Digests } from "../hashing/digests.js";
import { withDigests } from "./attributes.js";
import type { Span } from "./ranges.js";

/** S3's limit on one put, one part and one copy. */
export const MAX_PUT_BYTES = 5 * 2 ** 30;
const SEGMENT_BYTES = 8 << 20;

/** Each piece is the caller's own. */
export function readSpan(
  { session, exchange }: Call,
  bucket: string,
  found: wire.GetObjectResponse,
  { start, end }: Span,
): AsyncIterable<Buffer> {
  return openBody(session, session.begin(exchange.signal), bucket, found, { start, end });
}

export interface Destination extends Pick<wire.CommitObjectRequestInput, "condition" | "part"> {
  readonly attributes: wire.Attributes;
  /** Of the checksum to keep with it. */
  readonly algorithm: Algorithm | undefined;
}

/** `digests` has ended by the time the bytes do. An ETag in the attributes saves working out the MD5. */
export function store(
  { session, operation, bucket, key }: Call,
  body: AsyncIterable<Buffer>,
  digests: Digests,
  { attributes, algorithm, condition, part }: Destination,
): Promise<wire.ObjectInfo> {
  if (!attributes.etag) digests.want("MD5");
  digests.want(algorithm);
  const commit = () => {
    const etag = attributes.etag || digests.result("MD5", "hex");
    const checksum = algorithm && { algorithm, value: digests.result(algorithm, "base64") };
    return { attributes: withDigests(attributes, etag, checksum), condition, part };
  };
  const stream = { body, length: digests.length, segmentBytes: SEGMENT_BYTES };
  return new Put(session, operation, { bucket, key, commit, ...stream }).run();
}
