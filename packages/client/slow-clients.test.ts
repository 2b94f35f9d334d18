import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { seededBytes } from "../../test/support/random.mjs";
import { BodyCutter } from "./body-cutter.js";
import { MemoryPool, STEP_BYTES } from "./memory-pool.js";
import { ReadAhead } from "./read-ahead.js";

const STRIPE = 4 * STEP_BYTES;
const BYTES = seededBytes("slow", 3 * STRIPE + 5);
const { signal } = new AbortController();

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Whether the pool can give all of its memory within so long. */
async function isGivenBack(pool, ms) {
  let lease;
  void pool.take(Number.POSITIVE_INFINITY, signal).then((given) => {
    lease = given;
  });
  await vi.advanceTimersByTimeAsync(ms);
  lease?.release();
  return lease !== undefined;
}

it.each([
  ["right", (bytes) => bytes, 0],
  ["wrong", (bytes) => bytes.fill(0, 9, 19), 3],
  ["no", () => undefined, 3],
])(
  "a paused reader gives its memory back, and resumes where nodes give %s bytes",
  async (_, stored, stripesAgain) => {
    const copy = ({ start, length }) => Buffer.from(BYTES.subarray(start, start + length));
    const reader = {
      pieceAt: async (start, end = BYTES.length) => ({
        start,
        length: Math.min(end - start, STRIPE - (start % STRIPE)),
      }),
      read: vi.fn(async (piece) => copy(piece)),
      readStored: async (piece) => stored(copy(piece)),
    };
    const pool = new MemoryPool(8 * STRIPE);
    const ahead = new ReadAhead(reader, pool, { start: 0, end: BYTES.length }, signal);
    const steps = [await ahead.next()];
    expect(await isGivenBack(pool, 300)).toBe(true);
    for (let step = await ahead.next(); step; step = await ahead.next()) steps.push(step);
    ahead.close();
    expect(Buffer.concat(steps).equals(BYTES)).toBe(true);
    expect(reader.read).toHaveBeenCalledTimes(4 + stripesAgain);
    expect(await isGivenBack(pool, 0)).toBe(true);
  },
);

it("a paused writer keeps its segment until another needs the memory, and loses no byte", async () => {
  let resume;
  async function* body() {
    yield BYTES.subarray(0, STRIPE);
    await new Promise((resolve) => {
      resume = resolve;
    });
    yield BYTES.subarray(STRIPE);
  }
  const pool = new MemoryPool(4 * STRIPE);
  const cutter = new BodyCutter(body(), { segmentBytes: 4 * STRIPE, pool, signal });
  const segments = [];
  const store = ({ data, free, last }) => {
    segments.push(Buffer.from(data));
    free();
    return last;
  };
  const first = cutter.next().then(store);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(segments).toEqual([]);
  expect(await isGivenBack(pool, 6000)).toBe(true);
  resume();
  expect([await first, store(await cutter.next())]).toEqual([false, true]);
  expect(Buffer.concat(segments).equals(BYTES)).toBe(true);
});
