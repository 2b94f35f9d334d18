/**
 * "LESS is More for I/O-Efficient Repairs in Erasure-Coded Storage" (FAST 2026), in GF(2^8) only.
 * A shape for which that field has no element is refused.
 */
import { range, split } from "../algebra/sets.js";
import {
  type Construction,
  defineFamily,
  type Family,
  type RepairScheme,
} from "../construction.js";
import { rule, SpecError } from "../rules.js";
import {
  isMds,
  isPrimitive,
  leastElement,
  MAX_VERIFY_WORK,
  POINTS,
  verifyWork,
} from "./elements.js";
import { type Shape, SubStripes } from "./sub-stripes.js";

interface Given {
  k: number;
  r: number;
  alpha?: number;
  e?: number;
}

export const less: Family = defineFamily<Given, Shape>({
  name: "less",
  summary:
    "LESS: the storage of Reed-Solomon, and a wide stripe is repaired with one read a helper",
  paper: '"LESS is More for I/O-Efficient Repairs in Erasure-Coded Storage"',
  parameters: [
    { name: "k", about: "data chunks" },
    { name: "r", about: "parity chunks" },
    { name: "alpha", about: "symbols in a chunk; default the most that work", optional: true },
    { name: "e", about: "the primitive element; default the least that works", optional: true },
  ],
  presets: ["less:k=10,r=4,alpha=4", "less:k=6,r=3,alpha=3"],
  settle,
  build,
});

/** A code within these rules is far inside the limits of `requireSize`. */
function settle({ k, r, alpha: givenAlpha, e: givenE }: Given): Shape {
  rule(k >= 1, "k must be at least 1");
  rule(r >= 2, "r must be at least 2, since a repair needs more than k helpers");
  const least = givenAlpha ?? 2;
  rule(least >= 2 && least <= r, "alpha must be from 2 to r");
  rule(
    givenE === undefined || isPrimitive(givenE),
    "e must be a primitive element of GF(2^8), such as 2, 6 or 14",
  );
  const most = Math.min(givenAlpha ?? r, Math.floor(POINTS / (k + r)));
  rule(
    least <= most,
    `(k+r)·alpha must be at most ${POINTS}, for each symbol to have its own point`,
  );
  const alphas = range(least, most + 1).filter(
    (alpha) => verifyWork({ k, r, alpha }) <= MAX_VERIFY_WORK,
  );
  rule(
    alphas.length > 0,
    `the shape is too large to verify: C(k+r,r)·(alpha·r)^3 must be at most ${MAX_VERIFY_WORK}`,
  );
  for (const alpha of alphas.toReversed()) {
    const e = givenE ?? leastElement({ k, r, alpha });
    if (e !== undefined && isMds({ k, r, alpha, e })) return { k, r, alpha, e };
  }
  const tried = alphas.length > 1 ? `alpha from ${least} to ${alphas.at(-1)}` : `alpha=${least}`;
  throw new SpecError(
    givenE === undefined
      ? `no element of GF(2^8) makes this shape survive every ${r} losses with ${tried}`
      : `e=${givenE} does not make this shape survive every ${r} losses with ${tried}`,
  );
}

function build(shape: Shape): Construction {
  const { k, r, alpha } = shape;
  const subStripes = new SubStripes(shape);
  // A repair leaves out r - alpha symbols. A chunk of the lost one's group takes alpha of those.
  const matesLeftOut = Math.min(Math.floor(r / alpha), subStripes.groups[0].length) - 1;
  return {
    n: k + r,
    k,
    d: k + (alpha - 1) * (1 + matesLeftOut),
    dataSymbols: k * alpha,
    encode: (builder, data) => subStripes.complete(builder, new Map(split(data, alpha).entries())),
    decode: (builder, chunks) => subStripes.complete(builder, chunks).slice(0, k).flat(),
    repair: (lost, available) => repairScheme(shape, subStripes, lost, available),
  };
}

/** Chunks of one group, from all but r symbols of that group's sub-stripe. */
function repairScheme(
  { k, r, alpha }: Shape,
  subStripes: SubStripes,
  lost: readonly number[],
  available: readonly number[],
): RepairScheme | undefined {
  const index = subStripes.groups.findIndex((chunks) => lost.every((i) => chunks.includes(i)));
  if (index < 0) return undefined;
  const [group, cells] = [subStripes.groups[index], subStripes.cells[index]];
  const wanted = cells.length - r;
  const symbolsOf = (chunk: number): number => (group.includes(chunk) ? alpha : 1);
  let spare = available.reduce((sum, chunk) => sum + symbolsOf(chunk), 0) - wanted;
  if (spare < 0 || wanted >= k * alpha) return undefined;
  const helpers: number[] = [];
  for (const chunk of available.toReversed()) {
    if (symbolsOf(chunk) <= spare) spare -= symbolsOf(chunk);
    else helpers.push(chunk);
  }
  helpers.sort((a, b) => a - b);
  return {
    helpers,
    rebuild(builder, messages) {
      const stripe = subStripes.stripeOf(new Map(helpers.map((chunk, i) => [chunk, messages[i]])));
      subStripes.solveOne(builder, stripe, cells);
      return lost.map((chunk) => stripe[chunk]);
    },
  };
}
