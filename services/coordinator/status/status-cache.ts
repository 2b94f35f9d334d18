import { RegrowError } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";

/** Well inside Prometheus's default scrape timeout of 10 s. */
const PATIENCE_MS = 3000;

/** However many scrape or watch, the store sees one reading at a time, and failures are kept too. */
export class StatusCache<T = wire.Status> {
  readonly #read: () => Promise<T>;
  #latest: Promise<T> | undefined;
  /** Infinity while a reading is under way. */
  #endedAtMs = 0;

  constructor(read: () => Promise<T>) {
    this.#read = read;
  }

  get(maxAgeMs: number): Promise<T> {
    if (this.#latest && performance.now() - this.#endedAtMs < maxAgeMs) return this.#latest;
    this.#endedAtMs = Infinity;
    const reading = this.#read().finally(() => {
      this.#endedAtMs = performance.now();
    });
    this.#latest = promptly(reading);
    // One that comes late is still good for those who ask next.
    reading.then(
      () => {
        this.#latest = reading;
      },
      () => {},
    );
    return this.#latest;
  }
}

/** Stops waiting for a metadata store that hangs. */
export function promptly<T>(work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const late = (): void =>
      reject(new RegrowError("UNAVAILABLE", "the metadata store does not answer"));
    const timer = setTimeout(late, PATIENCE_MS);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
