import { sha256 } from "../hashes/index.js";

const BLOCK_BYTES = 64;
const [INNER_PAD, OUTER_PAD] = [0x36, 0x5c];

/**
 * HMAC-SHA-256 (RFC 2104) in hex, under one key. Every chunk's ticket is signed and checked with it,
 * and `createHmac` sets its key and its algorithm up again each time, which costs more than the sum.
 */
export function hmacUnder(secret: string): (text: string) => string {
  const key = Buffer.from(secret);
  const block = Buffer.concat([key.length > BLOCK_BYTES ? sha256(key) : key], BLOCK_BYTES);
  const [inner, outer] = [INNER_PAD, OUTER_PAD].map((pad) => block.map((byte) => byte ^ pad));
  return (text) => {
    const sum = sha256(Buffer.concat([inner, Buffer.from(text)]));
    return sha256(Buffer.concat([outer, sum])).toString("hex");
  };
}
