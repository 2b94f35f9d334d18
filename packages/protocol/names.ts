/** The rules for what users and peers may name. Both ends of a call check them. */
import { randomFillSync } from "node:crypto";
import { RegrowError, requireArgument } from "../errors/index.js";
import type { ChunkRef } from "./generated/index.js";

export const MAX_KEY_BYTES = 1024;
export const MAX_SEGMENT_BYTES = 64 << 20;

const ID_BYTES = {
  content: 16,
  segment: 16,
  bucket: 16,
  cluster: 8,
  job: 8,
  placement: 8,
  node: 6,
};
type IdKind = keyof typeof ID_BYTES;

/** Asking for random bytes costs the same for one id as for a hundred. */
const randomness = Buffer.alloc(2048);
let unusedBytes = 0;

export function newId(kind: IdKind): string {
  if (unusedBytes < ID_BYTES[kind]) unusedBytes = randomFillSync(randomness).length;
  unusedBytes -= ID_BYTES[kind];
  return randomness.toString("hex", unusedBytes, unusedBytes + ID_BYTES[kind]);
}

export function isId(kind: IdKind, id: string): boolean {
  return id.length === 2 * ID_BYTES[kind] && /^[0-9a-f]+$/.test(id);
}

export function checkId(kind: IdKind, id: string): string {
  requireArgument(isId(kind, id), `a ${kind} id is ${2 * ID_BYTES[kind]} lower-case hex digits`);
  return id;
}

export function checkChunkRef(chunk: ChunkRef | null): ChunkRef {
  requireArgument(chunk, "the request names no chunk");
  checkId("segment", chunk.segmentId);
  checkId("placement", chunk.placementId);
  return chunk;
}

export function chunkName({ segmentId, index, placementId }: ChunkRef): string {
  return `${segmentId}.${index}.${placementId}`;
}

export function parseChunkName(name: string): ChunkRef | undefined {
  const [, segmentId, index, placementId] = /^(\w+)\.(0|[1-9]\d{0,4})\.(\w+)$/.exec(name) ?? [];
  const valid = segmentId && isId("segment", segmentId) && isId("placement", placementId);
  return valid ? { segmentId, index: Number(index), placementId } : undefined;
}

export function checkBucketName(name: string): string {
  if (typeof name === "string" && /^[a-z0-9][a-z0-9._-]{0,62}$/.test(name)) return name;
  throw new RegrowError(
    "INVALID_ARGUMENT",
    `${quote(name)} is not a bucket name: use 1 to 63 of a-z, 0-9, ".", "_" and "-", starting with a letter or digit`,
  );
}

/** For a key, a prefix, or a place to start listing. */
export function checkKeyText(text: string, what: string): string {
  requireArgument(typeof text === "string", `a ${what} must be a string`);
  requireArgument(text.isWellFormed(), `a ${what} must be valid Unicode, without lone surrogates`);
  const bytes = Buffer.byteLength(text);
  requireArgument(
    bytes <= MAX_KEY_BYTES,
    `a ${what} has at most ${MAX_KEY_BYTES} UTF-8 bytes, and this has ${bytes}`,
  );
  return text;
}

export function checkKey(key: string): string {
  requireArgument(checkKeyText(key, "key") !== "", "a key cannot be empty");
  return key;
}

export function isAddress(address: string): boolean {
  const port = /^(?:[\w.-]{1,253}|\[[0-9a-f:.]{2,45}\]):(\d{1,5})$/i.exec(address)?.[1];
  return port !== undefined && Number(port) <= 65_535;
}

/** A user's text, safe to put in a one-line message on a terminal. */
export function quote(text: string): string {
  return JSON.stringify(String(text)).replace(
    /[\u007f-\u009f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function objectName(bucket: string, key: string): string {
  return quote(`${bucket}/${key}`);
}

export function conditionFailed(bucket: string, key: string): RegrowError {
  const text = `${objectName(bucket, key)} is not as the put requires`;
  return new RegrowError("PRECONDITION_FAILED", text);
}

/** Nothing is listed after it, so an agent asks for that to learn quickly whether it is heard. */
export const LAST_SEGMENT_ID = "f".repeat(32);
