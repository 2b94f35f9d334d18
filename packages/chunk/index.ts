export { ChunkFile, type OpenOptions, type Reading } from "./chunk-file.js";
export type { ChunkSource, ReadAnswer, ReadRequest } from "./chunk-source.js";
export { digest, startDigest, tableRoot } from "./digests.js";
export { type Seal, SegmentEncoder } from "./encoder.js";
export { fingerprintsLength } from "./fingerprints.js";
export { ChunkFormat, type Frame, frameParts } from "./format.js";
export type { Layout } from "./geometry.js";
export {
  CHECKSUM_BYTES,
  chooseLayout,
  chooseSegmentLayout,
  DIGEST_BYTES,
  Geometry,
} from "./geometry.js";
export {
  CHUNK_FORMAT_VERSION,
  type ChunkHeader,
  MAX_HEADER_BYTES,
  SEGMENT_ID_BYTES,
} from "./header.js";
export { helperCost } from "./helper-cost.js";
export { type DiskKind, HELPER_READS } from "./read-pattern.js";
export { SegmentReader } from "./reader.js";
export { ChunkRebuilder, MismatchError } from "./rebuilder.js";
export { standInFor } from "./stand-in.js";
export { cutRanges, encodeStripe, execute } from "./stripe.js";
