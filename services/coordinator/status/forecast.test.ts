import { describe, expect, it } from "vitest";
import { Backlog } from "./forecast.js";

/** One observation a second; gives the last forecast. */
function forecastOf(counts, stuck = 0) {
  const backlog = new Backlog();
  return counts.map((segments, second) => backlog.observe(1000 * second, segments, stuck)).at(-1);
}

describe("a forecast", () => {
  it("goes by the pace since the backlog was at its largest", () => {
    expect(forecastOf([40, 100, 90, 80])).toMatchObject({
      peakSegments: 100,
      segmentsPerSecond: 10,
      remainingMs: 8000,
    });
  });

  it("gives no time while the backlog grows or stands still", () => {
    expect(forecastOf([10, 8, 50]).remainingMs).toBe(0);
    expect(forecastOf([10, 10, 10]).remainingMs).toBe(0);
  });

  it("does not wait for work that is stuck", () => {
    expect(forecastOf([100, 90], 70).remainingMs).toBe(2000);
    expect(forecastOf([100, 70], 70)).toBeUndefined();
  });

  it("forgets an earlier repair, and a pace of minutes ago", () => {
    expect(forecastOf([100, 50, 0, 5])).toMatchObject({ peakSegments: 5, remainingMs: 0 });
    const slowing = [9000, ...Array.from({ length: 200 }, (_, i) => 1000 - i)];
    expect(forecastOf(slowing)).toMatchObject({ peakSegments: 9000, segmentsPerSecond: 1 });
  });
});
