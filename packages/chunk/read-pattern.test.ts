import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { seededRandom } from "../../test/support/random.mjs";
import {
  encodeSegment,
  flipped,
  scratchFolders,
  smallLayout,
} from "../../test/support/segments.js";
import { range, resolveCode } from "../codes/index.js";
import { DamageError } from "../errors/index.js";
import { release } from "../memory/index.js";
import {
  ChunkFile,
  ChunkFormat,
  chooseLayout,
  cutRanges,
  Geometry,
  HELPER_READS,
  helperCost,
} from "./index.js";
import { EXACT_READS } from "./read-pattern.js";

const MiB = 1 << 20;
const path = join(scratchFolders()(), "chunk");

/** Checks each of a helper's messages, and adds up what they cost. */
async function help({ geometry, symbols, files }, source, pattern, bytes = files[source.chunk]) {
  writeFileSync(path, bytes);
  const file = await ChunkFile.open(path, { pattern, direct: true });
  const cost = { diskBytes: 0, diskReads: 0 };
  try {
    for (const stripe of range(geometry.stripeCount)) {
      const reading = await file.project(stripe, source);
      const ranges = geometry.ranges(source.chunk, stripe, source.windows);
      expect(reading.bytes.equals(cutRanges(symbols[stripe][source.chunk], ranges))).toBe(true);
      release(reading.bytes);
      cost.diskBytes += reading.diskBytes;
      cost.diskReads += reading.diskReads;
    }
  } finally {
    await file.close();
  }
  return cost;
}

describe("a helper", () => {
  const segment = encodeSegment(smallLayout("clay:k=4,r=2", 700, (stripe) => 5 * stripe + 99));

  it("sends the same bytes by any pattern, at the cost that is worked out for it", async () => {
    const random = seededRandom("patterns");
    for (const _ of range(150)) {
      const source = random.pick(segment.code.planSoleRepair(random.below(6)).sources);
      const pattern = {
        gapBytes: random.pick([0, 699, 700, 1400, random.below(9000)]),
        aheadBytes: random.pick([0, 1, random.below(40_000)]),
      };
      expect(await help(segment, source, pattern), JSON.stringify(pattern)).toEqual(
        helperCost(segment.geometry, source, pattern),
      );
    }
  });

  it("keeps what it has read ahead when the caller frees a message", async () => {
    const large = encodeSegment(smallLayout("rs:k=2,r=1", 320_000, (stripe) => 8 * stripe));
    const [source] = large.code.planSoleRepair(2).sources;
    expect(await help(large, source, HELPER_READS.hdd)).toEqual({
      diskBytes: large.files[0].length,
      diskReads: 2,
    });
  });

  it("checks the blocks that it sends, and is not stopped by rot in a gap", async () => {
    const [source] = segment.code.planSoleRepair(0).sources;
    const start = new ChunkFormat(segment.headerOf(source.chunk)).stripeOffset(2);
    const rotten = (symbol) => flipped(segment.files[source.chunk], start + 700 * symbol);
    expect(source.windows.map(({ symbol }) => symbol)).toEqual([0, 1, 2, 3]);
    await help(segment, source, HELPER_READS.hdd, rotten(4));
    await expect(help(segment, source, HELPER_READS.hdd, rotten(3))).rejects.toThrow(DamageError);
  });

  it("calls a file that is cut short damaged", async () => {
    const [source] = segment.code.planSoleRepair(0).sources;
    for (const length of [0, 30, 9000]) {
      const cut = segment.files[source.chunk].subarray(0, length);
      await expect(help(segment, source, HELPER_READS.hdd, cut)).rejects.toThrow(DamageError);
    }
  });
});

it.each([
  ["zigzag:k=4,r=2", 3, { exact: 41, ssd: 41, hdd: 5 }],
  ["clay:k=4,r=2", 4, { exact: 41, ssd: 41, hdd: 5 }],
  ["clay:k=10,r=4", 13, { exact: 513, ssd: 9, hdd: 2 }],
])("%s reads a segment of 32 MiB for chunk %d in %j reads", (spec, lost, expected) => {
  const geometry = new Geometry(chooseLayout(resolveCode(spec), 32 * MiB));
  const [source] = geometry.code.planSoleRepair(lost).sources;
  const reads = Object.entries({ exact: EXACT_READS, ...HELPER_READS }).map(([name, pattern]) => [
    name,
    helperCost(geometry, source, pattern).diskReads,
  ]);
  expect(Object.fromEntries(reads)).toEqual(expected);
});
