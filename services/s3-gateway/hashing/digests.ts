import { type HashThread, THREADED_STREAM_BYTES, type ThreadedHashers } from "./hash-thread.js";
import { type DigestName, type DigestValues, Hashers } from "./hashers.js";

/** Up to this length, hashing a body takes little longer than a trip to the thread and back. */
const MAX_INLINE_BYTES = 256 << 10;

export function hashingMemory(length: number): number {
  return length <= MAX_INLINE_BYTES ? 0 : THREADED_STREAM_BYTES;
}

/** The digests of a stream that someone needs, each worked out once. Await each call. */
export class Digests {
  readonly #names = new Set<DigestName>();
  readonly #start: (names: DigestName[]) => Hashers | ThreadedHashers;
  #hashers: Hashers | ThreadedHashers | undefined;
  #values: DigestValues | undefined;

  /** `length` is undefined if the stream's is not known. `signal` aborts when the request is over. */
  constructor(thread: HashThread, length: number | undefined, signal: AbortSignal) {
    const isShort = length !== undefined && length <= MAX_INLINE_BYTES;
    this.#start = (names) =>
      isShort || names.length === 0 ? new Hashers(names) : thread.open(names, signal);
  }

  /** Call it before the first byte. */
  want(name: DigestName | undefined): void {
    if (name) this.#names.add(name);
  }

  update(bytes: Buffer): Promise<void> | void {
    return this.#started().update(bytes);
  }

  async end(): Promise<void> {
    this.#values = await this.#started().end();
  }

  /** Call it after `end`. */
  result(name: DigestName, encoding: "hex" | "base64"): string {
    return Buffer.from(this.#values?.get(name) as Uint8Array).toString(encoding);
  }

  #started(): Hashers | ThreadedHashers {
    this.#hashers ??= this.#start([...this.#names]);
    return this.#hashers;
  }
}
