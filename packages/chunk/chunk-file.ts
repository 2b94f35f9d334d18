import type { Source } from "../codes/index.js";
import { intact } from "../errors/index.js";
import { type ByteRange, InputFile } from "../files/index.js";
import { release } from "../memory/index.js";
import { chunkDigest, startDigest } from "./digests.js";
import { ChunkFormat } from "./format.js";
import { joinRanges } from "./geometry.js";
import { headerLength } from "./header.js";
import { cutRanges, execute } from "./stripe.js";

export interface Reading {
  /** The caller may release them. */
  readonly bytes: Buffer;
  /** The blocks that were read to get and verify them. */
  readonly diskBytes: number;
}

/** A chunk on disk. Whatever it returns has passed its checksums, or it throws DamageError. */
export class ChunkFile {
  readonly format: ChunkFormat;
  readonly #file: InputFile;
  /** The header of nearly every chunk, and all of a small one. */
  readonly #start: Buffer;

  private constructor(file: InputFile, start: Buffer) {
    this.format = ChunkFormat.parse(start);
    this.#file = file;
    this.#start = start;
  }

  /** With `direct`, long reads bypass the page cache. */
  static async open(path: string, { direct = false } = {}): Promise<ChunkFile> {
    const file = await InputFile.open(path, direct);
    try {
      const start = await file.readStart();
      const length = headerLength(start);
      return new ChunkFile(
        file,
        length > start.length ? await file.read([{ start: 0, length }]) : start,
      );
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  /** The bytes of ascending, disjoint ranges of one stripe's symbols, end to end. */
  async readRanges(stripe: number, ranges: readonly ByteRange[]): Promise<Reading> {
    const { blockStarts, payloadBytes, checksumBytes } = this.format.shape(stripe);
    this.#checkRanges(stripe, ranges, payloadBytes);
    const runs = coveringRuns(blockStarts, ranges);
    const offset = this.format.stripeOffset(stripe);
    const spans = runs.map(({ start, end }) => ({ start: offset + start, length: end - start }));
    const read = await this.#read(
      joinRanges([...spans, { start: offset + payloadBytes, length: checksumBytes }]),
    );
    const checksums = read.subarray(-checksumBytes);
    const wanted: ByteRange[] = [];
    let diskBytes = 0;
    for (const { firstBlock, start, end, inside } of runs) {
      const blocks = read.subarray(diskBytes, diskBytes + end - start);
      this.format.verifyBlocks(stripe, firstBlock, blocks, checksums);
      for (const range of inside)
        wanted.push({ start: diskBytes + range.start, length: range.length });
      diskBytes += blocks.length;
    }
    return { bytes: cutRanges(read, joinRanges(wanted)), diskBytes };
  }

  /** The helper's side of a repair: its message for one stripe. */
  async project(stripe: number, { windows, projection }: Source): Promise<Reading> {
    const { geometry, header } = this.format;
    const reading = await this.readRanges(stripe, geometry.ranges(header.index, stripe, windows));
    if (!projection) return reading;
    const [bytes] = execute(projection, geometry.symbolBytes(stripe), [reading.bytes]);
    release(reading.bytes);
    return { bytes, diskBytes: reading.diskBytes };
  }

  async readTable(): Promise<Buffer> {
    const { trailerOffset, fileBytes } = this.format;
    return this.format.tableOf(
      await this.#read([{ start: trailerOffset, length: fileBytes - trailerOffset }]),
    );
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

  close(): Promise<void> {
    return this.#file.close();
  }

  async #read(ranges: readonly ByteRange[]): Promise<Buffer> {
    const { start, length } = ranges[ranges.length - 1];
    return start + length <= this.#start.length
      ? cutRanges(this.#start, ranges)
      : this.#file.read(ranges);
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

interface Run {
  readonly firstBlock: number;
  readonly start: number;
  end: number;
  /** The wanted ranges, from the start of the run. */
  readonly inside: ByteRange[];
}

/** The runs of whole blocks that cover the ranges. */
function coveringRuns(blockStarts: readonly number[], ranges: readonly ByteRange[]): Run[] {
  const runs: Run[] = [];
  let block = 0;
  for (const { start, length } of ranges) {
    while (blockStarts[block + 1] <= start) block++;
    if (blockStarts[block] > (runs.at(-1)?.end ?? -1)) {
      runs.push({ firstBlock: block, start: blockStarts[block], end: 0, inside: [] });
    }
    while (blockStarts[block + 1] < start + length) block++;
    const run = runs[runs.length - 1];
    run.end = blockStarts[block + 1];
    run.inside.push({ start: start - run.start, length });
  }
  return runs;
}
