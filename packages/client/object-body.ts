import { Readable } from "node:stream";
import { abortError, asRegrowError } from "../errors/index.js";
import { ObjectsService } from "../rpc/index.js";
import type { ReadTarget } from "./object-reader.js";
import type { Operation, Session } from "./session.js";
import type { Progress } from "./types.js";

/** A body that nobody has read for this long no longer keeps a deleted object alive. */
const MAX_IDLE_MS = 3_600_000;
const MIN_EXTEND_MS = 50;
const MAX_EXTEND_MS = 60_000;

export interface Steps {
  /** Undefined after the last. */
  next(): Promise<Buffer | undefined>;
  close(): void;
}

export interface BodyOptions {
  readonly session: Session;
  readonly operation: Operation;
  readonly steps: Steps;
  readonly target: Pick<ReadTarget, "bucket" | "contentId">;
  readonly totalBytes: number;
  readonly graceMs: number;
  /** Only `for await` will read it, so it can do without that step. */
  readonly iterated?: boolean;
  readonly onProgress?: (progress: Progress) => void;
}

/** The stream that a get returns. It holds at most one step that its reader has not asked for. */
export class ObjectBody extends Readable {
  readonly #options: BodyOptions;
  readonly #extension: NodeJS.Timeout;
  #delivered = 0;
  #extending = false;
  #readAtMs = performance.now();

  constructor(options: BodyOptions) {
    super({ highWaterMark: options.iterated ? 0 : 1 });
    this.#options = options;
    const { operation, graceMs } = options;
    const everyMs = Math.min(MAX_EXTEND_MS, Math.max(MIN_EXTEND_MS, graceMs / 4));
    this.#extension = setInterval(() => this.#extend(), everyMs).unref();
    const abort = (): void => {
      // The error must not end a process that was never going to read this body.
      if (!this.destroyed) this.on("error", () => {}).destroy(abortError(operation.signal));
    };
    if (operation.signal.aborted) abort();
    else operation.signal.addEventListener("abort", abort);
  }

  override _read(): void {
    this.#readAtMs = performance.now();
    this.#next().catch((error) => this.destroy(asRegrowError(error)));
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearInterval(this.#extension);
    done(error);
    this.#options.operation.end();
    this.#options.steps.close();
  }

  async #next(): Promise<void> {
    const { steps, totalBytes, onProgress } = this.#options;
    const bytes = await steps.next();
    if (bytes) {
      this.#delivered += bytes.length;
      onProgress?.({ bytes: this.#delivered, totalBytes });
      this.push(bytes);
    }
    // A reader that stops at the last byte has ended the stream too.
    if (!bytes || this.#delivered === totalBytes) this.push(null);
  }

  #extend(): void {
    const { session, operation, target } = this.#options;
    if (this.#extending || performance.now() - this.#readAtMs > MAX_IDLE_MS) return;
    this.#extending = true;
    const done = (): void => {
      this.#extending = false;
    };
    session.call(ObjectsService.ExtendRead, target, operation).then(done, done);
  }
}
