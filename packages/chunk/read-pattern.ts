/** Which spans of a file to read, so that a disk makes few and long reads. */
import { type ByteRange, PAGE_BYTES } from "../files/index.js";

export type DiskKind = "ssd" | "hdd";

export interface ReadPattern {
  /** A gap up to this long between two wanted ranges is read with them. */
  readonly gapBytes: number;
  /** Each read is at least this long, and what is not wanted yet is kept for the next stripes. */
  readonly aheadBytes: number;
}

export const EXACT_READS: ReadPattern = { gapBytes: 0, aheadBytes: 0 };

/**
 * A gap is worth reading if that takes less time than another read would. A spinning disk passes
 * over 1.25 MiB in the time of one seek, which is more than a chunk of most codes has of a stripe.
 */
export const HELPER_READS: Readonly<Record<DiskKind, ReadPattern>> = {
  ssd: { gapBytes: 64 << 10, aheadBytes: 0 },
  hdd: { gapBytes: 1280 << 10, aheadBytes: 2 << 20 },
};

export function endOf({ start, length }: ByteRange): number {
  return start + length;
}

/** The first read of a chunk, which must be made before its header can say where anything is. */
export function firstReadBytes({ aheadBytes }: ReadPattern): number {
  return Math.max(PAGE_BYTES, aheadBytes);
}

/** The reads that give these ascending ranges, where the span `held` is in memory already. */
export function readsFor(
  ranges: readonly ByteRange[],
  held: ByteRange,
  { gapBytes, aheadBytes }: ReadPattern,
  fileBytes: number,
): ByteRange[] {
  const reads: { start: number; length: number }[] = [];
  // To save the one page that is held without reading ahead, a long read would have to be copied.
  const worthUsing = aheadBytes > 0 || endOf(ranges[ranges.length - 1]) <= endOf(held);
  let covered = worthUsing && ranges[0].start >= held.start ? endOf(held) : 0;
  for (const range of ranges) {
    if (endOf(range) <= covered) continue;
    const isNear = covered > 0 && range.start - covered <= gapBytes;
    const last = reads.at(-1);
    if (last && isNear) last.length = endOf(range) - last.start;
    else {
      // Reading ahead goes on from where it stopped, which keeps it sequential.
      const start = isNear ? covered : range.start;
      const aheadEnd = Math.min(start + aheadBytes, fileBytes);
      reads.push({ start, length: Math.max(endOf(range), aheadEnd) - start });
    }
    covered = endOf(reads[reads.length - 1]);
  }
  return reads;
}
