import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { StragglerDetector } from "./stragglers.js";

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

/** Each member is how long it takes for a step. Returns who failed at each step, and when that ended. */
async function travel(members, steps) {
  const stragglers = new StragglerDetector(() => 1000);
  const started = Date.now();
  const log = [];
  const journey = (async () => {
    for (let live = members; log.length < steps; ) {
      const outcomes = await stragglers.step(
        live,
        (ms) => new Promise((resolve) => setTimeout(resolve, ms)),
      );
      log.push({ failed: live.filter((_, i) => outcomes[i].error), atMs: Date.now() - started });
      live = live.filter((_, i) => !outcomes[i].error);
    }
  })();
  await vi.runAllTimersAsync();
  await journey;
  return log;
}

it("drops a member that has stopped", async () => {
  const [first] = await travel([10, 11, 12, 1e9], 1);
  expect(first).toEqual({ failed: [1e9], atMs: expect.closeTo(1044, -1) });
});

it("drops a member that trickles, although no one step is too slow", async () => {
  expect((await travel([10, 11, 12, 450], 4)).map(({ failed }) => failed)).toEqual([
    [],
    [],
    [450],
    [],
  ]);
});

it("drops nobody on a link that is slow for all", async () => {
  expect((await travel([8000, 9000, 12_000, 20_000], 5)).flatMap(({ failed }) => failed)).toEqual(
    [],
  );
});

it("ends even if nobody answers", async () => {
  expect((await travel([1e9, 1e9 + 1], 1))[0].failed).toHaveLength(2);
});
