import { Readable } from "node:stream";
import { abortError, asRegrowError } from "../errors/index.js";
import { ObjectsService } from "../rpc/index.js";
import type { ObjectReader, ReadTarget } from "./object-reader.js";
import type { Operation, Session } from "./session.js";
import type { Progress } from "./types.js";

const STRIPES_AHEAD = 3;
/** A body that nobody has read for this long no longer keeps a deleted object alive. */
const MAX_IDLE_MS = 3_600_000;
const MIN_EXTEND_MS = 50;
const MAX_EXTEND_MS = 60_000;

export interface BodyOptions {
  readonly session: Session;
  readonly operation: Operation;
  readonly reader: ObjectReader;
  readonly target: ReadTarget;
  readonly start: number;
  readonly graceMs: number;
  /** Asked before each stripe. While it holds, only one is fetched at a time, to save memory. */
  readonly isCrowded?: () => boolean;
  readonly onProgress?: (progress: Progress) => void;
}

/** The stream that a get returns. It fetches a few stripes ahead of its reader, and no more. */
export class ObjectBody extends Readable {
  readonly #options: BodyOptions;
  readonly #ahead: Promise<Buffer>[] = [];
  readonly #extension: NodeJS.Timeout;
  #requested: number;
  #delivered = 0;
  #extending = false;
  #readAtMs = performance.now();

  constructor(options: BodyOptions) {
    super({ highWaterMark: 1 });
    this.#options = options;
    this.#requested = options.start;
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
    this.#next().then(
      (bytes) => this.push(bytes),
      (error) => this.destroy(asRegrowError(error)),
    );
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearInterval(this.#extension);
    this.#ahead.length = 0;
    done(error);
    this.#options.operation.end();
  }

  async #next(): Promise<Buffer | null> {
    const { reader, target, start, onProgress, isCrowded } = this.#options;
    const stripesAhead = isCrowded?.() ? 1 : STRIPES_AHEAD;
    while (this.#ahead.length < stripesAhead && this.#requested < target.end) {
      const piece = await reader.pieceAt(this.#requested);
      this.#requested += piece.length;
      const bytes = reader.read(piece);
      // It is reported when its turn comes.
      bytes.catch(() => {});
      this.#ahead.push(bytes);
    }
    const bytes = await this.#ahead.shift();
    if (!bytes) return null;
    this.#delivered += bytes.length;
    onProgress?.({ bytes: this.#delivered, totalBytes: target.end - start });
    return bytes;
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
