/**
 * In a code that shifts nothing, byte i of each symbol depends only on byte i of the others. So the
 * same columns of every symbol decode as a stripe of their own, with narrower symbols.
 */
import type { Source } from "../codes/index.js";
import type { ByteRange } from "../files/index.js";
import { type Geometry, joinRanges } from "./geometry.js";

export interface Columns {
  /** Within a symbol, ascending. Together they are as long as the part. */
  readonly ranges: readonly ByteRange[];
  /** Where the part lies in what the columns decode to. */
  readonly decoded: readonly ByteRange[];
}

/** Undefined if the code shifts symbols, or the part is so long that little would be saved. */
export function columnsFor(
  geometry: Geometry,
  stripe: number,
  { start, length }: ByteRange,
): Columns | undefined {
  const { chunkTails, wordBytes } = geometry.code;
  const symbolBytes = geometry.symbolBytes(stripe);
  const shifts = wordBytes > 1 || chunkTails.some((tails) => tails.some((tail) => tail > 0));
  if (shifts || length === 0 || length > symbolBytes / 2) return undefined;
  const [first, column] = [Math.floor(start / symbolBytes), start % symbolBytes];
  // What runs over into the next symbol lies in that one's first columns.
  const over = Math.max(0, column + length - symbolBytes);
  const notEmpty = (range: ByteRange): boolean => range.length > 0;
  return {
    ranges: [
      { start: 0, length: over },
      { start: column, length: length - over },
    ].filter(notEmpty),
    decoded: [
      { start: first * length + over, length: length - over },
      { start: (first + 1) * length, length: over },
    ].filter(notEmpty),
  };
}

/** Where those columns of the symbols that a plan takes lie in a chunk's stripe. */
export function columnRanges(
  geometry: Geometry,
  stripe: number,
  { chunk, windows }: Source,
  columns: readonly ByteRange[],
): ByteRange[] {
  const { symbolStarts } = geometry.shape(chunk, stripe);
  return joinRanges(
    windows.flatMap(({ symbol }) =>
      columns.map(({ start, length }) => ({ start: symbolStarts[symbol] + start, length })),
    ),
  );
}
