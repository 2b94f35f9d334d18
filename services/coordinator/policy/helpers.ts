/** Chooses the helpers of a repair: the least download first, and then the nearest to the newcomer. */
import { type Code, downloadBytes, type RepairPlan } from "../../../packages/codes/index.js";
import type { Member } from "./roster.js";

export interface Helpers {
  readonly plan: RepairPlan;
  /** Helpers plan for themselves from this list, which is as short as it can be. */
  readonly helpers: number[];
}

/** 0 within a rack, 1 between the racks of a zone, and 2 between zones. */
export function distance({ domains: a }: Member, { domains: b }: Member): number {
  return Number(a.RACK !== b.RACK) + Number(a.ZONE !== b.ZONE);
}

/** The `available` chunks ascend, and are enough to decode from. */
export function chooseHelpers(
  code: Code,
  lost: readonly number[],
  available: number[],
  distanceOf: (chunk: number) => number,
): Helpers {
  const first = planFrom(code, lost, available);
  const used = first.plan.sources.map(({ chunk }) => chunk);
  const farthest = Math.max(...used.map(distanceOf));
  // Planning is costly, so it is done again only if a nearer chunk has been passed over.
  if (available.every((chunk) => used.includes(chunk) || distanceOf(chunk) >= farthest)) {
    return first;
  }
  const nearest = available.toSorted((a, b) => distanceOf(a) - distanceOf(b));
  // A decode takes the lowest chunks that it is offered, in whatever order they come.
  const enough = 1 + nearest.findIndex((_, i) => code.canRecover(nearest.slice(0, i + 1)));
  const offered = first.plan.method === "decode" ? nearest.slice(0, enough) : nearest;
  const second = planFrom(code, lost, offered);
  return downloadBytes(second.plan, 1) <= downloadBytes(first.plan, 1) ? second : first;
}

function planFrom(code: Code, lost: readonly number[], available: number[]): Helpers {
  const best = code.planRepair(lost, available) as RepairPlan;
  const helpers = best.sources.map(({ chunk }) => chunk).sort((a, b) => a - b);
  const plan = code.planRepair(lost, helpers);
  return plan && downloadBytes(plan, 1) <= downloadBytes(best, 1)
    ? { plan, helpers }
    : { plan: best, helpers: available };
}
