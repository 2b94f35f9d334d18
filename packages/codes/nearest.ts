/** Finds what the author of an invalid spec may have meant. */
import { range } from "./algebra/sets.js";
import type { Family, Parameter, Settings } from "./construction.js";
import { MAX_CHUNKS, SpecError } from "./rules.js";

const MAX_TRIES = 6000;
/** How far each of two parameters may move at once. One alone may take any value. */
const PAIR_REACH = 4;
/** A step of a stated number is a distance of 1. A step that would survive fewer losses is more. */
const WEAKER_WEIGHT = 8;
const UNSTATED_WEIGHT = 0.25;
/** Of dropping an optional parameter, or adding one. */
const OPTION_DISTANCE = 1;
const PREFERRED_TRIES = 32;

/** "msr" is part of a name, "reed-solomon" has one for initials, and "zigzg" is a slip. */
export function nearestName(text: string, names: readonly string[]): string {
  const initials = text.replace(/(\w)\w*-?/g, "$1");
  const related = names.filter((name) => name.includes(text) || name === initials);
  return (related.length > 0 ? related : names).reduce((best, name) =>
    editDistance(text, name) < editDistance(text, best) ? name : best,
  );
}

function editDistance(a: string, b: string): number {
  let row = range(b.length + 1);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + Number(a[i] !== b[j])));
    }
    row = next;
  }
  return row[b.length];
}

interface Edit {
  readonly distance: number;
  readonly change: Readonly<Record<string, number | string | undefined>>;
}

/** Every way to change one parameter of `start`. Those not in `given` came from a preset. */
function singleEdits(parameter: Parameter, start: Settings, given: Settings): Edit[] {
  const { name, optional, choices, preferred } = parameter;
  const edit = (value: number | string | undefined, distance: number): Edit => ({
    distance,
    change: { [name]: value },
  });
  const now = start[name];
  if (now === undefined) {
    const k = Math.min(MAX_CHUNKS, Number(start.k));
    const n = Number(start.n ?? k + Number(start.r));
    const values = preferred?.(n, k, n - k) ?? [];
    return values.slice(0, PREFERRED_TRIES).map((value) => edit(value, OPTION_DISTANCE));
  }
  const edits = (choices ?? range(MAX_CHUNKS + 1).reverse()).map((value) => {
    if (choices) return edit(value, 1);
    const step = Math.abs(Number(value) - Number(now));
    if (!(name in given)) return edit(value, step * UNSTATED_WEIGHT);
    const weaker = paritiesOf({ ...start, [name]: value }) < paritiesOf(start);
    return edit(value, weaker ? step * WEAKER_WEIGHT : step);
  });
  return optional ? [...edits, edit(undefined, OPTION_DISTANCE)] : edits;
}

/** Local parities do not count. NaN, which compares as false, where the family fixes the number. */
function paritiesOf({ n, k, r, g }: Settings): number {
  return Number(r ?? g ?? Number(n) - Number(k));
}

/** The valid settings that differ least from `given`, or else `preset`, which also fills gaps. */
export function nearestSettings(family: Family, given: Settings, preset: Settings): Settings {
  const required = family.parameters.filter((parameter) => !parameter.optional);
  const start = {
    ...Object.fromEntries(required.map(({ name }) => [name, preset[name]])),
    ...given,
  };
  // Among equals, a later parameter moves first: d before k, and k before n.
  const singles = family.parameters
    .toReversed()
    .map((parameter) => singleEdits(parameter, start, given));
  const near = singles.map((edits) => edits.filter(({ distance }) => distance <= PAIR_REACH));
  const pairs = near.flatMap((firsts, i) =>
    firsts.flatMap((first) =>
      near
        .slice(i + 1)
        .flat()
        .map((second) => ({
          distance: first.distance + second.distance + 1,
          change: { ...first.change, ...second.change },
        })),
    ),
  );
  const edits: Edit[] = [{ distance: 0, change: {} }, ...singles.flat(), ...pairs];
  for (const { change } of edits.sort((a, b) => a.distance - b.distance).slice(0, MAX_TRIES)) {
    const candidate = { ...start, ...change } as Settings;
    try {
      family.settle(candidate);
      return candidate;
    } catch (error) {
      if (!(error instanceof SpecError)) throw error;
    }
  }
  return preset;
}
