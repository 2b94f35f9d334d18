/** Finds each family's best code for a cluster. */
import { range } from "./algebra/sets.js";
import { cutSetBound } from "./bound.js";
import type { Family } from "./construction.js";
import { type Costs, measureCosts, overheadOf, sizeOf } from "./profile.js";
import { families } from "./registry.js";
import { resolveCode } from "./resolve.js";
import { MAX_CHUNKS } from "./rules.js";
import { specOfShape } from "./shaped-spec.js";

const USUAL: Needs = { nodes: 12, tolerate: 2, maxOverhead: 2 };
/** The search tries this many values of n-k, and of k for each, from the least that could fit. */
const PARITY_CHOICES = 6;
const DATA_CHOICES = 16;
/** In units of `sizeOf`: for the plans of one code, and for all the codes of one family. */
const CODE_WORK = 60_000;
const FAMILY_WORK = 60_000;
/** Added to each plan's size, since some come from a search that is long even in a small code. */
const PLAN_WORK = 1000;
const ROUNDING = 1e-9;
/** Costs closer than this are a tie, which the next cost breaks. */
const TIE = 0.005;

export interface Needs {
  /** The most chunks that a code may have. */
  readonly nodes: number;
  readonly tolerate: number;
  readonly maxOverhead: number;
}

/** No code of fewer chunks survives this many losses within this overhead. */
export function leastNodes(tolerate: number, maxOverhead: number): number {
  return tolerate + Math.max(1, Math.ceil(tolerate / (maxOverhead - 1) - ROUNDING));
}

/** What is not given takes its usual value, loosened as far as the rest requires. */
export function completeNeeds(given: Partial<Needs>): Needs {
  const widest = given.nodes ?? MAX_CHUNKS;
  const roomy = leastNodes(USUAL.tolerate, given.maxOverhead ?? Infinity) <= widest;
  const tolerate = given.tolerate ?? (roomy ? USUAL.tolerate : 1);
  const least = leastNodes(tolerate, given.maxOverhead ?? USUAL.maxOverhead);
  const nodes = given.nodes ?? Math.min(MAX_CHUNKS, Math.max(USUAL.nodes, least));
  const width = Math.min(nodes, MAX_CHUNKS);
  const leastOverhead = width > tolerate ? width / (width - tolerate) : 0;
  const maxOverhead = given.maxOverhead ?? Math.max(USUAL.maxOverhead, leastOverhead);
  return { nodes, tolerate, maxOverhead };
}

/** One code from each family that has any that fits, the least repair download first. */
export function rankCodes(needs: Needs): Costs[] {
  return families.flatMap((family) => bestOf(family, needs) ?? []).sort(compare);
}

function compare(a: Costs, b: Costs): number {
  const differences = [
    a.repair.download.mean - b.repair.download.mean,
    a.overhead - b.overhead,
    a.repair.disk.mean - b.repair.disk.mean,
    a.encodeOperations - b.encodeOperations,
  ];
  return differences.find((difference) => Math.abs(difference) > TIE) ?? 0;
}

/** Narrow codes come first: they are quick to plan and, at one overhead, repair for less. */
function bestOf(family: Family, { nodes, tolerate, maxOverhead }: Needs): Costs | undefined {
  const seen = new Set<string>();
  let best: Costs | undefined;
  let work = 0;
  for (const r of range(tolerate, tolerate + PARITY_CHOICES)) {
    const narrowest = leastNodes(r, maxOverhead);
    for (const n of range(narrowest, Math.min(narrowest + DATA_CHOICES, nodes + 1))) {
      if (work > FAMILY_WORK) return best;
      const spec = specOfShape(family, n, n - r, tolerate);
      if (spec === undefined || seen.has(spec)) continue;
      seen.add(spec);
      const code = resolveCode(spec);
      work += sizeOf(code);
      const tooLarge = code.n > nodes || overheadOf(code) > maxOverhead + ROUNDING;
      if (tooLarge || code.tolerance < tolerate) continue;
      // With the same parities, a wider code's bound is higher still.
      if (best && cutSetBound(code) > best.repair.download.mean + TIE) break;
      const costs = measureCosts(code, CODE_WORK);
      work += (sizeOf(code) + PLAN_WORK) * costs.repair.chunksMeasured;
      if (!best || compare(costs, best) < 0) best = costs;
      else if (costs.repair.download.mean > best.repair.download.mean + TIE) break;
    }
  }
  return best;
}
