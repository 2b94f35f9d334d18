import type { ByteRange, InputFile } from "../files/index.js";
import { release } from "../memory/index.js";
import { endOf, type ReadPattern, readsFor } from "./read-pattern.js";

export interface DiskCost {
  readonly diskBytes: number;
  /** Separate spans. A spinning disk seeks for each. */
  readonly diskReads: number;
}

interface Span extends ByteRange {
  readonly bytes: Buffer;
}

/** Reads ranges of a file by a pattern, and counts what that asks of the disk. */
export class SpanReader {
  readonly #file: InputFile;
  /** The start of the file, or the latest span that was read ahead. */
  #held: Span;
  #cost: DiskCost;

  /** `start` has been read from the start of the file, and becomes this reader's. */
  constructor(file: InputFile, start: Buffer) {
    this.#file = file;
    this.#held = { start: 0, length: start.length, bytes: start };
    this.#cost = { diskBytes: start.length, diskReads: 1 };
  }

  /** The ascending ranges end to end, in a buffer of the caller's own. */
  async read(
    ranges: readonly ByteRange[],
    pattern: ReadPattern,
    fileBytes: number,
  ): Promise<Buffer> {
    const held = this.#held;
    const reads = readsFor(ranges, held, pattern, fileBytes);
    if (reads.length === 0) return gather(ranges, [held]);
    const bytes = await this.#file.read(reads);
    this.#cost = {
      diskBytes: this.#cost.diskBytes + bytes.length,
      diskReads: this.#cost.diskReads + reads.length,
    };
    const isAsRead = (range: ByteRange, i: number): boolean =>
      range.start === reads[i]?.start && range.length === reads[i].length;
    if (pattern.aheadBytes === 0 && ranges.every(isAsRead)) return bytes;

    let at = 0;
    const spans = reads.map((read) => {
      at += read.length;
      return { ...read, bytes: bytes.subarray(at - read.length, at) };
    });
    const wanted = gather(ranges, ranges[0].start >= held.start ? [held, ...spans] : spans);
    if (pattern.aheadBytes === 0) release(bytes);
    else {
      this.#held = spans[spans.length - 1];
      release(held.bytes);
    }
    return wanted;
  }

  /** What has been read since the last call. */
  takeCost(): DiskCost {
    const cost = this.#cost;
    this.#cost = { diskBytes: 0, diskReads: 0 };
    return cost;
  }

  close(): void {
    release(this.#held.bytes);
  }
}

/** The spans ascend, and cover the ranges. */
function gather(ranges: readonly ByteRange[], spans: readonly Span[]): Buffer {
  const target = Buffer.allocUnsafe(ranges.reduce((sum, { length }) => sum + length, 0));
  let [filled, next] = [0, 0];
  for (const range of ranges) {
    for (let at = range.start; at < endOf(range); ) {
      while (endOf(spans[next]) <= at) next++;
      const { start, length, bytes } = spans[next];
      const end = Math.min(endOf(range), start + length);
      filled += bytes.copy(target, filled, at - start, end - start);
      at = end;
    }
  }
  return target;
}
