import type { MetadataStore } from "../../../packages/metadata/index.js";
import type { Logger } from "../../../packages/telemetry/index.js";

const MAX_AGE_MS = 2000;

/** What endangers the metadata store. Its settings and its memory change while it runs. */
export class Hazards {
  readonly #store: MetadataStore;
  readonly #log: Logger;
  #known: string[] = [];
  #reading: { atMs: number; found: Promise<string[]> } | undefined;

  constructor(store: MetadataStore, log: Logger) {
    this.#store = store;
    this.#log = log;
  }

  current(): Promise<string[]> {
    if (!this.#reading || performance.now() - this.#reading.atMs > MAX_AGE_MS) {
      this.#reading = { atMs: performance.now(), found: this.#read() };
    }
    return this.#reading.found;
  }

  async #read(): Promise<string[]> {
    const found = await this.#store.hazards();
    for (const hazard of found) if (!this.#known.includes(hazard)) this.#log.warn(hazard);
    this.#known = found;
    return found;
  }
}
