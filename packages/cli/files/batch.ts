/** Works on many files or objects at once, within bounds, and goes on past those that fail. */
import { explain } from "../failure.js";
import { note } from "../output.js";
import { type ProgressLine, withProgress } from "../progress.js";

/** Many small puts at a time make large packs. */
const FILES_AT_ONCE = 128;
const BYTES_AT_ONCE = 16 << 20;
/** Files larger than this go one at a time, since each holds two segments in memory. */
const SMALL_BYTES = 4 << 20;
/** After one of these, the other files would fare no better. */
const HOPELESS = [
  "NO_SUCH_BUCKET",
  "UNAUTHENTICATED",
  "PERMISSION_DENIED",
  "NEEDS_RECOVERY",
  "NOT_ENOUGH_NODES",
  "UNAVAILABLE",
  "ENOSPC",
  "EPIPE",
];

const MAX_REFUSALS_IN_A_ROW = 20;

export interface Totals {
  objects: number;
  bytes: number;
}

/** Resolves to the bytes that it moved, or to undefined if there was nothing to do. */
type Work = () => Promise<number | undefined>;

export class Batch {
  readonly totals: Totals = { objects: 0, bytes: 0 };
  failures = 0;
  readonly #signal: AbortSignal;
  readonly #line: ProgressLine;
  readonly #running = new Set<Promise<unknown>>();
  #runningBytes = 0;
  #lastLarge: Promise<unknown> | undefined;
  #hopeless: unknown;
  #refusals = 0;

  private constructor(signal: AbortSignal, line: ProgressLine) {
    this.#signal = signal;
    this.#line = line;
  }

  /** `fill` starts the work. Resolves once all of it has ended, even if some has failed. */
  static run(signal: AbortSignal, fill: (batch: Batch) => Promise<void>): Promise<Batch> {
    return withProgress(async (line) => {
      const batch = new Batch(signal, line);
      await fill(batch).finally(() => Promise.all(batch.#running));
      batch.#stopIfHopeless();
      return batch;
    });
  }

  /** Resolves once there is room and the work has begun. `size` is the bytes that it will hold. */
  async start(name: string, size: number, work: Work): Promise<void> {
    if (size > SMALL_BYTES) await this.#lastLarge;
    while (this.#running.size >= FILES_AT_ONCE || this.#runningBytes >= BYTES_AT_ONCE)
      await Promise.race(this.#running);
    this.#stopIfHopeless();
    const weight = Math.min(size, SMALL_BYTES);
    this.#runningBytes += weight;
    const done: Promise<unknown> = this.#attempt(name, work).then(() => {
      this.#runningBytes -= weight;
      this.#running.delete(done);
    });
    this.#running.add(done);
    if (size > SMALL_BYTES) this.#lastLarge = done;
  }

  /** Waits for the work that has begun. */
  async settle(): Promise<void> {
    await Promise.all(this.#running);
    this.#stopIfHopeless();
  }

  fail(name: string, error: unknown): void {
    this.failures++;
    const { code = "" } = error as NodeJS.ErrnoException;
    // A policy or a lock may refuse one object and not the next, but hardly many in a row.
    const isSingular = code === "PERMISSION_DENIED" && this.#refusals++ < MAX_REFUSALS_IN_A_ROW;
    if ((HOPELESS.includes(code) && !isSingular) || this.#signal.aborted) this.#hopeless ??= error;
    else {
      const text = explain(error);
      note(text.includes(name) ? text : `${name}: ${text}`);
    }
  }

  /** Throws if anything has failed. */
  outcome(): Totals {
    const { failures, totals } = this;
    if (failures > 0) throw new Error(`${failures} of ${failures + totals.objects} objects failed`);
    return totals;
  }

  async #attempt(name: string, work: Work): Promise<void> {
    try {
      const bytes = await work();
      if (bytes === undefined) return;
      this.#refusals = 0;
      this.totals.bytes += bytes;
      this.#line.transfer(`in ${++this.totals.objects} objects`, this.totals.bytes);
    } catch (error) {
      this.fail(name, error);
    }
  }

  #stopIfHopeless(): void {
    if (this.#hopeless) throw this.#hopeless;
    this.#signal.throwIfAborted();
  }
}
