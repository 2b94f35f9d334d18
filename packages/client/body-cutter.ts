import { abortError, requireArgument } from "../errors/index.js";
import { release } from "../memory/index.js";
import { type Lease, type MemoryPool, STEP_BYTES } from "./memory-pool.js";

const FIRST_BUFFER_BYTES = 32 << 10;
const TICK_MS = 250;
/** A stream may keep others waiting for its memory this long. */
const MAX_TICKS = 20;

export interface Cut {
  readonly data: Buffer;
  readonly last: boolean;
  /** Frees the data, once it is stored. */
  free(): void;
}

export interface CutterOptions {
  readonly segmentBytes: number;
  /** At least the body's length, if that is known. */
  readonly mostBytes?: number;
  readonly pool: MemoryPool;
  /** It must abort in the end, which gives back whatever memory is still held. */
  readonly signal: AbortSignal;
}

/**
 * Cuts a body into segments. A stream needs a lease to fill more than a step of one: a quick stream
 * for the whole segment, and a slow one for what it has so far. When there is no more memory for a
 * slow stream, its segment is cut short and stored, which gives the memory back.
 */
export class BodyCutter {
  readonly #options: CutterOptions;
  #pieces: AsyncIterator<Buffer> | undefined;
  #rest: Buffer = Buffer.alloc(0);
  #cutBytes = 0;
  /** A read of the stream may outlast the cut that began it. */
  #reading = false;
  #failure: { error: unknown } | undefined;
  #wake = (): void => {};

  constructor(body: Buffer | AsyncIterator<Buffer>, options: CutterOptions) {
    this.#options = options;
    if (Buffer.isBuffer(body)) this.#rest = body;
    else {
      this.#pieces = body;
      options.signal.addEventListener("abort", () => this.#wake());
    }
  }

  async next(): Promise<Cut> {
    const cut = this.#pieces ? await this.#fill() : this.#view();
    this.#cutBytes += cut.data.length;
    return cut;
  }

  #view(): Cut {
    const data = this.#rest.subarray(0, this.#options.segmentBytes);
    this.#rest = this.#rest.subarray(data.length);
    return { data, last: this.#rest.length === 0, free: () => {} };
  }

  async #fill(): Promise<Cut> {
    const { segmentBytes, mostBytes = Number.POSITIVE_INFINITY, pool, signal } = this.#options;
    const capacity = Math.min(segmentBytes, mostBytes - this.#cutBytes);
    let [buffer, length] = [Buffer.alloc(0) as Buffer, 0];
    let [ticks, lease] = [0, undefined as Lease | undefined];
    let timer: NodeJS.Timeout | undefined;
    const beganAtMs = performance.now();
    const tick = (): void => {
      if (!pool.contended) return;
      lease?.release(buffer.length);
      if (++ticks >= MAX_TICKS) this.#wake();
    };
    const giveBack = (): void => lease?.release();
    signal.addEventListener("abort", giveBack);
    try {
      while ((await this.#hasMore(() => ticks >= MAX_TICKS)) && length < segmentBytes) {
        if (length === buffer.length) {
          const isQuick = performance.now() - beganAtMs < TICK_MS;
          const wanted = Math.max(FIRST_BUFFER_BYTES, 2 * length, this.#rest.length);
          let size = Math.min(
            capacity,
            length < STEP_BYTES ? Math.min(wanted, STEP_BYTES) : wanted,
          );
          if (size > STEP_BYTES && !lease) {
            lease = await pool.take(isQuick ? capacity : size, signal);
            timer = setInterval(tick, TICK_MS);
            if (isQuick && this.#cutBytes > 0) size = capacity;
          }
          if (lease && !lease.grow(size)) break;
          requireArgument(size > length, "the body is longer than it was said to be");
          buffer = grown(buffer, size);
        }
        const copied = this.#rest.copy(buffer, length);
        this.#rest = this.#rest.subarray(copied);
        length += copied;
      }
    } finally {
      clearInterval(timer);
      lease?.release(signal.aborted ? 0 : buffer.length);
    }
    const free = (): void => {
      signal.removeEventListener("abort", giveBack);
      giveBack();
      release(buffer);
    };
    return { data: buffer.subarray(0, length), last: !this.#pieces, free };
  }

  async #hasMore(isHurried: () => boolean): Promise<boolean> {
    const { signal } = this.#options;
    while (this.#rest.length === 0 && this.#pieces && !isHurried()) {
      if (signal.aborted) throw abortError(signal);
      if (this.#failure) throw this.#failure.error;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        if (!this.#reading) void this.#read(this.#pieces as AsyncIterator<Buffer>);
      });
    }
    return this.#rest.length > 0;
  }

  async #read(pieces: AsyncIterator<Buffer>): Promise<void> {
    this.#reading = true;
    try {
      const { done, value } = await pieces.next();
      if (done) this.#pieces = undefined;
      else this.#rest = value;
    } catch (error) {
      this.#failure = { error };
    }
    this.#reading = false;
    this.#wake();
  }
}

function grown(buffer: Buffer, size: number): Buffer {
  const larger = Buffer.allocUnsafeSlow(size);
  buffer.copy(larger);
  release(buffer);
  return larger;
}
