import { expect, it } from "vitest";
import { seededRandom } from "../../test/support/random.mjs";
import { SECONDS_A_YEAR, yearlyLossChance } from "./risk.js";

/** Follows each disk through a year, with none of the formula's reasoning. */
function losesData({ disks, tolerance, failureRate, downDays }, fraction) {
  const events = [];
  for (let disk = 0; disk < disks; disk++) {
    for (let at = 0; ; at += downDays / 365.25) {
      at -= Math.log(1 - fraction()) / failureRate;
      if (at > 1) break;
      events.push([at, 1], [at + downDays / 365.25, -1]);
    }
  }
  let down = 0;
  for (const [, step] of events.sort((a, b) => a[0] - b[0])) {
    down += step;
    if (down > tolerance) return true;
  }
  return false;
}

function quickFractions(seed) {
  const { bytes } = seededRandom(seed);
  let [pool, at] = [Buffer.alloc(0), 0];
  return () => {
    if (at === pool.length) [pool, at] = [bytes(1 << 16), 0];
    at += 4;
    return pool.readUInt32LE(at - 4) / 2 ** 32;
  };
}

it.each([
  { disks: 7, tolerance: 1, failureRate: 0.5, downDays: 2 },
  { disks: 12, tolerance: 2, failureRate: 1.5, downDays: 2 },
  { disks: 24, tolerance: 3, failureRate: 2, downDays: 2 },
  { disks: 60, tolerance: 4, failureRate: 1.5, downDays: 2 },
])("agrees with a simulation of %j", (cluster) => {
  const years = 12_000;
  const fraction = quickFractions(JSON.stringify(cluster));
  let losses = 0;
  for (let year = 0; year < years; year++) losses += Number(losesData(cluster, fraction));
  const { disks, tolerance, failureRate, downDays } = cluster;
  const chance = yearlyLossChance(disks, tolerance, failureRate, downDays * 86_400);
  expect(losses).toBeGreaterThan(300);
  // The formula counts two overlaps in one bad spell as two losses, so it errs on the safe side.
  expect(chance / (losses / years)).toBeGreaterThan(0.92);
  expect(chance / (losses / years)).toBeLessThan(1.15);
});

it("gives the textbook figure where failures are rare", () => {
  // For a mirror: twice the rate, times the chance that the other disk fails meanwhile.
  const chance = yearlyLossChance(2, 1, 0.01, SECONDS_A_YEAR / 1000);
  expect(chance / (2 * 0.01 * 0.00001)).toBeCloseTo(1, 3);
});
