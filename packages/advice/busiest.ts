/** Hashing spreads a heal unevenly, and the heal ends when the disk or host with the most is done. */
import { GROUPS_PER_NODE } from "../protocol/index.js";

/**
 * The expected share of a heal's `jobs` that falls on the busiest of `count` disks or hosts, each of
 * which takes part in a job with this `chance`.
 */
export function busiestShare(chance: number, count: number, jobs: number): number {
  if (chance >= 1) return 1;
  // The jobs of a group go to the same nodes, so there are no more independent draws than groups.
  const draws = Math.max(1, Math.round(1 / (1 / GROUPS_PER_NODE + 1 / jobs)));
  // The mean of the largest of `count` binomial draws is the sum of its chances to exceed 0, 1, 2...
  let [exactly, atMost, mean] = [(1 - chance) ** draws, 0, 0];
  for (let hits = 0; hits < draws; hits++) {
    atMost += exactly;
    mean += 1 - atMost ** count;
    exactly *= ((draws - hits) / (hits + 1)) * (chance / (1 - chance));
  }
  return mean / draws;
}
