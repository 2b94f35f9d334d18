/** A release cannot read the codes of a later generation, so nodes report the newest that they know. */
import type { Code } from "./code.js";

export const CODE_GENERATION = 1;

/** Release 0.1.0 knows generation 0, which lacks these families and has this limit. */
const NEWER_FAMILIES = ["less", "lrc"];
const OLDER_STRIPE_SYMBOLS = 16_384;

export function generationOf({ spec, n, chunkTails }: Code): number {
  const alpha = Math.max(...chunkTails.map((tails) => tails.length));
  return Number(NEWER_FAMILIES.includes(spec.split(":")[0]) || n * alpha > OLDER_STRIPE_SYMBOLS);
}
