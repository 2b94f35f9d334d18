import type { HashThread, ThreadedHashers } from "./hash-thread.js";
import { type DigestName, type DigestValues, Hashers } from "./hashers.js";

/** Up to this length, hashing a body takes little longer than a trip to the thread and back. */
const MAX_INLINE_BYTES = 256 << 10;

/** The digests of a stream that someone needs, each worked out once. Await each call. */
export class Digests {
  /** Of the stream, if it is known. */
  readonly length: number | undefined;
  readonly #names = new Set<DigestName>();
  readonly #start: (names: DigestName[]) => Hashers | ThreadedHashers;
  #hashers: Hashers | ThreadedHashers | undefined;
  #values: DigestValues | undefined;

  /** `signal` aborts when the request is over. */
  constructor(thread: HashThread, length: number | undefined, signal: AbortSignal) {
    this.length = length;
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
