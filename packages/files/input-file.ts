/** Reads ranges of a file, by the native library if there is one. */
import { close, closeSync, fstat, open, read } from "node:fs";
import { promisify } from "node:util";
import { intact } from "../errors/index.js";
import { DIRECT_BYTES, PAGE_BYTES, UNCHECKED_READ_BYTES } from "./files.js";
import { nativeFiles, settling } from "./native.js";

const NEVER_DIRECT = 2 ** 32 - 1;
/** A copy of a small file comes from Node's pool, where a page of its own would not. */
const scratchPage = Buffer.allocUnsafeSlow(PAGE_BYTES);

export interface ByteRange {
  readonly start: number;
  readonly length: number;
}

/** Runs a read of the disk once its turn has come. */
export type ReadQueue = (read: () => Promise<number>) => Promise<number>;

export class InputFile {
  readonly #descriptor: number;
  readonly #directBytes: number;
  readonly #queue: ReadQueue;
  /** A native read changes the descriptor's mode, so reads take turns. Closing waits for them. */
  #turn: Promise<unknown> | undefined;
  #waiting = 0;
  #closed = false;

  private constructor(descriptor: number, direct: boolean, queue: ReadQueue) {
    this.#descriptor = descriptor;
    this.#queue = queue;
    this.#directBytes = direct ? DIRECT_BYTES : NEVER_DIRECT;
  }

  /** With `direct`, long ranges bypass the page cache. */
  static async open(
    path: string,
    direct: boolean,
    queue: ReadQueue = (read) => read(),
  ): Promise<InputFile> {
    const library = nativeFiles();
    const cached = library?.openCached(path) ?? -1;
    const descriptor = cached >= 0 ? cached : await promisify(open)(path, "r");
    // A helper's disk is spared the symbols that lie between those that it reads.
    library?.stopReadAhead(descriptor);
    return new InputFile(descriptor, direct, queue);
  }

  /** The first `length` bytes, or all of a shorter file. */
  async readStart(length = PAGE_BYTES): Promise<Buffer> {
    if (length !== PAGE_BYTES) {
      return this.read([{ start: 0, length: Math.min(length, await this.size()) }]);
    }
    const cached = this.#readCached(0, scratchPage);
    // Linux 5.9 and 5.10 answer 0 for a page that is not cached.
    if (cached > 0) return Buffer.from(scratchPage.subarray(0, cached));
    const page = Buffer.allocUnsafe(PAGE_BYTES);
    return page.subarray(0, await this.#fill(page, [{ start: 0, length: PAGE_BYTES }]));
  }

  /** The ranges end to end, in a new buffer. A file that lacks any of them is a DamageError. */
  async read(ranges: readonly ByteRange[]): Promise<Buffer> {
    const length = ranges.reduce((sum, range) => sum + range.length, 0);
    if (length > UNCHECKED_READ_BYTES) intact(length <= (await this.size()), "it is cut short");
    const target = Buffer.allocUnsafe(length);
    const isShort = ranges.length === 1 && length < DIRECT_BYTES;
    if (isShort && this.#readCached(ranges[0].start, target) === length) return target;
    intact((await this.#fill(target, ranges)) === length, "it is cut short");
    return target;
  }

  size(): Promise<number> {
    return this.#inTurn(async () => (await promisify(fstat)(this.#descriptor)).size);
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    if (!this.#turn) return closeSync(this.#descriptor);
    // The file may have been deleted meanwhile, and then closing it waits for the disk.
    await this.#turn;
    await promisify(close)(this.#descriptor);
  }

  /** A trip to the thread pool costs more than a short read of cached bytes. */
  #readCached(position: number, target: Buffer): number {
    if (this.#closed || this.#waiting > 0) return -1;
    return nativeFiles()?.readCached(this.#descriptor, position, target) ?? -1;
  }

  /** Resolves to how many bytes it has read before the file ended. */
  #fill(target: Buffer, ranges: readonly ByteRange[]): Promise<number> {
    const library = nativeFiles();
    if (!library) return this.#inTurn(() => this.#queue(() => this.#fillPortably(target, ranges)));
    const numbers = new Float64Array(ranges.flatMap(({ start, length }) => [start, length]));
    return this.#inTurn(() =>
      this.#queue(() =>
        settling((done) =>
          library.readFile(this.#descriptor, numbers, this.#directBytes, done, target),
        ),
      ),
    );
  }

  async #fillPortably(target: Buffer, ranges: readonly ByteRange[]): Promise<number> {
    let filled = 0;
    for (const { start, length } of ranges) {
      for (let done = 0; done < length; ) {
        const options = { buffer: target, offset: filled, length: length - done };
        const { bytesRead } = await promisify(read)(this.#descriptor, {
          ...options,
          position: start + done,
        });
        if (bytesRead === 0) return filled;
        done += bytesRead;
        filled += bytesRead;
      }
    }
    return filled;
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    // The number may by now be another file's.
    if (this.#closed) return Promise.reject(new Error("the file is closed"));
    this.#waiting++;
    const result = this.#turn ? this.#turn.then(work) : work();
    const leave = (): void => void this.#waiting--;
    this.#turn = result.then(leave, leave);
    return result;
  }
}
