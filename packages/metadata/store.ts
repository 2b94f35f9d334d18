/**
 * An ordered key-value store with atomic conditional batches. Keys are 1 to MAX_KEY_BYTES
 * arbitrary bytes, in unsigned byte order. Every read sees every batch that was acknowledged
 * before it began, by any process.
 *
 * Keys that begin with "#", and the key "+", are for counters and a log that unrelated batches
 * share. No batch waits for another over an add or append to them. In return, a read may see such a
 * change later than the rest of its batch, until that is acknowledged, and the change is not checked
 * for overflow. An append always comes after those of the batches that its own depends on.
 */
export interface MetadataStore {
  /** The values of these keys, in order, all from one instant. */
  get(keys: readonly Buffer[]): Promise<(Buffer | undefined)[]>;
  /**
   * Up to `limit` entries with `start <= key < end`, ascending, all from one instant. It also ends
   * once their values come to RANGE_BYTES, so only `mayContinue` tells whether there could be more.
   */
  range(start: Buffer, end: Buffer, limit: number): Promise<Entry[]>;
  /**
   * Applies all changes, in order, if every condition holds, and otherwise none. Resolves to true
   * once the batch is durable, and to false if a condition failed. After a rejection with
   * `outcomeUnknown`, the batch may or may not have been applied.
   */
  commit(batch: Batch): Promise<boolean>;
  /** The number of batches applied so far. It goes back only if the store has lost writes. */
  sequence(): Promise<number>;
  incidents(): Incidents;
  /** One sentence for each thing that endangers acknowledged data, or that makes puts fail. */
  hazards(): Promise<string[]>;
  /** Only Redis has them. */
  serverFigures(): Promise<ServerFigures | undefined>;
  close(): Promise<void>;
}

/** What has happened to one open store so far. Each count only grows. */
export interface Incidents {
  /** What was read before one of these may be from another server than what is read after it. */
  readonly reconnects: number;
  /** The times that `sequence` has found acknowledged batches missing, even if its number has not gone back. */
  readonly losses: number;
}

/** Of the Redis primary. A figure that does not apply, or that Redis will not tell, is absent. */
export interface ServerFigures {
  readonly memoryBytes?: number;
  readonly maxMemoryBytes?: number;
  /** Under Sentinel: the replicas that follow the primary, and how many should. */
  readonly replicas?: number;
  readonly replicasWanted?: number;
}

export interface Entry {
  readonly key: Buffer;
  readonly value: Buffer;
}

export interface Batch {
  readonly conditions: readonly Condition[];
  readonly changes: readonly Change[];
  /** Applied even when the store is full, as the batches that make room must be. */
  readonly essential?: boolean;
}

export type Condition =
  /** The key has exactly this value; `undefined` means that it is absent. */
  | { readonly kind: "equals"; readonly key: Buffer; readonly value: Buffer | undefined }
  /**
   * No key lies in `start <= key < end`. A batch that puts a key there at the same time is sure to be
   * seen only if the two batches name a common key or range, and one of them changes or claims it.
   */
  | { readonly kind: "empty"; readonly start: Buffer; readonly end: Buffer };

export type Change =
  | { readonly kind: "put"; readonly key: Buffer; readonly value: Buffer }
  | { readonly kind: "delete"; readonly key: Buffer }
  /** Adds to a safe integer stored as decimal text. Absent reads as 0, and a result of 0 deletes. */
  | { readonly kind: "add"; readonly key: Buffer; readonly amount: number }
  /** Adds 1 to the counter at `key`, and puts the value at `appendedKey(key, the new count)`. */
  | { readonly kind: "append"; readonly key: Buffer; readonly value: Buffer };

export const APPEND_DIGITS = 16;

export function appendedKey(key: Buffer, count: number): Buffer {
  return Buffer.concat([key, Buffer.from(String(count).padStart(APPEND_DIGITS, "0"))]);
}

export const MAX_KEY_BYTES = 1500;
export const MAX_VALUE_BYTES = 1 << 20;
/** Bounds the keys of a get, the limit of a range, and a batch's conditions plus changes. */
export const MAX_ITEMS = 10_000;

export const RANGE_BYTES = 4 << 20;

/** Whether a range was ended by its limit or by RANGE_BYTES, and not by a lack of keys. */
export function mayContinue(entries: readonly { value: Buffer }[], limit: number): boolean {
  const bytes = entries.reduce((sum, { value }) => sum + value.length, 0);
  return entries.length >= limit || bytes >= RANGE_BYTES;
}

export class MetadataError extends Error {
  override readonly name = "MetadataError";
  readonly outcomeUnknown: boolean;
  /** The store is away or busy, so the same call may succeed later with no setting changed. */
  readonly transient: boolean;

  constructor(
    message: string,
    options: { cause?: unknown; outcomeUnknown?: boolean; transient?: boolean } = {},
  ) {
    super(message, { cause: options.cause });
    this.outcomeUnknown = options.outcomeUnknown ?? false;
    this.transient = options.transient ?? false;
  }
}
