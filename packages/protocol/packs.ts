/** The bounds on packs. Both ends of a call check them. */
import type { Attributes } from "./generated/index.js";
import { messageCodec } from "./schema.js";

/** An object of this size or more gains too little from a pack: 1% of its space. */
const PACK_BELOW_BYTES = 1 << 20;
/** Of the puts that share one commit. Their records must fit in one entry of the journal. */
export const MAX_SHARED_PUTS = 256;
export const MAX_SHARED_TEXT_BYTES = 128 << 10;
/** The placement of a stand-in's chunks, which are on no disk. */
export const STAND_IN_PLACEMENT = "0".repeat(16);

const attributeCodec = messageCodec<Attributes>("Attributes");

export function isPackable(size: number): boolean {
  return size > 0 && size < PACK_BELOW_BYTES;
}

/** What a put counts towards MAX_SHARED_TEXT_BYTES. */
export function textBytes(key: string, attributes: Attributes | null): number {
  return Buffer.byteLength(key) + attributeCodec.encode(attributes ?? {}).length;
}
