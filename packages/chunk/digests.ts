/** The digest table: the SHA-256 of each stripe's data, and then of each chunk's symbols. */

import { createHash, type Hash } from "node:crypto";
import { sha256, startDigests } from "../hashes/index.js";
import { DIGEST_BYTES, type Geometry } from "./geometry.js";
import { encodeHeader } from "./header.js";

export function startDigest(): Hash {
  return createHash("sha256");
}

export function digest(bytes: Uint8Array): Buffer {
  return sha256(bytes);
}

/** Below this, waiting for company costs more than it saves. */
const PAIRED_BYTES = 256 << 10;

let waiting: { bytes: Uint8Array; resolve(digest: Buffer): void } | undefined;

/** Two digests take the time of one, so a long one waits a turn of the event loop for another. */
export async function digestSoon(bytes: Uint8Array): Promise<Buffer> {
  if (bytes.length < PAIRED_BYTES) return digest(bytes);
  const other = waiting;
  waiting = undefined;
  if (other) {
    const digests = startDigests(2);
    digests.update([other.bytes, bytes]);
    other.resolve(digests.take(0));
    return digests.take(1);
  }
  return new Promise((resolve) => {
    const own = { bytes, resolve };
    waiting = own;
    setImmediate(() => {
      if (waiting !== own) return;
      waiting = undefined;
      resolve(digest(bytes));
    });
  });
}

export function stripeDigest(table: Buffer, stripe: number): Buffer {
  return table.subarray(stripe * DIGEST_BYTES, (stripe + 1) * DIGEST_BYTES);
}

export function chunkDigest(table: Buffer, geometry: Geometry, chunk: number): Buffer {
  return stripeDigest(table, geometry.stripeCount + chunk);
}

/** What metadata keeps. It binds the table to the segment and its layout. */
export function tableRoot(segmentId: Buffer, { layout }: Geometry, table: Buffer): Buffer {
  const header = encodeHeader({ segmentId, index: 0, layout, codeState: new Uint8Array() });
  return sha256(Buffer.concat([header, table]));
}
