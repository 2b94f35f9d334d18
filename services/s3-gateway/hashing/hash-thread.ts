/** Hashes large bodies on a thread of its own, beside the one that moves their bytes. */
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { release } from "../../../packages/memory/index.js";
import { packageRoot } from "../../../packages/package-root/index.js";
import type { Batch, Hashed } from "./hash-thread-main.js";
import type { DigestName, DigestValues } from "./hashers.js";

const MAIN = "dist/services/s3-gateway/hashing/hash-thread-main.js";
const BATCH_BYTES = 512 << 10;
/** A batch that has not filled by then goes as it is, so that a slow stream holds no memory here. */
const FLUSH_MS = 100;

/** One life of the thread. Its queue holds at most two batches for each stream that keeps filling them. */
class Channel {
  readonly #worker = new Worker(join(packageRoot(), MAIN));
  readonly #waiting: { resolve(answer: Hashed): void; reject(error: Error): void }[] = [];
  failure: Error | undefined;

  constructor() {
    const fail = (error: Error): void => {
      this.failure ??= error;
      for (const { reject } of this.#waiting.splice(0)) reject(this.failure);
    };
    this.#worker
      .on("message", (answer: Hashed) => this.#waiting.shift()?.resolve(answer))
      .on("error", fail)
      .on("exit", () => fail(new Error("the hashing thread has ended")));
  }

  /** The caller need not wait for the answer. */
  send(batch: Batch): Promise<Hashed> {
    const answer = new Promise<Hashed>((resolve, reject) => {
      if (this.failure) return reject(this.failure);
      this.#worker.postMessage(batch, [batch.memory]);
      this.#waiting.push({ resolve, reject });
    });
    answer.catch(() => {});
    return answer;
  }

  async close(): Promise<void> {
    await this.#worker.terminate();
  }
}

/** The thread starts with the first stream, and again with the first after it has failed. */
export class HashThread {
  #channel: Channel | undefined;
  #streams = 0;

  /** `signal` must abort in the end, unless the stream is ended: the thread then forgets it. */
  open(names: readonly DigestName[], signal: AbortSignal): ThreadedHashers {
    if (!this.#channel || this.#channel.failure) this.#channel = new Channel();
    return new ThreadedHashers(this.#channel, { stream: this.#streams++, names }, signal);
  }

  async close(): Promise<void> {
    await this.#channel?.close();
  }
}

/** As `Hashers`, but each call must be awaited before the next. */
export class ThreadedHashers {
  readonly #channel: Channel;
  readonly #identity: Pick<Batch, "stream" | "names">;
  readonly #signal: AbortSignal;
  #filling: Buffer<ArrayBuffer> | undefined;
  #length = 0;
  #timer: NodeJS.Timeout | undefined;
  #hashing: Promise<unknown> | undefined;

  constructor(channel: Channel, identity: Pick<Batch, "stream" | "names">, signal: AbortSignal) {
    this.#channel = channel;
    this.#identity = identity;
    this.#signal = signal;
    signal.addEventListener("abort", this.#forget);
  }

  /** Copies the bytes, which are the caller's again when this resolves. */
  async update(bytes: Buffer): Promise<void> {
    for (let at = 0; at < bytes.length; ) {
      this.#signal.throwIfAborted();
      this.#filling ??= Buffer.allocUnsafeSlow(BATCH_BYTES);
      this.#timer ??= setTimeout(() => this.#sendBatch(false), FLUSH_MS);
      const copied = bytes.copy(this.#filling, this.#length, at);
      at += copied;
      this.#length += copied;
      if (this.#length < BATCH_BYTES) return;
      // One batch fills while the one before it is hashed.
      const earlier = this.#hashing;
      this.#hashing = this.#sendBatch(false);
      await earlier;
    }
  }

  async end(): Promise<DigestValues> {
    this.#signal.removeEventListener("abort", this.#forget);
    this.#signal.throwIfAborted();
    return (await this.#sendBatch(true)).values as DigestValues;
  }

  /** The caller need not wait: if the thread fails, so does every later batch. */
  #sendBatch(last: boolean): Promise<Hashed> {
    const [memory, length] = [this.#filling?.buffer ?? new ArrayBuffer(0), this.#length];
    clearTimeout(this.#timer);
    [this.#filling, this.#length, this.#timer] = [undefined, 0, undefined];
    const answer = this.#channel.send({ ...this.#identity, memory, length, last });
    answer.then((hashed) => release(new Uint8Array(hashed.memory))).catch(() => {});
    return answer;
  }

  readonly #forget = (): void => {
    this.#length = 0;
    void this.#sendBatch(true);
  };
}
