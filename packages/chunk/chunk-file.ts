import type { Source } from "../codes/index.js";
import { intact } from "../errors/index.js";
import { type ByteRange, InputFile, type ReadQueue } from "../files/index.js";
import { release } from "../memory/index.js";
import { coverOf } from "./block-cover.js";
import { chunkDigest, startDigest } from "./digests.js";
import { ChunkFormat } from "./format.js";
import { joinRanges } from "./geometry.js";
import { headerLength } from "./header.js";
import { EXACT_READS, firstReadBytes, type ReadPattern } from "./read-pattern.js";
import { type DiskCost, SpanReader } from "./span-reader.js";
import { cutRanges, execute } from "./stripe.js";

/** The cost is of all that was read since the reading before, so the first includes the header. */
export interface Reading extends DiskCost {
  /** The caller may release them. */
  readonly bytes: Buffer;
}

export interface OpenOptions {
  /** Long reads bypass the page cache. */
  readonly direct?: boolean;
  /** With one that reads ahead, take the stripes in order, and one at a time. */
  readonly pattern?: ReadPattern;
  readonly queue?: ReadQueue;
}

/** A chunk on disk. Whatever it returns has passed its checksums, or it throws DamageError. */
export class ChunkFile {
  readonly format: ChunkFormat;
  readonly #file: InputFile;
  readonly #reader: SpanReader;
  readonly #pattern: ReadPattern;

  private constructor(file: InputFile, start: Buffer, pattern: ReadPattern) {
    this.format = ChunkFormat.parse(start);
    this.#file = file;
    this.#reader = new SpanReader(file, start);
    this.#pattern = pattern;
  }

  static async open(
    path: string,
    { direct = false, pattern = EXACT_READS, queue }: OpenOptions = {},
  ): Promise<ChunkFile> {
    const file = await InputFile.open(path, direct, queue);
    try {
      const start = await file.readStart(firstReadBytes(pattern));
      const length = headerLength(start);
      return new ChunkFile(
        file,
        length > start.length ? await file.read([{ start: 0, length }]) : start,
        pattern,
      );
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  /** The bytes of ascending, disjoint ranges of one stripe's symbols, end to end. */
  async readRanges(stripe: number, ranges: readonly ByteRange[]): Promise<Reading> {
    const { payloadBytes, checksumBytes } = this.format.shape(stripe);
    this.#checkRanges(stripe, ranges, payloadBytes);
    const { runs, fileRanges } = coverOf(this.format, stripe, ranges);
    const read = await this.#reader.read(fileRanges, this.#pattern, this.format.fileBytes);
    const checksums = read.subarray(-checksumBytes);
    const wanted: ByteRange[] = [];
    let at = 0;
    for (const { firstBlock, start, end, inside } of runs) {
      this.format.verifyBlocks(stripe, firstBlock, read.subarray(at, at + end - start), checksums);
      for (const range of inside) wanted.push({ start: at + range.start, length: range.length });
      at += end - start;
    }
    return { bytes: cutRanges(read, joinRanges(wanted)), ...this.#reader.takeCost() };
  }

  /** The helper's side of a repair: its message for one stripe. */
  async project(stripe: number, { windows, projection }: Source): Promise<Reading> {
    const { geometry, header } = this.format;
    const reading = await this.readRanges(stripe, geometry.ranges(header.index, stripe, windows));
    if (!projection) return reading;
    const [bytes] = execute(projection, geometry.symbolBytes(stripe), [reading.bytes]);
    release(reading.bytes);
    return { ...reading, bytes };
  }

  async readTable(): Promise<Buffer> {
    const { trailerOffset, fileBytes } = this.format;
    const trailer = { start: trailerOffset, length: fileBytes - trailerOffset };
    return this.format.tableOf(await this.#reader.read([trailer], EXACT_READS, fileBytes));
  }

  /**
   * Checks every byte of the file, and returns its table. `pace` may slow the reading down. A chunk
   * with a code state is not in the table, so its digest is checked only if `ownDigest` is given.
   */
  async verify(pace?: (bytes: number) => Promise<void>, ownDigest?: Buffer): Promise<Buffer> {
    const { geometry, header, fileBytes } = this.format;
    const size = await this.#file.size();
    intact(size === fileBytes, `it has ${size} bytes where it should have ${fileBytes}`);
    const table = await this.readTable();
    const hash = startDigest();
    for (let stripe = 0; stripe < geometry.stripeCount; stripe++) {
      const length = this.format.shape(stripe).payloadBytes;
      const { bytes } = await this.readRanges(stripe, [{ start: 0, length }]);
      hash.update(bytes);
      release(bytes);
      await pace?.(length);
    }
    const expected =
      header.codeState.length > 0 ? ownDigest : chunkDigest(table, geometry, header.index);
    intact(!expected || hash.digest().equals(expected), "it fails its digest");
    return table;
  }

  async close(): Promise<void> {
    await this.#file.close();
    this.#reader.close();
  }

  #checkRanges(stripe: number, ranges: readonly ByteRange[], payloadBytes: number): void {
    this.format.geometry.requireStripe(stripe);
    let end = 0;
    for (const { start, length } of ranges) {
      if (!(start >= end && length >= 1 && start + length <= payloadBytes)) {
        throw new RangeError(`ranges must ascend within the stripe's ${payloadBytes} bytes`);
      }
      end = start + length;
    }
  }
}
