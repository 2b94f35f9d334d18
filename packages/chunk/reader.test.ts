import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { seededRandom } from "../../test/support/random.mjs";
import {
  eachWith,
  encodeSegment,
  flipped,
  memoryReader,
  smallLayout,
  smallSegment,
  TYPICAL_SPECS,
} from "../../test/support/segments.js";
import { downloadBytes, range } from "../codes/index.js";
import { DamageError, ShortageError } from "../errors/index.js";
import { digest } from "./digests.js";

const segment = smallSegment("rs:k=4,r=2");
const failing = (error) => ({ before: () => Promise.reject(error) });
const taking = (ms, error) => ({
  before: () =>
    new Promise((resolve, reject) => setTimeout(() => (error ? reject(error) : resolve()), ms)),
});
const silent = { before: () => new Promise(() => {}) };
const asked = (log) => log.reads.map(({ index }) => index);

describe.each(TYPICAL_SPECS)("%s", (spec) => {
  it("fetches just the plan, and gives any part with chunks failing", async () => {
    const own = smallSegment(spec);
    const { code, geometry } = own;
    const healthy = memoryReader(own);
    expect(await healthy.reader.readStripe(0)).toEqual(own.dataOf(0));
    expect(healthy.log.reads.reduce((sum, { length }) => sum + length, 0)).toBe(
      downloadBytes(code.planDecode(range(code.n)), geometry.symbolBytes(0)),
    );
    const random = seededRandom(spec);
    for (const _ of range(30)) {
      const down = random.shuffle(range(code.n)).slice(0, random.below(code.tolerance + 1));
      const { reader } = memoryReader(own, eachWith(down, failing(new Error("down"))));
      const stripe = random.below(3);
      const data = own.dataOf(stripe);
      const start = random.below(data.length);
      const length = 1 + random.below(data.length - start);
      const part = await reader.readPart(stripe, { start, length });
      expect(part.equals(data.subarray(start, start + length))).toBe(true);
    }
  });

  it("gives short slices, also across symbols and stripes, with chunks failing", async () => {
    const own = encodeSegment(smallLayout(spec, 16, (stripeBytes) => 2 * stripeBytes));
    const { code, geometry, data } = own;
    const random = seededRandom(`${spec} slices`);
    const edges = [1, 2, code.dataSymbols].map((count) => count * geometry.symbolBytes(0));
    for (const start of [0, ...edges.flatMap((edge) => [edge - 5, edge - 2, edge])]) {
      const down = random.shuffle(range(code.n)).slice(0, code.tolerance);
      const { reader, log } = memoryReader(own, eachWith(down, { absent: true }));
      const bytes = data.subarray(start, start + 5);
      expect(await reader.readSlice({ start, length: bytes.length }, digest(bytes))).toEqual(bytes);
      // Only a whole stripe needs the table: it must not have had to make up for wrong columns.
      const shifts = code.wordBytes > 1 || code.chunkTails.flat().some(Boolean);
      expect(!shifts && log.reads.some(({ withTable }) => withTable)).toBe(false);
    }
  });
});

describe("the reader", () => {
  it("fetches only the bytes of a part that is stored as it is", async () => {
    const { reader, log } = memoryReader(segment);
    expect(await reader.readPart(1, { start: 3, length: 2 })).toEqual(
      segment.dataOf(1).subarray(3, 5),
    );
    expect(log.reads).toMatchObject([
      { index: 0, length: 1, withTable: false },
      { index: 1, length: 1, withTable: false },
    ]);
  });

  it("decodes only the columns of a short slice whose chunk is gone", async () => {
    const { reader, log } = memoryReader(segment, { 0: { absent: true } });
    const bytes = segment.data.subarray(3, 5);
    expect(await reader.readSlice({ start: 3, length: 2 }, digest(bytes))).toEqual(bytes);
    expect(log.reads).toMatchObject(Array(4).fill({ length: 2 }));
  });

  it("never decodes a part, which has no digest, from a chunk that may be wrong", async () => {
    const liar = { doubtful: true, change: (bytes) => flipped(bytes, 1) };
    const { reader } = memoryReader(segment, { 0: liar, ...eachWith([1, 2], { absent: true }) });
    await expect(reader.readPart(0, { start: 1, length: 2 })).rejects.toThrow(ShortageError);
  });

  it("corrects a slice that fails its digest, and names the chunk that lied", async () => {
    const { reader, log } = memoryReader(segment, { 0: { change: (bytes) => flipped(bytes, 1) } });
    const [slice, bytes] = [{ start: 1, length: 2 }, segment.data.subarray(1, 3)];
    expect(await reader.readSlice(slice, digest(bytes))).toEqual(bytes);
    expect(log.damaged).toEqual([0]);
    await expect(reader.readSlice(slice, digest(Buffer.of(1)))).rejects.toThrow("fails the digest");
  });

  it("refuses a stripe or part that is not there, without blaming a chunk", async () => {
    const { reader, log } = memoryReader(segment);
    await expect(reader.readStripe(3)).rejects.toThrow(RangeError);
    await expect(reader.readPart(2, { start: 5, length: 2 })).rejects.toThrow(RangeError);
    await expect(reader.readPart(0, { start: -1, length: 2 })).rejects.toThrow(RangeError);
    expect(log.reads).toEqual([]);
  });

  it("uses a doubtful chunk only when it must", async () => {
    const spare = memoryReader(segment, { 0: { doubtful: true } });
    await spare.reader.readStripe(0);
    expect(asked(spare.log)).toEqual([1, 2, 3, 4]);
    const needed = memoryReader(segment, eachWith([0, 1, 2], { doubtful: true }));
    expect(await needed.reader.readStripe(0)).toEqual(segment.dataOf(0));
  });

  it("reports damage once, doubts a failure, and asks no chunk twice", async () => {
    const quirks = { 0: failing(new DamageError("rot")), 1: failing(new Error("down")) };
    const { reader, log } = memoryReader(segment, quirks);
    expect(await reader.readStripe(0)).toEqual(segment.dataOf(0));
    expect(asked(log)).toEqual(range(6));
    await reader.readStripe(1);
    expect([log.damaged, [...log.doubted]]).toEqual([[0], [1]]);
  });

  it("treats an answer of the wrong length as damage", async () => {
    const { reader, log } = memoryReader(segment, { 2: { change: (bytes) => bytes.subarray(1) } });
    expect(await reader.readStripe(0)).toEqual(segment.dataOf(0));
    expect(log.damaged).toEqual([2]);
  });

  it("has bytes checked on their way only where it has no digest of them", async () => {
    const { reader, log } = memoryReader(segment);
    await reader.readStripe(0);
    await reader.readPart(0, { start: 0, length: 1 });
    expect(log.reads.map(({ checkBytes }) => checkBytes)).toEqual([
      false,
      false,
      false,
      false,
      true,
    ]);
  });

  it("does not report a chunk whose bytes are right once they are checked on their way", async () => {
    const change = (bytes, { checkBytes }) => (checkBytes ? bytes : flipped(bytes, 0));
    const { reader, log } = memoryReader(segment, eachWith(range(6), { change }));
    expect(await reader.readStripe(0)).toEqual(segment.dataOf(0));
    expect(log.damaged).toEqual([]);
  });

  it.each([
    ["bytes", { change: (bytes) => flipped(bytes, 0) }],
    ["length", { change: () => Buffer.alloc(0) }],
    ["table", { table: flipped(segment.table, 0) }],
  ])("neither trusts nor reports an unchecked answer with the wrong %s", async (_, quirk) => {
    const { reader, log } = memoryReader(segment, { 0: { ...quirk, unchecked: true } });
    expect(await reader.readPart(0, { start: 0, length: 1 })).toEqual(segment.data.subarray(0, 1));
    expect([log.damaged, [...log.doubted]]).toEqual([[], [0]]);
  });

  it("reads a segment in which every chunk is damaged, two in each stripe", async () => {
    const rotten = (index) => ({
      before: async ({ stripe }) => {
        if (stripe === index % 3) throw new DamageError("rot");
      },
    });
    const { reader } = memoryReader(segment, range(6).map(rotten));
    const stripes = await Promise.all(range(3).map((stripe) => reader.readStripe(stripe)));
    expect(Buffer.concat(stripes)).toEqual(segment.data);
  });

  it("names each chunk that it lacks, and how many are needed", async () => {
    const quirks = { 0: { absent: true }, ...eachWith([1, 5], failing(new Error("refused"))) };
    await expect(memoryReader(segment, quirks).reader.readStripe(0)).rejects.toThrow(
      "3 of 6 chunks are left and 4 are needed (chunk 0 is missing; node-1: refused; node-5: refused)",
    );
  });

  it("follows the pattern of losses where the code is not MDS", async () => {
    const rc = smallSegment("rc-code:k=4");
    const without = (lost) => memoryReader(rc, eachWith(lost, { absent: true })).reader;
    expect(await without([0, 1, 2, 3]).readStripe(0)).toEqual(rc.dataOf(0));
    await expect(without([0, 2, 4, 6]).readStripe(0)).rejects.toThrow("cannot be decoded");
  });

  it.each([undefined, flipped(segment.table, 0), Buffer.alloc(3)])(
    "needs one sound digest table, from any chunk (%#)",
    async (table) => {
      const { reader, log } = memoryReader(segment, eachWith(range(5), { table }));
      expect(await reader.readStripe(0)).toEqual(segment.dataOf(0));
      expect(reader.table).toEqual(segment.table);
      expect(log.damaged).toEqual(range(5));
      const none = memoryReader(segment, eachWith(range(6), { table })).reader;
      await expect(none.readStripe(0)).rejects.toThrow("no chunk has a sound digest table");
    },
  );

  it("refuses another segment's chunks, though they agree with each other", async () => {
    const other = smallSegment("rs:k=4,r=2", { seed: "other", segmentId: segment.segmentId });
    const { reader } = memoryReader({ ...other, seal: segment.seal });
    await expect(reader.readStripe(0)).rejects.toThrow(ShortageError);
  });
});

describe("the reader, on a simulated clock", () => {
  beforeEach(() => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setImmediate", "performance"] });
  });
  afterEach(() => vi.useRealTimers());

  /** Runs the clock until the read settles. It fails if the read hangs or keeps setting timers. */
  async function finish(reading) {
    const startMs = performance.now();
    let outcome;
    reading.then(
      (data) => (outcome = { data, ms: performance.now() - startMs }),
      (error) => (outcome = { error, ms: performance.now() - startMs }),
    );
    await vi.advanceTimersByTimeAsync(0);
    for (let timers = 0; !outcome; timers++) {
      expect(timers).toBeLessThan(200);
      await vi.advanceTimersToNextTimerAsync();
    }
    return outcome;
  }

  it.each([
    ["a stripe", (reader) => reader.readStripe(0), segment.dataOf(0), 500],
    [
      "a part",
      (reader) => reader.readPart(0, { start: 0, length: 2 }),
      segment.data.subarray(0, 2),
      1600,
    ],
  ])("reads %s around a silent chunk, and cancels it", async (_, read, expected, mostMs) => {
    const { reader, log } = memoryReader(segment, { 0: silent });
    const { data, ms } = await finish(read(reader));
    expect(data).toEqual(expected);
    expect(ms).toBeLessThan(mostMs);
    expect([[...log.doubted], log.damaged, log.reads[0].signal.aborted]).toEqual([[0], [], true]);
    expect(vi.getTimerCount()).toBe(0);
  });

  it("does not hedge when all chunks are equally slow", async () => {
    const { reader, log } = memoryReader(segment, eachWith(range(6), taking(1000)));
    await finish(reader.readStripe(0));
    expect(asked(log)).toEqual(range(4));
  });

  it("waits for a late chunk that it cannot do without", async () => {
    const quirks = { 0: taking(60_000), ...eachWith([4, 5], { absent: true }) };
    const { reader, log } = memoryReader(segment, quirks);
    expect(await finish(reader.readStripe(0))).toEqual({ data: segment.dataOf(0), ms: 60_000 });
    expect(asked(log)).toEqual(range(4));
  });

  it("stops at an abort, and asks nothing once aborted", async () => {
    const { reader, log } = memoryReader(segment, eachWith(range(6), silent));
    const controller = new AbortController();
    const reason = new Error("stop");
    setTimeout(() => controller.abort(reason), 10_000);
    const { signal } = controller;
    expect(await finish(reader.readStripe(0, signal))).toEqual({ error: reason, ms: 10_000 });
    expect(log.reads.map((read) => read.signal.aborted)).toEqual(new Array(6).fill(true));
    await expect(reader.readStripe(1, signal)).rejects.toBe(reason);
    expect(log.reads.length).toBe(6);
  });

  it("always settles, and succeeds when enough chunks are honest, under mixed faults", async () => {
    const specs = ["rs:k=3,r=3", "pm-mbr:n=6,k=3,d=4", "x-code:n=5", "shift-xor:n=6,k=4"];
    const segments = specs.map((spec) => smallSegment(spec));
    for (const seed of range(300)) {
      const random = seededRandom(seed);
      const own = random.pick(segments);
      const delay = () => random.pick([0, 5, 399, 401, 1500, 9000]);
      const bad = random.shuffle(range(own.code.n)).slice(0, random.below(5));
      const quirks = range(own.code.n).map((index) => {
        const honest = { ...taking(delay()), doubtful: random.below(4) === 0 };
        const lying = { ...honest, change: (bytes) => bytes.map((byte) => byte ^ (index + 1)) };
        const faults = [{ absent: true }, taking(delay(), new Error("down")), lying];
        return bad.includes(index) ? random.pick(faults) : honest;
      });
      const { reader, log } = memoryReader(own, quirks);
      const { data, error } = await finish(reader.readStripe(0));
      vi.clearAllTimers();
      if (data || bad.length <= own.code.tolerance) expect(data, `${seed}`).toEqual(own.dataOf(0));
      else expect(error, `${seed}`).toBeInstanceOf(ShortageError);
      expect(bad).toEqual(expect.arrayContaining(log.damaged));
    }
  });
});
