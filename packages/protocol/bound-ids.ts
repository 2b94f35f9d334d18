/**
 * Callers choose content ids, and a content's records keep others from taking its id. A small object
 * that is folded into one key has no such record. So its id is _bound_ to its bucket and key: anyone
 * can tell that an id is a bound one, and a coordinator gives it only to a put of that very key.
 */
import { createHash } from "node:crypto";

/** In hex digits. The other 10 are a check, which a random id passes once in 10¹² times. */
const BODY_DIGITS = 22;
const ID_DIGITS = 32;

const hexDigest = (text: string): string => createHash("sha256").update(text).digest("hex");
const withCheck = (body: string): string => (body + hexDigest(body)).slice(0, ID_DIGITS);

/** `seed` is a random content id. */
export function boundContentId(bucket: string, key: string, seed: string): string {
  return withCheck(hexDigest(JSON.stringify([bucket, key, seed])).slice(0, BODY_DIGITS));
}

export function isBoundId(contentId: string): boolean {
  return contentId === withCheck(contentId.slice(0, BODY_DIGITS));
}
