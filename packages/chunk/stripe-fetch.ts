/** The requests made for one stripe, and which of them have answered, failed or run late. */
import { setMaxListeners } from "node:events";
import { DamageError } from "../errors/index.js";
import type { ByteRange } from "../files/index.js";
import type { ChunkSource, ReadAnswer } from "./chunk-source.js";

/** A request is late after this long, and after LATE_FACTOR times what the quickest one took. */
const LATE_AFTER_MS = 400;
const LATE_FACTOR = 4;
/** With no answer to compare with, the reader's own link may be the slow part. */
const LATE_UNCOMPARED_MS = 1500;

export interface Request {
  readonly source: ChunkSource;
  readonly ranges: readonly ByteRange[];
  readonly startedAtMs: number;
  state: "waiting" | "late" | "answered" | "failed";
  bytes?: Buffer;
  /** The bytes are known to be those that the source sent. */
  checked?: boolean;
}

export interface FetchListener {
  needsTable(): boolean;
  onAnswer(source: ChunkSource, answer: ReadAnswer, askedForTable: boolean): void;
  onFailure(source: ChunkSource, error: Error): void;
}

export class StripeFetch {
  readonly failures = new Map<number, Error>();
  readonly #requests = new Map<string, Request>();
  readonly #stripe: number;
  readonly #listener: FetchListener;
  readonly #cancel = new AbortController();
  readonly #signal: AbortSignal | undefined;
  #quickestMs: number | undefined;
  #wake: (() => void) | undefined;

  constructor(stripe: number, listener: FetchListener, signal?: AbortSignal) {
    signal?.throwIfAborted();
    this.#stripe = stripe;
    this.#listener = listener;
    this.#signal = signal;
    setMaxListeners(0, this.#cancel.signal);
  }

  get requests(): Request[] {
    return [...this.#requests.values()];
  }

  isLate(source: ChunkSource): boolean {
    return this.requests.some((request) => request.source === source && request.state === "late");
  }

  /** Asks for these ranges, unless that has been done. */
  request(source: ChunkSource, ranges: readonly ByteRange[], { checkBytes = false } = {}): Request {
    const spans = ranges.map(({ start, length }) => `${start}+${length}`);
    const key = `${source.index} ${spans} ${checkBytes}`;
    let request = this.#requests.get(key);
    if (!request) {
      request = { source, ranges, startedAtMs: performance.now(), state: "waiting" };
      this.#requests.set(key, request);
      void this.#run(request, checkBytes);
    }
    return request;
  }

  /** Resolves when a request answers, fails or runs late. */
  async change(): Promise<void> {
    this.#signal?.throwIfAborted();
    const waiting = this.requests.filter((request) => request.state === "waiting");
    const allowedMs =
      this.#quickestMs === undefined
        ? LATE_UNCOMPARED_MS
        : Math.max(LATE_AFTER_MS, LATE_FACTOR * this.#quickestMs);
    const oldestMs = Math.min(...waiting.map((request) => request.startedAtMs));
    let timer: NodeJS.Timeout | undefined;
    const timedOut = await new Promise<boolean>((resolve) => {
      this.#wake = () => resolve(false);
      this.#signal?.addEventListener("abort", this.#wake);
      if (waiting.length === 0) return;
      // After a stall of this process, answers already in its sockets go first.
      const expire = (): unknown => setImmediate(resolve, true);
      timer = setTimeout(expire, Math.max(1, oldestMs + allowedMs - performance.now()));
    });
    clearTimeout(timer);
    if (this.#wake) this.#signal?.removeEventListener("abort", this.#wake);
    this.#signal?.throwIfAborted();
    for (const request of timedOut ? waiting : []) {
      if (request.state === "waiting" && performance.now() - request.startedAtMs >= allowedMs) {
        request.state = "late";
        request.source.doubt();
      }
    }
  }

  /** Cancels whatever has not answered. */
  close(): void {
    if (this.requests.some(isOpen)) this.#cancel.abort();
  }

  async #run(request: Request, checkBytes: boolean): Promise<void> {
    const { source, ranges } = request;
    const withTable = this.#listener.needsTable();
    try {
      const answer = await source.read(
        { stripe: this.#stripe, ranges, withTable, checkBytes },
        this.#cancel.signal,
      );
      const length = ranges.reduce((sum, range) => sum + range.length, 0);
      if (answer.bytes.length !== length) {
        const text = `it sent ${answer.bytes.length} bytes of ${length}`;
        throw answer.checked ? new DamageError(text) : new Error(text);
      }
      this.#quickestMs ??= performance.now() - request.startedAtMs;
      this.#listener.onAnswer(source, answer, withTable);
      request.bytes = answer.bytes;
      request.checked = checkBytes && answer.checked;
      request.state = "answered";
    } catch (error) {
      request.state = "failed";
      this.failures.set(source.index, error as Error);
      if (!this.#cancel.signal.aborted) this.#listener.onFailure(source, error as Error);
    }
    this.#wake?.();
  }
}

export function isOpen(request: Request): boolean {
  return request.state === "waiting" || request.state === "late";
}
