/** Finds the elements that make a LESS code MDS, by checking every loss of r chunks. */
import { LRUCache } from "lru-cache";
import { divide, power, productTable } from "../../kernel/index.js";
import { gcd } from "../algebra/integers.js";
import { matrix } from "../algebra/matrix.js";
import { countCombinations, range } from "../algebra/sets.js";
import { inSubStripe, pointOf, type Shape } from "./sub-stripes.js";

/** The non-zero elements of GF(2^8). */
export const POINTS = 255;
/**
 * In units of `verifyWork`, which are counted and not timed so that every machine accepts the same
 * specs. Lowering the bound would refuse the specs of stored data.
 */
export const MAX_VERIFY_WORK = 2 ** 25;

/** The least element of the usual shapes, by "k r alpha", so that they need no search. */
const KNOWN: Readonly<Record<string, number>> = {
  "6 3 2": 2,
  "6 3 3": 6,
  "8 3 3": 6,
  "8 4 4": 14,
  "10 4 2": 6,
  "10 4 3": 2,
  "10 4 4": 14,
  "12 4 2": 6,
  "12 4 3": 2,
  "12 4 4": 14,
  "16 4 2": 6,
};

/**
 * For each primitive element, the least one that is as good. Squaring e squares every coefficient,
 * and inverting e reverses the checks and scales each symbol: neither changes any rank.
 */
const LEADER_OF = new Map(
  range(POINTS)
    .filter((exponent) => gcd(exponent, POINTS) === 1)
    .map((exponent) => {
      const conjugates = range(8).map((i) => power(2, exponent << i));
      const leader = Math.min(...conjugates, ...conjugates.map((value) => divide(1, value)));
      return [power(2, exponent), leader];
    }),
);
const LEADERS = [...new Set(LEADER_OF.values())].sort((a, b) => a - b);

/**
 * A chunk's coefficients depend on its number and not on n, so a code contains every narrower one,
 * and all values of k share one record: the code is MDS up to `chunks`, and if `final`, no further.
 * The cache has room for every r, alpha and leader within the bound on work.
 */
const verified = new LRUCache<string, { chunks: number; final: boolean }>({ max: 2048 });

export function isPrimitive(e: number): boolean {
  return LEADER_OF.has(e);
}

/** No fewer than the multiply-adds that verify one element: an elimination for each loss. */
export function verifyWork({ k, r, alpha }: Omit<Shape, "e">): number {
  return countCombinations(k + r, r) * (alpha * r) ** 3;
}

export function leastElement(shape: Omit<Shape, "e">): number | undefined {
  return knownElement(shape) ?? LEADERS.find((e) => isMds({ ...shape, e }));
}

/** `shape.e` must be primitive. */
export function isMds(shape: Shape): boolean {
  const { k, r, alpha } = shape;
  const e = LEADER_OF.get(shape.e) as number;
  if (e === knownElement(shape)) return true;
  const key = `${r} ${alpha} ${e}`;
  const record = verified.get(key) ?? { chunks: r - 1, final: false };
  if (record.chunks < k + r && !record.final) {
    const columns = range(k + r).map((number) => columnsOf({ r, alpha, e }, number));
    while (record.chunks < k + r && !record.final) {
      if (survivesLossesWith(record.chunks, columns, r)) record.chunks++;
      else record.final = true;
    }
    verified.set(key, record);
  }
  return record.chunks >= k + r;
}

function knownElement({ k, r, alpha }: Omit<Shape, "e">): number | undefined {
  return KNOWN[`${k} ${r} ${alpha}`];
}

/** For each symbol of the chunk with this number, its coefficients in the alpha·r checks. */
function columnsOf(shape: Omit<Shape, "k">, number: number): Uint8Array[] {
  const { r, alpha } = shape;
  return matrix(alpha, alpha * r, (symbol, check) =>
    inSubStripe(alpha, Math.floor(check / r), number % (alpha + 1), symbol)
      ? power(pointOf(shape, number, symbol), check % r)
      : 0,
  );
}

/**
 * Whether the columns are independent for each set of r chunks whose highest number is `last`.
 * Sets that begin alike share that part of their elimination.
 */
function survivesLossesWith(last: number, columns: readonly Uint8Array[][], r: number): boolean {
  const alpha = columns[0].length;
  const size = alpha * r;
  const basis = range(size).map(() => new Uint8Array(size));
  const pivots = new Int32Array(size);

  const extendBasis = (count: number, column: Uint8Array): boolean => {
    const rest = basis[count];
    rest.set(column);
    for (let i = 0; i < count; i++) {
      const pivot = pivots[i];
      if (rest[pivot] === 0) continue;
      const other = basis[i];
      const times = productTable(divide(rest[pivot], other[pivot]));
      for (let at = pivot; at < size; at++) rest[at] ^= times[other[at]];
    }
    let pivot = 0;
    while (pivot < size && rest[pivot] === 0) pivot++;
    pivots[count] = pivot;
    return pivot < size;
  };
  const survives = (chunk: number, chosen: number): boolean => {
    for (let symbol = 0; symbol < alpha; symbol++) {
      if (!extendBasis(chosen * alpha + symbol, columns[chunk][symbol])) return false;
    }
    const missing = r - chosen - 1;
    for (let next = chunk - 1; missing > 0 && next >= missing - 1; next--) {
      if (!survives(next, chosen + 1)) return false;
    }
    return true;
  };
  return survives(last, 0);
}
