/** `range(3)` is 0, 1, 2, and `range(2, 5)` is 2, 3, 4. */
export function range(first: number, second?: number): number[] {
  const [start, end] = second === undefined ? [0, first] : [first, second];
  return Array.from({ length: Math.max(0, end - start) }, (_, i) => start + i);
}

/** Every subset of this size, in lexicographic order of position. */
export function* combinations<T>(items: readonly T[], size: number, from = 0): Generator<T[]> {
  if (size === 0) {
    yield [];
    return;
  }
  for (let i = from; i <= items.length - size; i++) {
    for (const rest of combinations(items, size - 1, i + 1)) yield [items[i], ...rest];
  }
}

/** Consecutive runs of `size` items. */
export function split<T>(items: readonly T[], size: number): T[][] {
  return range(Math.ceil(items.length / size)).map((i) => items.slice(i * size, (i + 1) * size));
}

/** `parts` consecutive runs whose sizes differ by at most one, the larger first. */
export function splitEvenly<T>(items: readonly T[], parts: number): T[][] {
  const start = (part: number): number =>
    part * Math.floor(items.length / parts) + Math.min(part, items.length % parts);
  return range(parts).map((part) => items.slice(start(part), start(part + 1)));
}

/** How many subsets `combinations` gives. Exact while the count is far below 2^53. */
export function countCombinations(items: number, size: number): number {
  let count = 1;
  for (let i = 0; i < Math.min(size, items - size); i++) count = (count * (items - i)) / (i + 1);
  return size > items ? 0 : count;
}

export function groupBy<T>(items: readonly T[], keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)?.push(item);
  }
  return groups;
}
