/** Tells whether an embedded store has room to grow, and what else has kept it from writing. */
import { dirname } from "node:path";
import { type Space, spaceMeter } from "../files/index.js";

/**
 * This much, or a fortieth of a small disk, is kept for deletes and heartbeats. It is less
 * than a storage node keeps, so a node that shares the disk fills up first.
 */
const RESERVE_BYTES = 64 << 20;
const MAX_AGE_MS = 250;
/** Small batches may succeed in unused pages while the file cannot grow, so they prove no recovery. */
const FAILURE_LIFE_MS = 60_000;

export class Room {
  readonly #file: string;
  readonly #space: () => Promise<Space>;
  #measured: { atMs: number; full: Promise<boolean> } | undefined;
  #failure: { atMs: number; text: string } | undefined;

  constructor(file: string) {
    this.#file = file;
    this.#space = spaceMeter(dirname(file));
  }

  get fullText(): string {
    return `The disk of ${this.#file} is full, so the metadata takes no puts; free space there.`;
  }

  isFull(): Promise<boolean> {
    if (!this.#measured || performance.now() - this.#measured.atMs > MAX_AGE_MS) {
      // A file that has gone is reported by the store's own calls.
      this.#measured = { atMs: performance.now(), full: this.#measure().catch(() => false) };
    }
    return this.#measured.full;
  }

  /** Returns what to tell the caller. LMDB reports a write that a full disk cut short as EIO. */
  async explainFailure(reason: string): Promise<string> {
    this.#measured = undefined;
    if (await this.isFull()) return "its disk is full";
    const text = `A write to ${this.#file} has failed in the last minute: ${reason}.`;
    this.#failure = { atMs: performance.now(), text };
    return reason;
  }

  async hazards(): Promise<string[]> {
    if (await this.isFull()) return [this.fullText];
    const failure = this.#failure;
    return failure && performance.now() - failure.atMs < FAILURE_LIFE_MS ? [failure.text] : [];
  }

  /** The file's unused pages do not count: they may be too scattered for a large record. */
  async #measure(): Promise<boolean> {
    const { freeBytes, totalBytes } = await this.#space();
    return freeBytes < Math.min(RESERVE_BYTES, totalBytes / 40);
  }
}
