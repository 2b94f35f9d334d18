/** What must be read of a chunk's file to give ranges of a stripe, and to verify them. */
import type { ByteRange } from "../files/index.js";
import type { ChunkFormat } from "./format.js";
import { joinRanges } from "./geometry.js";

interface Run {
  readonly firstBlock: number;
  readonly start: number;
  end: number;
  /** The wanted ranges, from the start of the run. */
  readonly inside: ByteRange[];
}

/** `fileRanges` has the runs, and then the stripe's checksums. */
export function coverOf(
  format: ChunkFormat,
  stripe: number,
  ranges: readonly ByteRange[],
): { runs: Run[]; fileRanges: ByteRange[] } {
  const { blockStarts, payloadBytes, checksumBytes } = format.shape(stripe);
  const runs = coveringRuns(blockStarts, ranges);
  const offset = format.stripeOffset(stripe);
  const fileRanges = joinRanges([
    ...runs.map(({ start, end }) => ({ start: offset + start, length: end - start })),
    { start: offset + payloadBytes, length: checksumBytes },
  ]);
  return { runs, fileRanges };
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
