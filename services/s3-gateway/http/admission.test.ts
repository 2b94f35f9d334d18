import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { childController } from "../../../packages/cancellation/index.js";
import { Admission } from "./admission.js";
import { Pace } from "./pace.js";

const { signal } = childController();
beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

it("admits what fits, and then the oldest and the newest in turn", async () => {
  const admission = new Admission(10);
  const leave = await admission.enter(99, signal);
  const order = [];
  const all = [1, 2, 3, 4].map(async (name) => {
    const done = await admission.enter(6, signal);
    order.push(name);
    done();
  });
  await vi.advanceTimersByTimeAsync(1000);
  expect(order).toEqual([]);
  leave();
  await Promise.all(all);
  expect(order).toEqual([1, 4, 2, 3]);
});

it("says SlowDown at once when the queue is full, and to the rest after a while", async () => {
  const admission = new Admission(1);
  await admission.enter(1, signal);
  const codes = [];
  for (let i = 0; i < 257; i++) admission.enter(1, signal).catch(({ code }) => codes.push(code));
  await vi.advanceTimersByTimeAsync(29_000);
  expect(codes).toEqual(["SlowDown"]);
  await vi.advanceTimersByTimeAsync(1000);
  expect([codes.length, admission.contended]).toEqual([257, false]);
});

it("lets a request past one whose client has gone", async () => {
  const [admission, gone] = [new Admission(10), childController()];
  await admission.enter(5, signal);
  const [large, small] = [admission.enter(10, gone.signal), admission.enter(5, signal)];
  gone.abort(new Error("gone"));
  await expect(large).rejects.toThrow("gone");
  await expect(small).resolves.toBeTypeOf("function");
});

it.each([
  [2 << 10, false, "kept"],
  [100, false, "RequestTimeout"],
  [2 << 10, true, "RequestTimeout"],
  [100 << 10, true, "kept"],
])("a client at %i bytes a second, with others waiting: %s, is %s", async (rate, busy, fate) => {
  const pace = new Pace(30_000, () => busy);
  const transfer = async () => {
    for (let second = 0; second < 60; second++) {
      await pace.wait((done) => setTimeout(done, 1000));
      pace.credit(rate);
    }
    return "kept";
  };
  const outcome = transfer().catch(({ code }) => code);
  await vi.advanceTimersByTimeAsync(61_000);
  expect(await outcome).toBe(fate);
});
