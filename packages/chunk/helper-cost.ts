import type { Source } from "../codes/index.js";
import { coverOf } from "./block-cover.js";
import { ChunkFormat } from "./format.js";
import type { Geometry } from "./geometry.js";
import { SEGMENT_ID_BYTES } from "./header.js";
import { firstReadBytes, type ReadPattern, readsFor } from "./read-pattern.js";
import type { DiskCost } from "./span-reader.js";

/** What a helper will read for its part of a repair, worked out without a file. */
export function helperCost(
  geometry: Geometry,
  { chunk: index, windows }: Source,
  pattern: ReadPattern,
): DiskCost {
  const [segmentId, codeState] = [Buffer.alloc(SEGMENT_ID_BYTES), new Uint8Array()];
  const format = new ChunkFormat(
    { segmentId, index, layout: geometry.layout, codeState },
    geometry,
  );
  const { fileBytes } = format;
  let held = { start: 0, length: Math.min(firstReadBytes(pattern), fileBytes) };
  let [diskBytes, diskReads] = [held.length, 1];
  for (let stripe = 0; stripe < geometry.stripeCount; stripe++) {
    const { fileRanges } = coverOf(format, stripe, geometry.ranges(index, stripe, windows));
    for (const read of readsFor(fileRanges, held, pattern, fileBytes)) {
      [diskBytes, diskReads] = [diskBytes + read.length, diskReads + 1];
      if (pattern.aheadBytes > 0) held = read;
    }
  }
  return { diskBytes, diskReads };
}
