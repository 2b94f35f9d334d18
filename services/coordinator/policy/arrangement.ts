/**
 * Which chunk goes to which node. That matters under a code that is not MDS, where the loss of a
 * failure domain is survived or not by which chunks it holds.
 */
import { type Code, range } from "../../../packages/codes/index.js";
import { LEVELS, type Level, type Member, type Roster } from "./roster.js";

const MAX_SWAPS_TRIED = 256;

type Place = Pick<Member, "domains">;
/** By chunk index. A chunk that has no node is taken to be safe elsewhere. */
type Places<P extends Place> = readonly (P | undefined)[];

export function isMds({ n, k, tolerance }: Code): boolean {
  return tolerance === n - k;
}

export function survivesLoss(code: Code, lost: readonly number[]): boolean {
  if (lost.length <= code.tolerance) return true;
  return code.canRecover(range(code.n).filter((index) => !lost.includes(index)));
}

function chunksByDomain(places: Places<Place>, level: Level): number[][] {
  const byDomain = new Map<string, number[]>();
  places.forEach((place, index) => {
    const domain = place?.domains[level];
    if (domain !== undefined) byDomain.set(domain, [...(byDomain.get(domain) ?? []), index]);
  });
  return [...byDomain.values()];
}

/** The chunks of each domain whose loss would be fatal. */
function fatalDomains(code: Code, places: Places<Place>): { chunks: number[]; level: Level }[] {
  return LEVELS.flatMap((level) =>
    chunksByDomain(places, level)
      .filter((chunks) => !survivesLoss(code, chunks))
      .map((chunks) => ({ chunks, level })),
  );
}

/** 0 if the segment survives the loss of any one host, rack or zone. A smaller one weighs more. */
export function exposureOf(code: Code, places: Places<Place>): number {
  const weightOf = (level: Level): number => 2 ** (LEVELS.length - 1 - LEVELS.indexOf(level));
  return fatalDomains(code, places).reduce((sum, { level }) => sum + weightOf(level), 0);
}

/** Whether the loss of one domain would be fatal, although the cluster has enough of them. */
export function isNeedlesslyExposed(code: Code, places: Places<Place>, roster: Roster): boolean {
  return fatalDomains(code, places).some(({ level }) =>
    fitsDomains(code, roster.domainCounts[level]),
  );
}

/** Two chunks whose change of places would lower the exposure. The first is in a fatal domain. */
export function betterSwap(
  code: Code,
  places: Places<Place>,
  movable: readonly number[] = range(code.n).filter((index) => places[index]),
): [number, number] | undefined {
  if (isMds(code)) return undefined;
  const exposure = exposureOf(code, places);
  let tries = 0;
  for (const { chunks } of fatalDomains(code, places)) {
    // No choice of chunks saves a domain that has more of them than the code has parities.
    if (chunks.length > code.n - code.k) continue;
    for (const outside of movable.filter((index) => !chunks.includes(index))) {
      for (const inside of chunks.filter((index) => movable.includes(index))) {
        if (tries++ >= MAX_SWAPS_TRIED) return undefined;
        if (exposureOf(code, swapped(places, [inside, outside])) < exposure)
          return [inside, outside];
      }
    }
  }
  return undefined;
}

function swapped<P extends Place>(places: Places<P>, [a, b]: [number, number]): Places<P> {
  return places.with(a, places[b]).with(b, places[a]);
}

/** Neighbouring chunks, which are of one local group, go to the domains of a level in turn. */
function dealt<P extends Place>(
  places: Places<P>,
  movable: readonly number[],
  level: Level,
): Places<P> {
  const free = movable.map((index) => places[index]);
  const hands = chunksByDomain(free, level);
  const order = range(free.length).flatMap((turn) =>
    hands.flatMap((hand) => hand.slice(turn, turn + 1)),
  );
  return places.map((place, index) =>
    movable.includes(index) ? free[order[movable.indexOf(index)]] : place,
  );
}

/** Shares out the places of the `movable` chunks anew, for the least exposure that can be found. */
export function arrange<P extends Place>(
  code: Code,
  places: Places<P>,
  movable: readonly number[] = range(code.n).filter((index) => places[index]),
): Places<P> {
  if (isMds(code)) return places;
  const improved = (start: Places<P>): Places<P> => {
    const swap = betterSwap(code, start, movable);
    return swap ? improved(swapped(start, swap)) : start;
  };
  let best = improved(places);
  // Swaps can end where no single one helps, so other starts are tried.
  for (const level of LEVELS) {
    if (exposureOf(code, best) === 0) break;
    const other = improved(dealt(places, movable, level));
    if (exposureOf(code, other) < exposureOf(code, best)) best = other;
  }
  return best;
}

/** For each code, by the number of domains, which is at most its n. */
const fits = new WeakMap<Code, boolean[]>();

/** Whether the chunks can be spread over so many domains that the loss of any one is survived. */
export function fitsDomains(code: Code, domains: number): boolean {
  const count = Math.min(domains, code.n);
  const known = fits.get(code) ?? [];
  fits.set(code, known);
  if (known[count] === undefined) {
    const places = range(code.n).map((index) => {
      const domain = String(Math.floor((index * count) / code.n));
      return { domains: { HOST: domain, RACK: domain, ZONE: domain } };
    });
    known[count] = exposureOf(code, arrange(code, places)) === 0;
  }
  return known[count];
}
