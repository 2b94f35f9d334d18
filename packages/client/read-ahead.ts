/**
 * Fetches an object a few stripes ahead of its reader, and hands it out in steps. A slow reader's
 * stripes are dropped, and only the digest of each step is kept. It then gets each step by a small
 * read of its own, which that digest checks as well as the stripe's did.
 */
import { digest } from "../chunk/index.js";
import { release } from "../memory/index.js";
import { type Lease, type MemoryPool, STEP_BYTES } from "./memory-pool.js";
import type { ObjectReader, Piece } from "./object-reader.js";

const STRIPES_AHEAD = 3;
/** Counting ticks, not time, keeps a stall of this process from being blamed on a reader. */
const TICK_MS = 100;
/** How long a reader may take over one stripe: while others wait for memory, and while none does. */
const MAX_TICKS = { contended: 10, calm: 50 };

interface Stretch {
  readonly start: number;
  readonly end: number;
  readonly fetched: Promise<void>;
  readonly lease: Lease | undefined;
  bytes?: Buffer;
  /** In place of the bytes, by the offset of each step that was still to come. */
  digests?: Map<number, Buffer>;
}

export class ReadAhead {
  readonly #reader: ObjectReader;
  readonly #pool: MemoryPool;
  readonly #signal: AbortSignal;
  readonly #end: number;
  readonly #stretches: Stretch[] = [];
  #at: number;
  #requested: number;
  #timer: NodeJS.Timeout | undefined;
  /** Since the reader began the first stretch, and whether it has asked for more since the last. */
  #ticks = 0;
  #active = false;
  #reading = false;
  #slow = false;

  /** For the bytes `start <= offset < end`. When `signal` aborts, call `close`. */
  constructor(
    reader: ObjectReader,
    pool: MemoryPool,
    { start, end }: { start: number; end: number },
    signal: AbortSignal,
  ) {
    this.#reader = reader;
    this.#pool = pool;
    this.#signal = signal;
    this.#end = end;
    this.#at = start;
    this.#requested = start;
  }

  /** The next step, which is the caller's own. Await each call. */
  async next(): Promise<Buffer | undefined> {
    this.#reading = true;
    try {
      while (this.#at < this.#end) {
        await this.#request();
        const [stretch] = this.#stretches;
        await stretch.fetched;
        const step = await this.#stepOf(stretch);
        if (step) return step;
      }
      return undefined;
    } finally {
      [this.#reading, this.#active] = [false, true];
    }
  }

  close(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    for (const stretch of this.#stretches.splice(0)) {
      const drop = (): void => dropBytes(stretch);
      stretch.fetched.then(drop, drop);
    }
  }

  async #request(): Promise<void> {
    const stretches = this.#stretches;
    while (stretches.length < (this.#slow ? 1 : STRIPES_AHEAD) && this.#requested < this.#end) {
      const piece = await this.#reader.pieceAt(this.#requested);
      let lease: Lease | undefined;
      if (stretches.length > 0) {
        lease = this.#pool.takeSpare(piece.length);
        if (!lease) return;
      } else if (piece.length > STEP_BYTES) {
        lease = await this.#pool.take(piece.length, this.#signal);
      }
      if (this.#signal.aborted) lease?.release();
      this.#signal.throwIfAborted();
      stretches.push(this.#fetch(piece, lease));
      this.#requested += piece.length;
      if (lease) this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
    }
  }

  #fetch(piece: Piece, lease: Lease | undefined): Stretch {
    const fetched = this.#reader.read(piece).then((bytes) => {
      stretch.bytes = bytes;
    });
    // A failure is reported when its turn comes.
    fetched.catch(() => lease?.release());
    const { start, length } = piece;
    const stretch: Stretch = { start, end: start + length, fetched, lease };
    return stretch;
  }

  /** Undefined if the caller must look again. */
  async #stepOf(stretch: Stretch): Promise<Buffer | undefined> {
    const [at, end] = [this.#at, Math.min(stretch.end, this.#at + STEP_BYTES)];
    let step: Buffer | undefined;
    if (at < end) {
      step = stretch.bytes ? cut(stretch, at, end) : await this.#readAgain(stretch, at, end);
      if (!step) {
        this.close();
        [this.#requested, this.#ticks] = [stretch.start, 0];
        return undefined;
      }
      this.#at = end;
    }
    if (end === stretch.end) {
      this.#slow = stretch.digests !== undefined;
      this.#ticks = 0;
      this.#stretches.shift();
      dropBytes(stretch);
    }
    return step;
  }

  /** Undefined unless the step is stored as it is, on nodes that give it rightly. */
  async #readAgain({ digests }: Stretch, at: number, end: number): Promise<Buffer | undefined> {
    const step = await this.#reader.readStored(await this.#reader.pieceAt(at, end));
    return step && digests?.get(at)?.equals(digest(step)) ? step : undefined;
  }

  #tick(): void {
    const [first] = this.#stretches;
    const stalled = !this.#reading && !this.#active;
    this.#active = false;
    if (first?.bytes || first?.digests) this.#ticks++;
    const { contended } = this.#pool;
    const most = MAX_TICKS[contended ? "contended" : "calm"];
    if (!(contended && stalled) && this.#ticks < most) return;
    for (const stretch of this.#stretches) {
      // The step that is being asked for is handed out first, so that the reader always gains.
      if (stretch !== first || !this.#reading) keepDigests(stretch, this.#at);
    }
    this.#slow = true;
    if (this.#reading || !this.#stretches.every(({ digests }) => digests)) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}

/** A view would keep the whole stripe in memory for as long as the reader keeps the step. */
function cut(stretch: Stretch, at: number, end: number): Buffer {
  const bytes = stretch.bytes as Buffer;
  const view = bytes.subarray(at - stretch.start, end - stretch.start);
  if (view.length < bytes.length || bytes.buffer.byteLength > 2 * STEP_BYTES) {
    const step = Buffer.allocUnsafeSlow(view.length);
    view.copy(step);
    return step;
  }
  stretch.bytes = undefined;
  return bytes;
}

function keepDigests(stretch: Stretch, from: number): void {
  const { start, end, bytes } = stretch;
  if (!bytes) return;
  stretch.digests = new Map();
  for (let at = Math.max(from, start); at < end; at += STEP_BYTES) {
    stretch.digests.set(at, digest(bytes.subarray(at - start, at - start + STEP_BYTES)));
  }
  dropBytes(stretch);
}

function dropBytes(stretch: Stretch): void {
  if (stretch.bytes) release(stretch.bytes);
  stretch.bytes = undefined;
  stretch.lease?.release();
}
