import { LRUCache } from "lru-cache";

/**
 * No request goes by rules whose reading began longer ago than this. Whoever changes rules waits
 * that long before it answers, so a change holds everywhere by the time that it is acknowledged.
 */
export const RULES_LEASE_MS = 250;
const CACHED_BUCKETS = 256;

interface Entry<T> {
  readonly beganAtMs: number;
  readonly reading: Promise<T>;
  last: T | undefined;
}

export class RulesCache<T> {
  readonly #entries = new LRUCache<string, Entry<T>>({ max: CACHED_BUCKETS });
  readonly #read: (bucket: string, last: T | undefined) => Promise<T>;

  /** `last` is what was read before, which may serve again. A failure is not kept. */
  constructor(read: (bucket: string, last: T | undefined) => Promise<T>) {
    this.#read = read;
  }

  of(bucket: string): Promise<T> {
    const [known, beganAtMs] = [this.#entries.get(bucket), performance.now()];
    if (known && beganAtMs - known.beganAtMs < RULES_LEASE_MS) return known.reading;
    const entry = { beganAtMs, reading: this.#read(bucket, known?.last), last: known?.last };
    this.#entries.set(bucket, entry);
    entry.reading.then(
      (value) => {
        entry.last = value;
      },
      () => this.#entries.peek(bucket) === entry && this.forget(bucket),
    );
    return entry.reading;
  }

  forget(bucket: string): void {
    this.#entries.delete(bucket);
  }
}
