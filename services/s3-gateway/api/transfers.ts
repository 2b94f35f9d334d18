/** The memory that moving an object takes, and how the gateway reads and stores bytes. */
import { openBody, Put, type sdk } from "../../../packages/client/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { GatedCutter, sendingMemory, UNGATED_BYTES } from "../body/gated-cutter.js";
import type { Call } from "../call.js";
import type { Algorithm } from "../hashing/checksums.js";
import { type Digests, hashingMemory } from "../hashing/digests.js";
import { withDigests } from "./attributes.js";
import type { Span } from "./ranges.js";

/** S3's limit on one put, one part and one copy. */
export const MAX_PUT_BYTES = 5 * 2 ** 30;
const SEGMENT_BYTES = 8 << 20;
/** A stripe being fetched, with its messages; one that waits; and one being sent. */
const READING_BYTES = 20 << 20;
/** Fetching further ahead takes about twice that, so it stops once this share is reserved. */
const CROWDED_SHARE = 0.4;
/** What any transfer costs in calls and sockets' buffers. */
const BASE_BYTES = 128 << 10;

export function downloadMemory(length: number): number {
  return BASE_BYTES + Math.min(2 * length, READING_BYTES);
}

/** One segment is read while the one before it is sent. */
export function uploadMemory(length = MAX_PUT_BYTES): number {
  return (
    Math.min(BASE_BYTES + length, 2 * SEGMENT_BYTES) +
    Math.min(sendingMemory(length), UNGATED_BYTES) +
    hashingMemory(length)
  );
}

export function readSpan(
  { session, exchange, gateway }: Call,
  bucket: string,
  found: wire.GetObjectResponse,
  { start, end }: Span,
): AsyncIterable<Buffer> {
  const isCrowded = (): boolean => gateway.limits.large.usedShare > CROWDED_SHARE;
  const options = { start, end, isCrowded };
  return openBody(session, session.begin(exchange.signal), bucket, found, options);
}

export interface Destination extends Pick<wire.CommitObjectRequestInput, "condition" | "part"> {
  readonly attributes: wire.Attributes;
  /** Of the checksum to keep with it. */
  readonly algorithm: Algorithm | undefined;
}

/** `digests` has ended by the time the bytes do. An ETag in the attributes saves working out the MD5. */
export async function store(
  { session, operation, bucket, key, gateway }: Call,
  bytes: AsyncIterable<Buffer>,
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
  const cutter = new GatedCutter(bytes, SEGMENT_BYTES, gateway.sending, operation.signal);
  const onProgress = ({ bytes }: sdk.Progress): void => cutter.sent(bytes);
  try {
    return await new Put(session, operation, { bucket, key, commit, onProgress }, cutter).run();
  } finally {
    cutter.close();
  }
}
