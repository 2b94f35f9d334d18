import { expect, it } from "vitest";
import { alignedBuffer, release } from "./index.js";
import { nativeMemory } from "./native.js";

it("empties every view of a large buffer that is released, and leaves small ones be", () => {
  const large = Buffer.alloc(1 << 20);
  const view = large.subarray(0, 10);
  release(view);
  expect(large.length).toBe(1 << 20);
  release(large.subarray(10));
  expect([large.length, view.length]).toEqual([0, 0]);
  release(large);

  const shared = new Uint8Array(new SharedArrayBuffer(1 << 20));
  release(shared);
  expect(shared.length).toBe(1 << 20);
});

it("an aligned buffer is zeroed and starts on a cache line", () => {
  const { bytesToLine } = nativeMemory();
  for (const bytes of [10, 100, 1000, 300_000]) {
    const buffer = alignedBuffer(bytes);
    expect(buffer.equals(Buffer.alloc(bytes))).toBe(true);
    expect([buffer, buffer.subarray(4)].map(bytesToLine)).toEqual([0, 60]);
  }
});
