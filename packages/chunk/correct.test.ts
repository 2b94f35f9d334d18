import { afterEach, describe, expect, it, vi } from "vitest";
import { seededRandom } from "../../test/support/random.mjs";
import {
  eachWith,
  flipped,
  memoryReader,
  smallSegment,
  TYPICAL_SPECS,
} from "../../test/support/segments.js";
import { families, range, resolveCode } from "../codes/index.js";
import { ShortageError } from "../errors/index.js";
import { correctStripe } from "./correct.js";
import { digest } from "./index.js";

afterEach(() => vi.restoreAllMocks());

/** One wrong byte, or all of them; the same lie however often it is asked. */
function liars(chunks, random) {
  const lie = (at, mask, everywhere) => (bytes) =>
    everywhere ? bytes.map((byte) => byte ^ mask) : flipped(bytes, at % bytes.length, mask);
  return Object.fromEntries(
    chunks.map((chunk) => [
      chunk,
      { change: lie(random.below(1 << 20), 1 + random.below(255), random.below(2)) },
    ]),
  );
}

const correctable = ({ n, k }) => Math.floor((n - k) / 2);

describe.each([...TYPICAL_SPECS, "rs:k=10,r=4", "zigzag:k=3,r=4"])("%s", (spec) => {
  const segment = smallSegment(spec);
  const { code } = segment;

  it("gives the right bytes with ⌊(n-k)/2⌋ lying chunks, and blames only them", async () => {
    const random = seededRandom(spec);
    let blamed = 0;
    for (const first of range(code.n)) {
      const others = random.shuffle(range(code.n).filter((chunk) => chunk !== first));
      const lying = [first, ...others].slice(0, correctable(code));
      const { reader, log } = memoryReader(segment, liars(lying, random));
      for (const stripe of range(3)) {
        expect(await reader.readStripe(stripe), `${lying}`).toEqual(segment.dataOf(stripe));
      }
      expect(lying).toEqual(expect.arrayContaining(log.damaged));
      blamed += log.damaged.length;
    }
    expect(blamed).toBeGreaterThan(0);
  });

  it("gives the right bytes or none when more lie", async () => {
    const random = seededRandom(spec);
    for (const count of [correctable(code) + 1, code.n - code.k + 1]) {
      const { reader } = memoryReader(segment, liars(range(count), random));
      const outcome = await reader.readStripe(0).catch((error) => error);
      if (!(outcome instanceof ShortageError)) expect(outcome).toEqual(segment.dataOf(0));
    }
  });
});

describe("a read with lying chunks", () => {
  const spoil = { change: (bytes) => bytes.map((byte) => byte ^ 0x55) };

  it("fetches the plan again and two more chunks, and not all, for one liar", async () => {
    const segment = smallSegment("rs:k=4,r=6");
    const { reader, log } = memoryReader(segment, { 1: spoil });
    await reader.readStripe(0);
    expect([log.reads.map(({ index }) => index), log.damaged]).toEqual([
      [...range(4), ...range(6)],
      [1],
    ]);
  });

  it("refuses a consistent codeword of other data, from every chunk at once", async () => {
    const segment = smallSegment("pm-msr:n=6,k=3,d=4");
    const { symbols } = smallSegment("pm-msr:n=6,k=3,d=4", { seed: "other" });
    const { reader, log } = memoryReader({ ...segment, symbols });
    await expect(reader.readStripe(0)).rejects.toThrow(/fails its digest: too many of node-0, /);
    expect(log.damaged).toEqual([]);
  });

  it("ends a long search at an abort", async () => {
    const { reader } = memoryReader(smallSegment("rs:k=20,r=20"), eachWith(range(30), spoil));
    const controller = new AbortController();
    const reason = new Error("stop");
    setImmediate(() => controller.abort(reason));
    await expect(reader.readStripe(0, controller.signal)).rejects.toBe(reason);
  });

  it("uses the locator where a search would be hopeless", async () => {
    // One set of 20 chunks in 745,000 avoids these ten.
    const segment = smallSegment("pm-mbr:n=40,k=20,d=20");
    const locate = vi.spyOn(segment.code, "locate");
    const lying = range(10).map((i) => 2 * i);
    const { reader, log } = memoryReader(segment, eachWith(lying, spoil));
    expect(await reader.readStripe(0)).toEqual(segment.dataOf(0));
    expect(locate).toHaveBeenCalled();
    expect(log.damaged.toSorted((a, b) => a - b)).toEqual(lying);
  });
});

describe("with no trials allowed, the locator alone", () => {
  const suspects = (segment, quirks) => ({
    geometry: segment.geometry,
    stripe: 0,
    expectedDigest: digest(segment.dataOf(0)),
    chunks: new Map(segment.symbols[0].map((bytes, i) => [i, quirks[i]?.change(bytes) ?? bytes])),
  });
  const located = families.flatMap(({ presets }) => presets).filter((s) => resolveCode(s).locate);

  it.each(located)("corrects %s", async (spec) => {
    const segment = smallSegment(spec);
    const { n, tolerance } = segment.code;
    const random = seededRandom(spec);
    for (const _ of range(n)) {
      const lying = random.shuffle(range(n)).slice(0, Math.floor(tolerance / 2));
      const data = await correctStripe(suspects(segment, liars(lying, random)), 0);
      expect(data?.equals(segment.dataOf(0)), `${lying}`).toBe(true);
    }
  });

  it("cannot correct a code that has none", async () => {
    const quirks = { 0: { change: (bytes) => flipped(bytes, 0) } };
    expect(await correctStripe(suspects(smallSegment("rs:k=4,r=2"), quirks), 0)).toBeUndefined();
  });
});
