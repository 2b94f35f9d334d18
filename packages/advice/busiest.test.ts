import { expect, it } from "vitest";
import { seededRandom } from "../../test/support/random.mjs";
import { busiestShare } from "./busiest.js";

/** Deals jobs to 100 groups, and each group to `helpers` of the disks. Returns the largest share. */
function deal({ below }, helpers, disks, jobs) {
  const groups = new Array(100).fill(0);
  for (let job = 0; job < jobs; job++) groups[below(100)]++;
  const load = new Array(disks).fill(0);
  for (const size of groups) {
    const chosen = new Set();
    while (chosen.size < helpers) chosen.add(below(disks));
    for (const disk of chosen) load[disk] += size;
  }
  return Math.max(...load) / jobs;
}

it.each([
  [10, 19, 55],
  [5, 19, 55],
  [4, 7, 5000],
  [13, 119, 5000],
  [1, 119, 5000],
  [1, 999, 5000],
])("agrees with dealing %i of %i disks to each of %i jobs", (helpers, disks, jobs) => {
  const random = seededRandom(disks);
  const shares = Array.from({ length: 60 }, () => deal(random, helpers, disks, jobs));
  const mean = shares.reduce((sum, share) => sum + share) / shares.length;
  expect(Math.abs(busiestShare(helpers / disks, disks, jobs) / mean - 1)).toBeLessThan(0.1);
});

it("gives all of the work to a disk that is in every job, and the mean to a lone one", () => {
  expect(busiestShare(1, 5, 1000)).toBe(1);
  expect(busiestShare(0.25, 1, 1000)).toBeCloseTo(0.25);
});
