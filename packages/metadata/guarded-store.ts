import {
  checkBatch,
  checkKeys,
  checkRange,
  MAX_PENDING_BYTES,
  MAX_PENDING_CALLS,
} from "./limits.js";
import {
  type Batch,
  type Entry,
  type Incidents,
  MetadataError,
  type MetadataStore,
  type ServerFigures,
} from "./store.js";

/** Applies the same limits in front of every backend, and lets calls finish before it closes. */
export class GuardedStore implements MetadataStore {
  readonly #backend: MetadataStore;
  readonly #pending = new Set<Promise<unknown>>();
  #pendingBytes = 0;
  #closing: Promise<void> | undefined;

  constructor(backend: MetadataStore) {
    this.#backend = backend;
  }

  async get(keys: readonly Buffer[]): Promise<(Buffer | undefined)[]> {
    return this.#admit(checkKeys(keys), () => this.#backend.get(keys));
  }

  async range(start: Buffer, end: Buffer, limit: number): Promise<Entry[]> {
    return this.#admit(checkRange(start, end, limit), () => this.#backend.range(start, end, limit));
  }

  async commit(batch: Batch): Promise<boolean> {
    return this.#admit(checkBatch(batch), () => this.#backend.commit(batch));
  }

  sequence(): Promise<number> {
    return this.#admit(0, () => this.#backend.sequence());
  }

  incidents(): Incidents {
    return this.#backend.incidents();
  }

  hazards(): Promise<string[]> {
    return this.#admit(0, () => this.#backend.hazards());
  }

  serverFigures(): Promise<ServerFigures | undefined> {
    return this.#admit(0, () => this.#backend.serverFigures());
  }

  close(): Promise<void> {
    this.#closing ??= Promise.allSettled(this.#pending).then(() => this.#backend.close());
    return this.#closing;
  }

  async #admit<T>(bytes: number, start: () => Promise<T>): Promise<T> {
    if (this.#closing !== undefined) throw new MetadataError("the metadata store is closed");
    if (this.#pending.size >= MAX_PENDING_CALLS || this.#pendingBytes + bytes > MAX_PENDING_BYTES) {
      throw new MetadataError(
        `the metadata store is overloaded: ${this.#pending.size} calls with ` +
          `${this.#pendingBytes} bytes are waiting`,
      );
    }
    const call = start();
    this.#pending.add(call);
    this.#pendingBytes += bytes;
    try {
      return await call;
    } finally {
      this.#pending.delete(call);
      this.#pendingBytes -= bytes;
    }
  }
}
