export const MAX_CHUNKS = 256;
export const MAX_ALPHA = 1024;
/**
 * Over all chunks: as many as `clay:k=16,r=4` has. The limit keeps a symbol of a full stripe above
 * 200 bytes, and so its checksum under 2% of it.
 */
export const MAX_STRIPE_SYMBOLS = 20_480;
export const MAX_PROGRAM_TERMS = 1_000_000;

/** A spec that cannot be used. The message names the rule, and a valid spec if there is one near. */
export class SpecError extends Error {
  override readonly name = "SpecError";
}

/** `text` states the rule, and its reason where that is not plain: "d must be at least 2k-2". */
export function rule(holds: boolean, text: string): asserts holds {
  if (!holds) throw new SpecError(text);
}

/** `alpha` is the most symbols in a chunk; `terms` is an estimate for the largest program. */
export function requireSize(size: { n: number; alpha: number; terms: number }): void {
  const { n, alpha, terms } = size;
  rule(n <= MAX_CHUNKS, `a code may have at most ${MAX_CHUNKS} chunks, and this has ${n}`);
  rule(
    alpha <= MAX_ALPHA,
    `a chunk may have at most ${MAX_ALPHA} symbols a stripe, and this has ${alpha}`,
  );
  rule(
    n * alpha <= MAX_STRIPE_SYMBOLS,
    `a stripe may have at most ${MAX_STRIPE_SYMBOLS} symbols, and this has ${n * alpha}`,
  );
  rule(
    terms <= MAX_PROGRAM_TERMS,
    `a plan may have at most ${MAX_PROGRAM_TERMS} terms, and this needs about ${Math.ceil(terms)}`,
  );
}
