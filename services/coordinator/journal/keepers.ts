/** Which nodes keep a copy of the metadata. */
import { DEFAULT_TOLERANCE, keepersFor, majority } from "../../../packages/journal/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { bestNodes, chooseNodes, crowdingWith, type Random } from "../policy/placement.js";
import type { Member, Roster } from "../policy/roster.js";

export interface Standing {
  /** Its copy is up to date. */
  isCurrent(nodeId: string): boolean;
  /** It is up, but its copy cannot be brought up to date. */
  isFailing(nodeId: string): boolean;
}

/** The first release stored that of the widest bucket, which may be less than the default. */
export function toleranceOf({ tolerance }: Pick<wire.JournalRecord, "tolerance">): number {
  return Math.max(tolerance, DEFAULT_TOLERANCE);
}

/**
 * 2t+1 of them, as far apart as chunks would be. Keepers join freely. One leaves at a time, and only
 * while the rest are a majority that is current, or a few stale ones could later pass for a quorum.
 */
export function nextKeepers(
  record: Pick<wire.JournalRecord, "keepers" | "tolerance">,
  roster: Roster,
  { isCurrent, isFailing }: Standing,
  random: Random,
): string[] {
  const ids = (members: readonly Member[]): string[] => members.map(({ id }) => id);
  const spread = { failureDomain: "NODE", tolerance: toleranceOf(record) } as const;
  const wanted = keepersFor(spread.tolerance);
  const keepers = record.keepers
    .flatMap((id) => roster.get(id) ?? [])
    .filter(({ record }) => record.duty !== "REMOVED");
  const staying = keepers.filter((m) => m.liveness !== "dead" && m.record.duty === "ACTIVE");
  const fit = staying.filter(({ id }) => !isFailing(id));
  const pool = roster.members.filter((m) => m.liveness === "up" && m.open && !keepers.includes(m));
  const added = chooseNodes(wanted - fit.length, [pool], fit, spread, (nodes) =>
    drawByFreeSpace(nodes, random),
  );
  if (added.length > 0 || keepers.length < record.keepers.length) {
    return ids([...keepers, ...added]);
  }

  const without = (keeper: Member, all = keepers): Member[] => all.filter((m) => m !== keeper);
  const crowding = (keeper: Member): number => crowdingWith(without(keeper, fit), spread)(keeper);
  const leaving = [
    ...keepers.filter((keeper) => !staying.includes(keeper)),
    // A failing one with no replacement stays, so that it is tried again and stays in the status.
    ...(fit.length >= wanted ? staying.filter((keeper) => !fit.includes(keeper)) : []),
    ...(fit.length > wanted ? fit.toSorted((a, b) => crowding(b) - crowding(a)) : []),
  ];
  if (leaving.length > 0) {
    const rest = ids(without(leaving[0]));
    return rest.filter(isCurrent).length >= majority(keepers.length) ? rest : record.keepers;
  }
  // The first nodes to join may well share a host. One moves at a time, while all are current.
  for (const keeper of ids(keepers).every(isCurrent) ? keepers : []) {
    const [better] = bestNodes(pool, without(keeper), spread);
    if (better && crowdingWith(without(keeper), spread)(better) < crowding(keeper)) {
      return ids([...without(keeper), better]);
    }
  }
  return record.keepers;
}

function drawByFreeSpace(nodes: readonly Member[], random: Random): Member {
  let mark = random() * nodes.reduce((sum, node) => sum + node.record.report.freeBytes, 0);
  for (const node of nodes) {
    mark -= node.record.report.freeBytes;
    if (mark < 0) return node;
  }
  return nodes[nodes.length - 1];
}
