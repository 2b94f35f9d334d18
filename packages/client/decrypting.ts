import { decryptSpan } from "../encryption/index.js";
import { release } from "../memory/index.js";
import type { Steps } from "./object-body.js";

/** The plain steps of a span, from the steps of the stored span that holds it. */
export function decrypting(stored: Steps, ...how: Parameters<typeof decryptSpan>): Steps {
  const decrypt = decryptSpan(...how);
  return {
    async next() {
      for (let step = await stored.next(); step; step = await stored.next()) {
        const blocks = decrypt(step);
        release(step);
        if (blocks.length > 0) return Buffer.concat(blocks);
      }
      return undefined;
    },
    close: () => stored.close(),
  };
}
