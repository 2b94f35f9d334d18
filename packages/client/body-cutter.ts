import { untilAborted } from "../cancellation/index.js";
import { RegrowError, requireArgument } from "../errors/index.js";
import type { Body } from "./types.js";

const FIRST_BUFFER_BYTES = 64 << 10;
const GROWTH = 8;

export interface Cut {
  readonly data: Buffer;
  readonly last: boolean;
}

/** Cuts a body into segments. A stream's segments take turns in two buffers. */
export class BodyCutter {
  /** Unknown for a stream. */
  readonly totalBytes: number | undefined;
  readonly #segmentBytes: number;
  readonly #signal: AbortSignal;
  readonly #body: Body;
  readonly #buffers: Buffer[] = [Buffer.alloc(0), Buffer.alloc(0)];
  #pieces: AsyncIterator<unknown> | undefined;
  #rest: Buffer = Buffer.alloc(0);

  constructor(body: Body, segmentBytes: number, signal: AbortSignal) {
    this.#body = body;
    this.#segmentBytes = segmentBytes;
    this.#signal = signal;
    const whole = asBytes(body);
    if (whole) {
      this.#rest = whole;
      this.totalBytes = whole.length;
    } else {
      const stream = body as AsyncIterable<unknown> | undefined;
      requireArgument(stream?.[Symbol.asyncIterator], "a body is a string, bytes or a stream");
      this.#pieces = stream[Symbol.asyncIterator]();
    }
  }

  /** The cut is valid until the call after next. */
  async next(): Promise<Cut> {
    if (this.totalBytes !== undefined) {
      const data = this.#rest.subarray(0, this.#segmentBytes);
      this.#rest = this.#rest.subarray(data.length);
      return { data, last: this.#rest.length === 0 };
    }
    this.#buffers.reverse();
    let length = 0;
    while ((await this.#hasMore()) && length < this.#segmentBytes) {
      const taken = Math.min(this.#rest.length, this.#segmentBytes - length);
      this.#rest.copy(this.#roomFor(length, taken), length, 0, taken);
      this.#rest = this.#rest.subarray(taken);
      length += taken;
    }
    return { data: this.#buffers[0].subarray(0, length), last: this.#rest.length === 0 };
  }

  /** Lets go of a stream that will not be read to its end. */
  abandon(): void {
    if (!this.#pieces) return;
    this.#pieces.return?.().catch(() => {});
    // `return` waits behind a read that may never finish.
    (this.#body as { destroy?(): void }).destroy?.();
  }

  async #hasMore(): Promise<boolean> {
    while (this.#rest.length === 0 && this.#pieces) {
      const reading = this.#pieces.next().catch((cause) => {
        if (cause instanceof RegrowError) throw cause;
        throw new RegrowError("IO_ERROR", `cannot read the body: ${cause?.message ?? cause}`, {
          cause,
        });
      });
      const { done, value } = await untilAborted(reading, this.#signal);
      if (done) this.#pieces = undefined;
      else {
        const piece = asBytes(value);
        requireArgument(piece, "a body's stream must give strings or bytes");
        this.#rest = piece;
      }
    }
    return this.#rest.length > 0;
  }

  #roomFor(length: number, more: number): Buffer {
    const [current, other] = this.#buffers;
    if (length + more <= current.length) return current;
    const wanted = Math.max(
      FIRST_BUFFER_BYTES,
      length + more,
      GROWTH * current.length,
      other.length,
    );
    this.#buffers[0] = Buffer.allocUnsafeSlow(Math.min(this.#segmentBytes, wanted));
    current.copy(this.#buffers[0], 0, 0, length);
    return this.#buffers[0];
  }
}

function asBytes(value: unknown): Buffer | undefined {
  if (typeof value === "string") return Buffer.from(value);
  if (value instanceof ArrayBuffer) return Buffer.from(value);
  return ArrayBuffer.isView(value)
    ? Buffer.from(value.buffer, value.byteOffset, value.byteLength)
    : undefined;
}
