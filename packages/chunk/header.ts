/** The start of a chunk file. docs/formats.md has the byte layout. */
import { crc32c } from "@node-rs/crc32";
import { FormatError, intact } from "../errors/index.js";
import { CHECKSUM_BYTES, type Layout } from "./geometry.js";

export const CHUNK_FORMAT_VERSION = 1;
export const SEGMENT_ID_BYTES = 16;
export const MAX_HEADER_BYTES = 32 << 10;
const MAGIC = Buffer.from("REGROWCK");
/** The magic, the length, the version and a closing checksum keep their places in every version. */
const PREFIX_BYTES = 14;
const FIXED_BYTES = 56;

export interface ChunkHeader {
  readonly segmentId: Buffer;
  readonly index: number;
  readonly layout: Layout;
  /** Empty unless functional repair gave this chunk coefficients of its own. */
  readonly codeState: Uint8Array;
}

export function encodeHeader({ segmentId, index, layout, codeState }: ChunkHeader): Buffer {
  const spec = Buffer.from(layout.code);
  const bytes = Buffer.allocUnsafe(
    FIXED_BYTES + spec.length + codeState.length + CHECKSUM_BYTES,
  ).fill(0);
  MAGIC.copy(bytes);
  bytes.writeUInt32BE(bytes.length, 8);
  bytes.writeUInt16BE(CHUNK_FORMAT_VERSION, 12);
  bytes.writeUInt16BE(index, 14);
  segmentId.copy(bytes, 16, 0, SEGMENT_ID_BYTES);
  bytes.writeBigUInt64BE(BigInt(layout.dataBytes), 32);
  bytes.writeUInt32BE(layout.symbolBytes, 40);
  bytes.writeUInt32BE(layout.lastSymbolBytes, 44);
  bytes.writeUInt32BE(layout.blockBytes, 48);
  bytes.writeUInt16BE(spec.length, 52);
  bytes.writeUInt16BE(codeState.length, 54);
  spec.copy(bytes, FIXED_BYTES);
  bytes.set(codeState, FIXED_BYTES + spec.length);
  bytes.writeUInt32BE(crc32c(bytes.subarray(0, -CHECKSUM_BYTES)), bytes.length - CHECKSUM_BYTES);
  return bytes;
}

/** The length of the header that `start` begins. */
export function headerLength(start: Buffer): number {
  intact(start.length >= PREFIX_BYTES, "it is too short to be a chunk");
  intact(start.subarray(0, MAGIC.length).equals(MAGIC), "it does not start as a chunk does");
  const length = start.readUInt32BE(8);
  intact(
    length >= FIXED_BYTES && length <= MAX_HEADER_BYTES,
    "its header has an impossible length",
  );
  return length;
}

/** `start` may run on past the header. */
export function decodeHeader(start: Buffer): ChunkHeader {
  const end = headerLength(start) - CHECKSUM_BYTES;
  intact(start.length >= end + CHECKSUM_BYTES, "its header is cut short");
  intact(
    crc32c(start.subarray(0, end)) === start.readUInt32BE(end),
    "its header fails its checksum",
  );
  const version = start.readUInt16BE(12);
  if (version !== CHUNK_FORMAT_VERSION) {
    throw new FormatError(`it has chunk format ${version}, which needs a later release of regrow`);
  }
  const specEnd = FIXED_BYTES + start.readUInt16BE(52);
  intact(specEnd + start.readUInt16BE(54) === end, "its header's lengths disagree");
  return {
    segmentId: Buffer.from(start.subarray(16, 32)),
    index: start.readUInt16BE(14),
    layout: {
      code: start.toString("utf8", FIXED_BYTES, specEnd),
      dataBytes: Number(start.readBigUInt64BE(32)),
      symbolBytes: start.readUInt32BE(40),
      lastSymbolBytes: start.readUInt32BE(44),
      blockBytes: start.readUInt32BE(48),
    },
    codeState: Buffer.from(start.subarray(specEnd, end)),
  };
}
