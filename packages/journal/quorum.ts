/**
 * A change is held once a majority of the keepers have it. A recovery must hear from enough of them
 * to meet every majority. Both follow from the number of keepers alone, which no setting can weaken.
 */

/** That of the default code, and the least that can be set. */
export const DEFAULT_TOLERANCE = 2;

export function majority(keepers: number): number {
  return Math.floor(keepers / 2) + 1;
}

/** With this many keepers unheard, one of the rest still has every change that was held. */
export function mayBeMissing(keepers: number): number {
  return majority(keepers) - 1;
}

/** With fewer nodes than this, each is a keeper. */
export function keepersFor(tolerance: number): number {
  return 2 * tolerance + 1;
}

/** The last position that is held, given how far each keeper's copy goes. */
export function heldThrough(positions: readonly number[]): number {
  return positions.toSorted((a, b) => b - a)[majority(positions.length) - 1] ?? 0;
}
