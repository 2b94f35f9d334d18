/** Which history a recovery adopts. The longest is not the newest once a machine was rolled back. */
import { continues, type Mark } from "./lineage.js";
import { keepersFor, majority, mayBeMissing } from "./quorum.js";

export interface Copy {
  readonly nodeId: string;
  readonly mark: Mark;
  /** Its node may once have held more, so it cannot testify that nothing newer was held. */
  readonly damaged: boolean;
}

export type Decision<T> =
  /** The store has all that any copy has. */
  | { readonly kind: "keep store" }
  /** `sources` hold the same history, and any of them will do. */
  | { readonly kind: "restore"; readonly sources: readonly T[] }
  | { readonly kind: "no copy" }
  /** A newer copy may be on one of the keepers that are missing. */
  | { readonly kind: "too few"; readonly missing: readonly string[]; readonly allowed: number }
  /** Histories have parted, and no majority settles it. Each branch lists the copies at its end. */
  | { readonly kind: "fork"; readonly branches: readonly (readonly T[])[] };

interface Branch<T> {
  readonly mark: Mark;
  readonly sources: T[];
  /** Keepers whose copies belong to this branch and to no other. */
  readonly votes: number;
}

/**
 * `store` is the history in the metadata store, if that is whole and of the copies' cluster. `force`
 * goes ahead without a quorum. Nothing settles a fork but a majority, or the operator's own choice.
 */
export function decideRecovery<T extends Copy>(
  copies: readonly T[],
  store: Mark | undefined,
  force: boolean,
): Decision<T> {
  if (copies.length === 0) return { kind: store && force ? "keep store" : "no copy" };
  const branches = branchesOf(copies);
  const chosen = branches.length === 1 ? branches[0] : settle(branches);
  if (!chosen) return { kind: "fork", branches: branches.map(({ sources }) => sources) };
  const { keepers } = chosen.mark;
  const missing = keepers.filter((id) => !copies.some((c) => c.nodeId === id && !c.damaged));
  const allowed = mayBeMissing(keepers.length);
  if (missing.length > allowed && !force) return { kind: "too few", missing, allowed };
  return store && continues(store, chosen.mark)
    ? { kind: "keep store" }
    : { kind: "restore", sources: chosen.sources };
}

/** A node, as a history knows it or as it answers now. */
export interface Member {
  readonly nodeId: string;
  readonly address: string;
}

/**
 * The absent members of a history, if they are enough to have held a later one by themselves. A copy
 * lists the keepers of its own time, and a missing keeper may since have been joined by others.
 */
export function possibleSuccessors(
  { keepers, tolerance }: { readonly keepers: readonly string[]; readonly tolerance: number },
  members: readonly Member[],
  answering: readonly Member[],
): Member[] {
  const [ids, addresses] = (["nodeId", "address"] as const).map(
    (field) => new Set(answering.map((member) => member[field])),
  );
  if (keepers.every((id) => ids.has(id))) return [];
  // A disk that another has replaced at its address cannot be started, so addresses are counted.
  const absent = members.filter(
    ({ nodeId, address }) => !ids.has(nodeId) && !addresses.has(address),
  );
  const count = (some: readonly Member[]): number =>
    new Set(some.map(({ address }) => address)).size;
  const allowed = mayBeMissing(Math.min(count(members), keepersFor(tolerance)));
  return count(absent) > allowed ? absent : [];
}

function branchesOf<T extends Copy>(copies: readonly T[]): Branch<T>[] {
  const ends: Mark[] = [];
  const byAge = (a: T, b: T): number =>
    b.mark.epoch - a.mark.epoch || b.mark.position - a.mark.position;
  for (const { mark } of copies.toSorted(byAge)) {
    if (!ends.some((end) => continues(end, mark))) ends.push(mark);
  }
  return ends.map((mark) => {
    const own = copies.filter((copy) =>
      ends.every((end) => continues(end, copy.mark) === (end === mark)),
    );
    return {
      mark,
      sources: own.filter((copy) => continues(copy.mark, mark)),
      votes: own.filter(({ nodeId }) => mark.keepers.includes(nodeId)).length,
    };
  });
}

/** A later epoch is an operator's decision, so no majority of an earlier one overrules it. */
function settle<T>(branches: readonly Branch<T>[]): Branch<T> | undefined {
  const epoch = Math.max(...branches.map(({ mark }) => mark.epoch));
  const winners = branches.filter(
    ({ mark, votes }) => mark.epoch === epoch && votes >= majority(mark.keepers.length),
  );
  return winners.length === 1 ? winners[0] : undefined;
}
