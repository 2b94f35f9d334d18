import { abortError } from "../errors/index.js";
import { release } from "../memory/index.js";
import { type Lease, type MemoryPool, STEP_BYTES } from "./memory-pool.js";

const FIRST_BUFFER_BYTES = 32 << 10;
const GROWTH = 8;
const TICK_MS = 250;
/** While others wait for memory, a stream may take this long to fill a segment. */
const MAX_TICKS = 8;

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
 * Cuts a body into segments. A stream needs a lease to fill more than a step of one. If it is slow
 * while others wait for memory, its segment is cut short and stored, which gives the memory back.
 */
export class BodyCutter {
  readonly #options: CutterOptions;
  #pieces: AsyncIterator<Buffer> | undefined;
  #rest: Buffer = Buffer.alloc(0);
  #cutBytes = 0;
  #lastLength = 0;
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
    this.#lastLength = cut.data.length;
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
    let [ticks, lengthAtTick, hurried] = [0, 0, false];
    let lease: Lease | undefined;
    let timer: NodeJS.Timeout | undefined;
    const tick = (): void => {
      hurried = pool.contended && (++ticks >= MAX_TICKS || length === lengthAtTick);
      lengthAtTick = length;
      if (hurried) this.#wake();
    };
    const giveBack = (): void => lease?.release();
    signal.addEventListener("abort", giveBack);
    try {
      while ((await this.#hasMore(() => hurried)) && length < segmentBytes && !hurried) {
        const taken = Math.min(this.#rest.length, segmentBytes - length);
        if (length + taken > STEP_BYTES && !lease) {
          lease = await pool.take(capacity, signal);
          timer = setInterval(tick, TICK_MS);
        }
        const needed = length + taken;
        if (needed > buffer.length) {
          const wanted = Math.max(FIRST_BUFFER_BYTES, GROWTH * buffer.length, this.#lastLength);
          const size = Math.max(needed, Math.min(wanted, capacity, lease ? capacity : STEP_BYTES));
          buffer = grown(buffer, length, size);
        }
        length += this.#rest.copy(buffer, length, 0, taken);
        this.#rest = this.#rest.subarray(taken);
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

function grown(buffer: Buffer, length: number, size: number): Buffer {
  const larger = Buffer.allocUnsafeSlow(size);
  buffer.copy(larger, 0, 0, length);
  release(buffer);
  return larger;
}
