import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { Pace } from "./pace.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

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
