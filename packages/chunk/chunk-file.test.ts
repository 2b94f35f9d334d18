import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { seededRandom } from "../../test/support/random.mjs";
import {
  collect,
  encodeSegment,
  flipped,
  forgeChunk,
  reseal,
  scratchFolders,
  smallLayout,
  smallSegment,
  TYPICAL_SPECS,
  writeChunks,
} from "../../test/support/segments.js";
import { range } from "../codes/index.js";
import { DamageError, FormatError } from "../errors/index.js";
import { decodeFolder } from "../offline/index.js";
import { ChunkFile, ChunkFormat, cutRanges, SegmentEncoder } from "./index.js";

const folder = scratchFolders();
const path = join(folder(), "chunk");

async function withFile(bytes, use) {
  writeFileSync(path, bytes);
  const file = await ChunkFile.open(path);
  return use(file).finally(() => file.close());
}

const verify = (bytes) => withFile(bytes, (file) => file.verify());

describe.each(TYPICAL_SPECS)("%s", (spec) => {
  it("round-trips at 0, 1 and either side of each edge, whole and with chunks lost", async () => {
    const edges = [() => 1, (_, symbol) => symbol, (stripe) => stripe, (stripe) => 2 * stripe];
    const random = seededRandom(spec);
    for (const [edge, step] of edges.flatMap((at) => [-1, 0, 1].map((by) => [at, by]))) {
      const layout = smallLayout(spec, 3, (...sizes) => edge(...sizes) + step);
      const { files, data, code, table, headerOf } = encodeSegment(layout);
      const index = random.below(code.n);
      expect(files[index].length).toBe(new ChunkFormat(headerOf(index)).fileBytes);
      expect(await verify(files[index])).toEqual(table);
      const lost = random.shuffle(range(code.n)).slice(0, step === 0 ? 0 : code.tolerance);
      const left = files.map((bytes, i) => (lost.includes(i) ? undefined : bytes));
      const decoded = await collect(decodeFolder(writeChunks(folder(), left), expect.unreachable));
      expect(decoded.equals(data), `${layout.dataBytes} bytes without ${lost}`).toBe(true);
    }
  });
});

describe("a chunk file", () => {
  // Two symbols of 1,200 bytes a stripe, each in blocks of 512, 512 and 176.
  const layout = smallLayout("pm-msr:n=6,k=3,d=4", 1200, (stripe) => 2 * stripe + 100);
  const segment = encodeSegment(layout);
  const format = new ChunkFormat(segment.headerOf(4));
  const bytes = segment.files[4];

  it("gives any ranges, and reads only the blocks that cover them", async () => {
    const random = seededRandom("ranges");
    const starts = [0, 512, 1024, 1200, 1712, 2224, 2400];
    const near = starts.flatMap((at) => [at - 1, at, at + 1]).filter((at) => at >= 0 && at <= 2400);
    await withFile(bytes, async (file) => {
      expect(await file.readRanges(0, [])).toMatchObject({ diskBytes: 4096, diskReads: 1 });
      for (const _ of range(200)) {
        const cuts = random.shuffle(near).slice(0, 2 * random.below(4));
        cuts.sort((a, b) => a - b);
        const ranges = range(cuts.length / 2).map((i) => ({
          start: cuts[2 * i],
          length: cuts[2 * i + 1] - cuts[2 * i],
        }));
        const touched = range(6).filter((i) =>
          ranges.some(({ start, length }) => start < starts[i + 1] && start + length > starts[i]),
        );
        const reading = await file.readRanges(1, ranges);
        expect(reading.bytes.equals(cutRanges(segment.symbols[1][4], ranges))).toBe(true);
        const checksumBytes = 6 * 4;
        expect(reading.diskBytes).toBe(
          touched.reduce((sum, i) => sum + starts[i + 1] - starts[i], checksumBytes),
        );
      }
    });
  });

  it.each([
    [3, 0, 1],
    [-1, 0, 1],
    [0.5, 0, 1],
    [0, -1, 2],
    [0, 0, 0],
    [0, 2399, 2],
    [0, Number.NaN, 1],
  ])("refuses stripe %d from %d for %d bytes", async (stripe, start, length) => {
    const reading = withFile(bytes, (file) => file.readRanges(stripe, [{ start, length }]));
    await expect(reading).rejects.toThrow(RangeError);
  });

  it("notices a changed bit in any byte, a cut at any length, and an added byte", async () => {
    const [small] = smallSegment("rs:k=2,r=1").files;
    for (const at of range(small.length)) {
      await expect(verify(flipped(small, at, 1 << (at % 8))), `${at}`).rejects.toThrow(DamageError);
      await expect(verify(small.subarray(0, at)), `${at}`).rejects.toThrow(DamageError);
    }
    await expect(verify(Buffer.concat([small, Buffer.of(0)]))).rejects.toThrow(DamageError);
  });

  it("still serves the blocks beside a damaged one", async () => {
    await withFile(flipped(bytes, format.stripeOffset(1) + 600), async (file) => {
      const read = (start) => file.readRanges(1, [{ start, length: 1 }]);
      await expect(read(512)).rejects.toThrow("block 1 of stripe 1 fails its checksum");
      expect((await read(511)).bytes[0]).toBe(segment.symbols[1][4][511]);
      expect((await read(1024)).bytes[0]).toBe(segment.symbols[1][4][1024]);
    });
  });

  it("binds each checksum to its segment, chunk, stripe and block", () => {
    // With data of zeros all blocks are equal, so only the binding can tell them apart.
    const data = Buffer.alloc(layout.dataBytes);
    const checksums = ["one", "other"].flatMap((seed) =>
      encodeSegment(layout, { seed, data }).files.flatMap((file) =>
        range(12).map((i) =>
          file.readUInt32BE(format.stripeOffset(Math.floor(i / 6)) + 2400 + 4 * (i % 6)),
        ),
      ),
    );
    expect(new Set(checksums).size).toBe(2 * 6 * 12);
  });

  it("refuses a stripe or a trailer that was written for another place", async () => {
    const [first, second] = [format.stripeOffset(0), format.stripeOffset(1)];
    const moved = (from, start, end, to) => {
      const copy = Buffer.from(bytes);
      from.copy(copy, to, start, end);
      return verify(copy);
    };
    const { trailerOffset } = format;
    await expect(moved(bytes, first, second, second)).rejects.toThrow("stripe 1 fails");
    await expect(moved(segment.files[3], first, second, first)).rejects.toThrow("stripe 0 fails");
    await expect(
      moved(segment.files[3], trailerOffset, bytes.length, trailerOffset),
    ).rejects.toThrow("trailer fails");
  });

  it("fails its digest when its checksums were made to match wrong symbols", async () => {
    const forged = forgeChunk(segment, 4, (symbols) => flipped(symbols, 7));
    await expect(verify(forged)).rejects.toThrow("it fails its digest");
  });

  it("cannot dodge its digest by claiming a code state", () => {
    const header = { ...segment.headerOf(4), codeState: Uint8Array.of(1) };
    expect(() => new ChunkFormat(header)).toThrow("its code takes none");
  });

  it("calls a later version or an unknown code unsupported, and not damaged", async () => {
    const end = format.headerBytes.length;
    await expect(verify(reseal(flipped(bytes, 13, 3), end))).rejects.toThrow(FormatError);
    await expect(verify(reseal(flipped(bytes, 56), end))).rejects.toThrow(FormatError);
  });

  it("is refused clearly with absurd header fields under a valid checksum", async () => {
    const random = seededRandom("headers");
    const fields = [12, 14, 32, 34, 36, 38, 40, 42, 44, 46, 48, 50, 52, 54, 58, 64, 68];
    const end = format.headerBytes.length;
    for (const _ of range(400)) {
      const forged = Buffer.from(bytes);
      for (const at of random.shuffle(fields).slice(0, 1 + random.below(3))) {
        forged.writeUInt16BE(random.pick([0, 1, 255, 0x3939, 0xffff, random.below(65_536)]), at);
      }
      if (reseal(forged, end).equals(bytes)) continue;
      const error = await verify(forged).catch((thrown) => thrown);
      expect(error instanceof DamageError || error instanceof FormatError, `${error}`).toBe(true);
    }
  });

  it("allocates nothing for a table that is longer than the file", async () => {
    const claimed = { ...layout, symbolBytes: 1, lastSymbolBytes: 1, dataBytes: 6 << 20 };
    const { headerBytes } = new ChunkFormat({ ...segment.headerOf(0), layout: claimed });
    await withFile(headerBytes, async (file) => {
      const before = process.memoryUsage().arrayBuffers;
      const reading = file.readTable();
      expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(1 << 20);
      await expect(reading).rejects.toThrow("cut short");
    });
  });
});

describe("the encoder", () => {
  const { geometry, segmentId, dataOf } = smallSegment("rs:k=2,r=1");

  it("refuses a stripe of the wrong length, an early seal and a stripe too many", () => {
    const encoder = new SegmentEncoder(segmentId, geometry);
    expect(() => encoder.next(dataOf(2))).toThrow(RangeError);
    expect(() => encoder.seal()).toThrow(RangeError);
    for (const stripe of range(3)) encoder.next(dataOf(stripe));
    expect(() => encoder.next(Buffer.alloc(0))).toThrow(RangeError);
  });

  it("lets the caller use its buffer again", () => {
    const data = Buffer.from(dataOf(0));
    const frames = new SegmentEncoder(segmentId, geometry).next(data);
    data.fill(0);
    expect(Buffer.concat([frames[0].symbols, frames[1].symbols])).toEqual(dataOf(0));
  });
});
