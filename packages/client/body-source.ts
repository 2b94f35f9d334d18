import { RegrowError, requireArgument } from "../errors/index.js";
import type { Body } from "./types.js";

/** The body of a put, whichever kind the caller gave. */
export class BodySource {
  /** Undefined for a stream. */
  readonly whole: Buffer | undefined;
  readonly #body: Body;
  readonly #iterator: AsyncIterator<unknown> | undefined;
  readonly #first: Promise<IteratorResult<unknown>> | undefined;

  /** Begins to read a stream at once: one that fails with nobody listening ends the process. */
  constructor(body: Body) {
    this.#body = body;
    this.whole = asBytes(body);
    if (this.whole) return;
    const stream = body as AsyncIterable<unknown> | undefined;
    requireArgument(stream?.[Symbol.asyncIterator], "a body is a string, bytes or a stream");
    this.#iterator = stream[Symbol.asyncIterator]();
    this.#first = this.#read();
    this.#first.catch(() => {});
  }

  /** Call it once. */
  async *pieces(): AsyncGenerator<Buffer, void> {
    if (this.whole) yield this.whole;
    for (let next = await this.#first; next && !next.done; next = await this.#read()) {
      const piece = asBytes(next.value);
      requireArgument(piece, "a body's stream must give strings or bytes");
      yield piece;
    }
  }

  /** Lets go of a stream that will not be read to its end. */
  abandon(): void {
    if (!this.#iterator) return;
    this.#iterator.return?.().catch(() => {});
    // `return` waits behind a read that may never finish.
    (this.#body as { destroy?(): void }).destroy?.();
  }

  #read(): Promise<IteratorResult<unknown>> {
    return (this.#iterator as AsyncIterator<unknown>).next().catch((cause) => {
      if (cause instanceof RegrowError) throw cause;
      const text = `cannot read the body: ${cause?.message ?? cause}`;
      throw new RegrowError("IO_ERROR", text, { cause });
    });
  }
}

function asBytes(value: unknown): Buffer | undefined {
  if (typeof value === "string") return Buffer.from(value);
  if (value instanceof ArrayBuffer) return Buffer.from(value);
  return ArrayBuffer.isView(value)
    ? Buffer.from(value.buffer, value.byteOffset, value.byteLength)
    : undefined;
}
