/** Which node takes a chunk that is lost, or is leaving its node. */
import { weightsVersion } from "./groups.js";
import { chooseNodes, hasRoom, type Preference, type Spread } from "./placement.js";
import type { Member, Roster } from "./roster.js";

const MAX_CHOICES = 50_000;

export interface Choice {
  readonly prefer: Preference;
  /** Nodes that failed an attempt, the latest first. */
  readonly avoided: readonly string[];
  /** The job has failed so often that a node which works matters more than the best spread. */
  readonly desperate: boolean;
}

export interface Vacancy extends Choice {
  readonly pool: readonly Member[];
  readonly holders: readonly Member[];
  readonly spread: Spread;
}

/** A choice looks at every node, so a group makes it once, and again only when the nodes change. */
let made = { signature: "", weights: {}, ids: new Map<string, string>() };

/** `name` is the same for vacancies that differ at most in the `bytes` of their chunks. */
export function chooseNewcomer(
  roster: Roster,
  name: string,
  bytes: number,
  describe: () => Vacancy,
): Member | undefined {
  const [{ signature, leastRoom }, weights] = [roster, weightsVersion(roster)];
  if (made.weights !== weights || made.signature !== signature || made.ids.size >= MAX_CHOICES) {
    made = { signature, weights, ids: new Map() };
  }
  // Two equal strings compare quickly only once they are the same one.
  made.signature = signature;
  const known = roster.get(made.ids.get(name) ?? "");
  if (known && hasRoom(known, bytes)) return known;
  const newcomer = chooseTrusted(1, describe()).at(0);
  // A choice that a lack of room may have swayed would outlast that lack.
  if (newcomer && bytes < leastRoom) made.ids.set(name, newcomer.id);
  return newcomer;
}

/** Up to `count` nodes. Trust decides among those that spread the chunks equally well. */
export function chooseTrusted(count: number, vacancy: Vacancy): Member[] {
  const { pool, holders, spread, avoided, desperate } = vacancy;
  const pools = desperate ? byTrust(pool, avoided) : [pool];
  const prefer: Preference = (best) => preferTrusted(best, vacancy) as Member;
  return chooseNodes(count, pools, holders, spread, prefer);
}

/** One that has been failing is taken only if there is no other. If all have, they take turns. */
export function preferTrusted(
  nodes: readonly Member[],
  { prefer, avoided }: Choice,
): Member | undefined {
  const first = byTrust(nodes, avoided).find(({ length }) => length > 0);
  return first && prefer(first);
}

/** Pools of the nodes, from those that nobody has blamed to the one that failed last. */
function byTrust(nodes: readonly Member[], avoided: readonly string[]): Member[][] {
  const untried = nodes.filter(({ id }) => !avoided.includes(id));
  const failed = avoided.toReversed().map((blamed) => nodes.filter(({ id }) => id === blamed));
  return [untried.filter(({ complainedOf }) => !complainedOf), untried, ...failed];
}
