import type { MetadataOptions } from "./options.js";
import {
  appendedKey,
  type Batch,
  MAX_ITEMS,
  MAX_KEY_BYTES,
  MAX_VALUE_BYTES,
  MetadataError,
} from "./store.js";

/** Bounds the keys and values of one batch, and the values that one get returns. */
export const MAX_CALL_BYTES = 64 << 20;
/** These two bound the unanswered calls of one open store. */
export const MAX_PENDING_CALLS = 10_000;
export const MAX_PENDING_BYTES = 256 << 20;

export const OPEN_TIMEOUT_MS = 3000;
const DEFAULT_TIMEOUT_MS = 15_000;
const MAX_TIMEOUT_MS = 600_000;

export const READ_TOO_LARGE = `a read may return at most ${MAX_CALL_BYTES} bytes; ask for fewer keys`;
export const NOT_A_COUNTER = "add found a value that is not a safe integer in decimal";
export const COUNTER_OVERFLOW = "the result of an add is not a safe integer";

export function newerLayout(found: string, supported: number): string {
  return `the metadata has layout ${found}, and this release reads layout ${supported}; upgrade regrow`;
}

export function callTimeoutMs({ timeoutMs = DEFAULT_TIMEOUT_MS }: MetadataOptions): number {
  if (timeoutMs >= 1 && timeoutMs <= MAX_TIMEOUT_MS) return timeoutMs;
  throw new MetadataError(`timeoutMs must be from 1 to ${MAX_TIMEOUT_MS}, not ${timeoutMs}`);
}

// Each check returns the number of bytes that the call holds while it waits.

export function checkKeys(keys: readonly Buffer[]): number {
  checkCount("the number of keys in a get", keys.length);
  return keys.reduce((bytes, key) => bytes + checkKey(key), 0);
}

export function checkRange(start: Buffer, end: Buffer, limit: number): number {
  checkCount("the limit of a range", limit);
  return checkBound(start) + checkBound(end);
}

export function checkBatch({ conditions, changes }: Batch): number {
  checkCount("the number of conditions and changes in a batch", conditions.length + changes.length);
  let bytes = 0;
  for (const condition of conditions) {
    if (condition.kind === "empty") {
      bytes += checkBound(condition.start) + checkBound(condition.end);
      continue;
    }
    bytes += checkKey(condition.key);
    if (condition.value !== undefined) bytes += checkValue(condition.value);
  }
  for (const change of changes) {
    bytes += checkKey(change.key);
    if (change.kind === "append") checkKey(appendedKey(change.key, 0));
    if (change.kind === "put" || change.kind === "append") bytes += checkValue(change.value);
    if (change.kind === "add" && !Number.isSafeInteger(change.amount)) {
      throw new MetadataError(`the amount of an add must be a safe integer, not ${change.amount}`);
    }
  }
  if (bytes > MAX_CALL_BYTES) {
    throw new MetadataError(`a batch may hold at most ${MAX_CALL_BYTES} bytes, not ${bytes}`);
  }
  return bytes;
}

function checkKey(key: Buffer): number {
  return checkLength("key", key, 1, MAX_KEY_BYTES);
}

function checkValue(value: Buffer): number {
  return checkLength("value", value, 0, MAX_VALUE_BYTES);
}

/** A bound may be one byte longer than a key, so that a listing can resume after any key. */
function checkBound(bound: Buffer): number {
  return checkLength("range bound", bound, 0, MAX_KEY_BYTES + 1);
}

function checkLength(what: string, bytes: Buffer, least: number, most: number): number {
  if (!Buffer.isBuffer(bytes)) throw new MetadataError(`a ${what} must be a Buffer`);
  if (bytes.length < least || bytes.length > most) {
    throw new MetadataError(`a ${what} must have ${least} to ${most} bytes, not ${bytes.length}`);
  }
  return bytes.length;
}

function checkCount(what: string, count: number): void {
  if (!Number.isInteger(count) || count < 0 || count > MAX_ITEMS) {
    throw new MetadataError(`${what} must be from 0 to ${MAX_ITEMS}, not ${count}`);
  }
}
