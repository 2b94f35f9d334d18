import { range } from "./algebra/sets.js";
import type { Family, Settings } from "./construction.js";
import { SpecError } from "./rules.js";
import { formatSpec } from "./spec.js";

/** How far below n-1 a valid d is looked for. */
const HELPER_CHOICES = 16;

/**
 * The family's canonical spec for n chunks of which k decode, if it has one. A family that takes
 * only n or only k fixes the other itself, so the caller must look at the code that it gets. So
 * must one that needs `tolerance`, which only guides a family that is not MDS.
 */
export function specOfShape(
  family: Family,
  n: number,
  k: number,
  tolerance = n - k,
): string | undefined {
  const usual: Readonly<Record<string, readonly number[]>> = {
    n: [n],
    k: [k],
    r: [n - k],
    d: range(Math.max(k, n - HELPER_CHOICES), n).reverse(),
  };
  let candidates: Settings[] = [{}];
  for (const { name, preferred, optional } of family.parameters) {
    const values = preferred?.(n, k, tolerance) ?? usual[name];
    if (!values && optional) continue;
    if (!values) throw new TypeError(`${family.name} must give preferred values for ${name}`);
    candidates = candidates.flatMap((given) =>
      values.map((value) => ({ ...given, [name]: value })),
    );
  }
  for (const given of candidates) {
    try {
      return formatSpec(family, family.settle(given));
    } catch (error) {
      if (!(error instanceof SpecError)) throw error;
    }
  }
  return undefined;
}
