import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { StatusCache } from "./status-cache.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

describe("the status cache", () => {
  it.each([
    ["succeeds", async () => ({})],
    ["fails", () => Promise.reject(new Error("down"))],
  ])("asks once for any number of callers, when the store %s", async (_, answer) => {
    const read = vi.fn(answer);
    const cache = new StatusCache(read);
    for (let i = 0; i < 100; i++) await cache.get(2000).catch(() => {});
    expect(read).toHaveBeenCalledTimes(1);
    await vi.advanceTimersByTimeAsync(2000);
    await cache.get(2000).catch(() => {});
    expect(read).toHaveBeenCalledTimes(2);
  });

  it("neither waits for a store that hangs nor piles readings on it, and uses a late answer", async () => {
    let answer;
    const read = vi.fn(() => new Promise((resolve) => (answer = resolve)));
    const cache = new StatusCache(read);
    const first = expect(cache.get(2000)).rejects.toThrow("does not answer");
    await vi.advanceTimersByTimeAsync(60_000);
    await first;
    await expect(cache.get(2000)).rejects.toThrow("does not answer");
    answer({ health: "healthy" });
    await vi.advanceTimersByTimeAsync(1);
    expect(await cache.get(2000)).toEqual({ health: "healthy" });
    expect(read).toHaveBeenCalledTimes(1);
  });
});
