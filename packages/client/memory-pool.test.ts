import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { childController } from "../cancellation/index.js";
import { MemoryPool } from "./memory-pool.js";

const { signal } = childController();
beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

it("admits what fits, and then the oldest and the newest in turn", async () => {
  const pool = new MemoryPool(10);
  const first = await pool.take(99, signal);
  const order = [];
  const all = [1, 2, 3, 4].map(async (name) => {
    const lease = await pool.take(6, signal);
    order.push(name);
    lease.release();
  });
  await vi.advanceTimersByTimeAsync(1000);
  expect(order).toEqual([]);
  first.release();
  await Promise.all(all);
  expect(order).toEqual([1, 4, 2, 3]);
});

it("says OVERLOADED at once when the queue is full, and to the rest after a while", async () => {
  const pool = new MemoryPool(1, { maxWaiting: 256, maxWaitMs: 30_000 });
  await pool.take(1, signal);
  const codes = [];
  for (let i = 0; i < 257; i++) pool.take(1, signal).catch(({ code }) => codes.push(code));
  await vi.advanceTimersByTimeAsync(29_000);
  expect(codes).toEqual(["OVERLOADED"]);
  await vi.advanceTimersByTimeAsync(1000);
  expect([codes.length, pool.contended]).toEqual([257, false]);
});

it("lets a request past one whose client has gone", async () => {
  const [pool, gone] = [new MemoryPool(10), childController()];
  await pool.take(5, signal);
  const [large, small] = [pool.take(10, gone.signal), pool.take(5, signal)];
  gone.abort(new Error("gone"));
  await expect(large).rejects.toThrow("gone");
  await expect(small).resolves.toHaveProperty("release");
});

it("lends spare memory up to a half, and takes a lease back in parts, and only once", async () => {
  const pool = new MemoryPool(10);
  const lease = pool.takeSpare(5);
  expect(pool.takeSpare(1)).toBeUndefined();
  lease.release(3);
  expect([pool.takeSpare(3), pool.takeSpare(2)]).toEqual([undefined, expect.anything()]);
  lease.release();
  lease.release();
  expect([pool.takeSpare(4), pool.takeSpare(3)]).toEqual([undefined, expect.anything()]);
});
