import type { Part } from "./generated/index.js";

/**
 * The parts that share bytes which an object made of these cannot share. Readers take whole
 * segments, so a window may end inside one only if the next part goes on from there.
 */
export function looseWindows(parts: readonly Part[]): Part[] {
  const loose: Part[] = [];
  let run: Part[] = [];
  const endRun = (): void => {
    const first = run.findIndex(({ window }) => !window?.startsInside);
    const last = run.findLastIndex(({ window }) => !window?.endsInside);
    loose.push(...run.filter((_, i) => first < 0 || i < first || i > last));
    run = [];
  };
  for (const part of parts) {
    const [before, { window }] = [run.at(-1), part];
    const goesOn =
      window?.sourceId === before?.window?.sourceId &&
      window?.start === (before?.window?.start ?? 0) + (before?.size ?? 0);
    if (!goesOn) endRun();
    if (window) run.push(part);
  }
  endRun();
  return loose;
}
