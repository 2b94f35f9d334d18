/** What making an AWS Signature Version 4 has in common with checking one. */
import { createHmac } from "node:crypto";
import { LRUCache } from "lru-cache";

const CACHED_SIGNING_KEYS = 1000;

/** A client signs all of a day's requests with one key, which takes four HMACs to derive. */
const signingKeys = new LRUCache<string, Buffer>({ max: CACHED_SIGNING_KEYS });

export function signingKey(scope: string, secret: string): Buffer {
  const name = `${scope} ${secret}`;
  let key = signingKeys.get(name);
  if (!key) {
    key = scope.split("/").reduce<Buffer>(hmac, Buffer.from(`AWS4${secret}`));
    signingKeys.set(name, key);
  }
  return key;
}

export function hmac(key: Buffer, text: string): Buffer {
  return createHmac("sha256", key).update(text).digest();
}

/** As 20130524T000000Z. */
export function formatTime(ms: number): string {
  return new Date(ms).toISOString().replace(/[-:]|\.\d+/g, "");
}

/** Leaves only RFC 3986's unreserved characters, as signatures require. */
export function encodeUri(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

export function encodePath(text: string): string {
  return encodeUri(text).replaceAll("%2F", "/");
}
