/**
 * One chunk's file: a header; for each stripe its symbols and their checksums; a trailer with the
 * digest table. Every checksum is seeded with the header's and with its own position, so that a
 * block from another chunk, or from elsewhere in this one, fails.
 */

import { crc32c } from "@node-rs/crc32";
import { SpecError } from "../codes/index.js";
import { FormatError, intact } from "../errors/index.js";
import { checksumBlocks } from "../hashes/index.js";
import { CHECKSUM_BYTES, Geometry, type StripeShape } from "./geometry.js";
import { type ChunkHeader, decodeHeader, encodeHeader, headerLength } from "./header.js";

const QUOTED_SPEC_LENGTH = 80;

/** The parts of a chunk in file order. The first frame has the header, and the last the trailer. */
export interface Frame {
  readonly header?: Buffer;
  readonly symbols?: Buffer;
  readonly checksums?: Buffer;
  readonly trailer?: Buffer;
}

export function frameParts({ header, symbols, checksums, trailer }: Frame): Buffer[] {
  return [header, symbols, checksums, trailer].filter((part): part is Buffer => !!part?.length);
}

export class ChunkFormat {
  readonly header: ChunkHeader;
  readonly headerBytes: Buffer;
  readonly geometry: Geometry;
  readonly #seed: number;

  constructor(
    header: ChunkHeader,
    geometry = new Geometry(header.layout),
    headerBytes = encodeHeader(header),
  ) {
    intact(header.index < geometry.code.n, `its code has no chunk ${header.index}`);
    // A chunk with a code state is excused from its digest.
    intact(
      header.codeState.length === 0 || geometry.code.functional,
      "it has a code state, and its code takes none",
    );
    this.header = header;
    this.geometry = geometry;
    this.headerBytes = headerBytes;
    this.#seed = this.headerBytes.readUInt32BE(this.headerBytes.length - CHECKSUM_BYTES);
  }

  static parse(start: Buffer): ChunkFormat {
    const header = decodeHeader(start);
    try {
      const bytes = Buffer.from(start.subarray(0, headerLength(start)));
      return new ChunkFormat(header, undefined, bytes);
    } catch (error) {
      if (!(error instanceof SpecError)) throw error;
      const code = JSON.stringify(header.layout.code.slice(0, QUOTED_SPEC_LENGTH));
      throw new FormatError(`it has the code ${code}, which needs a later release of regrow`);
    }
  }

  shape(stripe: number): StripeShape {
    return this.geometry.shape(this.header.index, stripe);
  }

  stripeOffset(stripe: number): number {
    return this.headerBytes.length + stripe * this.#recordBytes(0);
  }

  get trailerOffset(): number {
    const body = this.geometry.sumOverStripes((stripe) => this.#recordBytes(stripe));
    return this.headerBytes.length + body;
  }

  get fileBytes(): number {
    return this.trailerOffset + this.geometry.tableBytes + CHECKSUM_BYTES;
  }

  /** The frame of one stripe. The last stripe's needs `table`; so does the sole frame of no data. */
  frame(stripe: number, symbols: Buffer | undefined, table: Buffer | undefined): Frame {
    return {
      header: stripe === 0 ? this.headerBytes : undefined,
      symbols,
      checksums: symbols && this.#checksums(stripe, symbols),
      trailer: table && Buffer.concat([table, this.#tableChecksum(table)]),
    };
  }

  /** `bytes` holds whole blocks from `firstBlock` on; `checksums` has all those of the stripe. */
  verifyBlocks(stripe: number, firstBlock: number, bytes: Buffer, checksums: Buffer): void {
    const { blockStarts } = this.shape(stripe);
    const endBlock = blockStarts.indexOf(blockStarts[firstBlock] + bytes.length, firstBlock);
    intact(endBlock >= 0, `stripe ${stripe} is not cut at the edges of its blocks`);
    const found = this.#checksums(stripe, bytes, firstBlock, endBlock);
    const stored = checksums.subarray(firstBlock * CHECKSUM_BYTES, endBlock * CHECKSUM_BYTES);
    if (found.equals(stored)) return;
    const wrong = Math.floor(found.findIndex((byte, at) => byte !== stored[at]) / CHECKSUM_BYTES);
    intact(false, `block ${firstBlock + wrong} of stripe ${stripe} fails its checksum`);
  }

  verifyStripe(stripe: number, symbols: Buffer, checksums: Buffer): void {
    const shape = this.shape(stripe);
    intact(
      stripe < this.geometry.stripeCount &&
        symbols.length === shape.payloadBytes &&
        checksums.length === shape.checksumBytes,
      `stripe ${stripe} does not have the length that the header gives it`,
    );
    this.verifyBlocks(stripe, 0, symbols, checksums);
  }

  tableOf(trailer: Buffer): Buffer {
    const table = trailer.subarray(0, this.geometry.tableBytes);
    intact(
      trailer.subarray(this.geometry.tableBytes).equals(this.#tableChecksum(table)),
      "its trailer fails its checksum",
    );
    return table;
  }

  #recordBytes(stripe: number): number {
    const { payloadBytes, checksumBytes } = this.shape(stripe);
    return payloadBytes + checksumBytes;
  }

  #checksums(stripe: number, bytes: Buffer, firstBlock = 0, endBlock = Infinity): Buffer {
    const ordinal = stripe * (this.shape(0).blockStarts.length - 1) + firstBlock;
    const starts = this.shape(stripe).blockStarts.slice(firstBlock, endBlock + 1);
    return checksumBlocks(bytes, starts, this.#seed + 1 + ordinal);
  }

  #tableChecksum(table: Buffer): Buffer {
    const checksum = Buffer.allocUnsafe(CHECKSUM_BYTES);
    checksum.writeUInt32BE(crc32c(table, this.#seed));
    return checksum;
  }
}
