import { expect, it } from "vitest";
import { seededBytes, seededRandom } from "../../test/support/random.mjs";
import {
  BLOCK_BYTES,
  decryptSpan,
  encryptStream,
  plainSizeOf,
  storedSizeOf,
  storedSpanOf,
} from "./index.js";

const KEY = seededBytes("key", 32);
const STORED_BLOCK = storedSizeOf(BLOCK_BYTES);
const random = seededRandom("blocks");

async function* inPieces(bytes) {
  for (let at = 0, step = 0; at < bytes.length; at += step) {
    step = random.pick([1, 1000, BLOCK_BYTES, 3 * BLOCK_BYTES + 1]);
    yield bytes.subarray(at, at + step);
  }
}

async function encrypt(part, plain) {
  const pieces = [];
  for await (const piece of encryptStream(KEY, part, inPieces(plain))) pieces.push(piece);
  return Buffer.concat(pieces);
}

async function decrypt(stored, runs, span, key = KEY) {
  const [{ start, end }, take, found] = [
    storedSpanOf(runs, span),
    decryptSpan(key, runs, span),
    [],
  ];
  expect(end - start).toBeLessThan(storedSizeOf(span.end - span.start) + 2 * STORED_BLOCK);
  for await (const piece of inPieces(stored.subarray(start, end))) found.push(...take(piece));
  return Buffer.concat(found);
}

it("gives back any range of parts of any sizes, however the bytes are cut", async () => {
  const sizes = [0, 1, BLOCK_BYTES - 1, BLOCK_BYTES, BLOCK_BYTES + 1, 2 * BLOCK_BYTES, 200_000];
  for (let round = 0; round < 30; round++) {
    const [runs, plain, stored] = [[], [], []];
    for (const firstNumber of [1, 5, 9]) {
      const [count, size] = [1 + random.below(2), random.pick(sizes)];
      runs.push({ firstNumber, count, size: storedSizeOf(size) });
      for (let i = 0; i < count; i++) {
        plain.push(random.bytes(size));
        stored.push(await encrypt(firstNumber + i, plain.at(-1)));
        expect([stored.at(-1).length, plainSizeOf(storedSizeOf(size))]).toEqual([
          storedSizeOf(size),
          size,
        ]);
      }
    }
    const whole = Buffer.concat(plain);
    const some = [random.below(whole.length), random.below(whole.length)].sort((a, b) => a - b);
    for (const [start, end] of [[0, whole.length], some]) {
      const found = await decrypt(Buffer.concat(stored), runs, { start, end });
      expect(found.equals(whole.subarray(start, end))).toBe(true);
    }
  }
});

it.each([
  ["a changed bit", (stored) => ({ stored: Buffer.from(stored).fill(stored[99] ^ 1, 99, 100) })],
  [
    "blocks out of order",
    (stored) => ({ stored: Buffer.concat([stored.subarray(STORED_BLOCK), stored], stored.length) }),
  ],
  ["a lost end", (stored) => ({ stored: stored.subarray(0, 2 * STORED_BLOCK) })],
  ["another part", (stored) => ({ stored, firstNumber: 2 })],
  ["another key", (stored) => ({ stored, key: seededBytes("other", 32) })],
])("refuses %s", async (_, change) => {
  const { stored, firstNumber = 1, key } = change(await encrypt(1, random.bytes(3 * BLOCK_BYTES)));
  const runs = [{ firstNumber, count: 1, size: stored.length }];
  const reading = decrypt(stored, runs, { start: 0, end: plainSizeOf(stored.length) }, key);
  await expect(reading).rejects.toMatchObject({ code: "DAMAGED" });
});
