/** Chooses nodes for chunks: as far apart as they can be, and then by a group's preference. */
import type { wire } from "../../../packages/protocol/index.js";
import { LEVELS, type Level, type Member, type Roster } from "./roster.js";

export interface Spread {
  /** No two chunks may share a domain of this level. */
  readonly failureDomain: wire.FailureDomain;
  /** A domain with more chunks than this takes the data down with it, unless `survives` says no. */
  readonly tolerance: number;
  /** Whether the data outlives these holders and the node that is being chosen. */
  survives?(holders: readonly Member[]): boolean;
}

/** In 0 to 1. */
export type Random = () => number;

/** Picks one of the nodes, of which there is at least one. */
export type Preference = (nodes: readonly Member[]) => Member;

/** Above any count of chunks in a domain. */
const RADIX = 512;

function byDomain(holders: readonly Member[], level: Level): Map<string, Member[]> {
  const groups = new Map<string, Member[]>();
  for (const holder of holders) {
    const domain = holder.domains[level];
    groups.get(domain)?.push(holder) ?? groups.set(domain, [holder]);
  }
  return groups;
}

/**
 * How badly a node would crowd these holders; Infinity if it may not join them. Making a domain's
 * loss fatal outweighs any mere sharing, and within each, a smaller domain outweighs a larger.
 */
export function crowdingWith(holders: readonly Member[], spread: Spread): (node: Member) => number {
  const ids = new Set(holders.map((holder) => holder.id));
  const [hosts, racks, zones] = LEVELS.map((level, i) => {
    const above = LEVELS.length - 1 - i;
    const [fatal, shared] = [2 ** above * RADIX ** LEVELS.length, RADIX ** above];
    const scores = new Map<string, number>();
    for (const [domain, mates] of byDomain(holders, level)) {
      const isFatal = mates.length >= spread.tolerance && !spread.survives?.(mates);
      const score = (isFatal ? fatal : 0) + mates.length * shared;
      scores.set(domain, level === spread.failureDomain ? Infinity : score);
    }
    return scores;
  });
  // This runs for every node. Domains nest, so a node outside the holders' racks needs no more look-ups.
  return ({ id, domains }) => {
    const rack = racks.get(domains.RACK) ?? 0;
    const host = rack && (hosts.get(domains.HOST) ?? 0);
    if (host > 0 && ids.has(id)) return Infinity;
    return host + rack + (zones.get(domains.ZONE) ?? 0);
  };
}

/** The nodes of the pool that crowd the holders least. */
export function bestNodes(
  pool: readonly Member[],
  holders: readonly Member[],
  spread: Spread,
): Member[] {
  const crowding = crowdingWith(holders, spread);
  const best: Member[] = [];
  let least = Number.MAX_VALUE;
  for (const node of pool) {
    const score = crowding(node);
    if (score < least) [least, best.length] = [score, 0];
    if (score === least) best.push(node);
  }
  return best;
}

/** Up to `count` nodes. A later pool is used only when the earlier ones have no more to give. */
export function chooseNodes(
  count: number,
  pools: readonly (readonly Member[])[],
  holders: readonly Member[],
  spread: Spread,
  prefer: Preference,
): Member[] {
  const chosen: Member[] = [];
  for (const pool of pools) {
    while (chosen.length < count) {
      const best = bestNodes(pool, [...holders, ...chosen], spread);
      if (best.length === 0) break;
      chosen.push(prefer(best));
    }
  }
  return groupByDomain(chosen);
}

/** Nodes that fail together get neighbouring chunks, which suits RC codes; `arrange` mends the rest. */
function groupByDomain(nodes: readonly Member[]): Member[] {
  const first = (node: Member, level: Level): number =>
    nodes.findIndex((other) => other.domains[level] === node.domains[level]);
  const keys = new Map(nodes.map((node) => [node, LEVELS.map((level) => first(node, level))]));
  return nodes.toSorted((a, b) => {
    const [left, right] = [keys.get(a) ?? [], keys.get(b) ?? []];
    return left[2] - right[2] || left[1] - right[1] || left[0] - right[0];
  });
}

export function nodesWithRoom(roster: Roster, bytes: number): Member[] {
  return roster.members.filter((node) => hasRoom(node, bytes));
}

export function hasRoom({ open, record }: Member, bytes: number): boolean {
  return open && record.report.freeBytes > bytes;
}

/** Whether the node could be a newcomer now. */
export function canRebuild(node: Member, bytes: number): boolean {
  return hasRoom(node, bytes) && node.liveness === "up" && node.record.report.agentAlive;
}

/** Whether some domain holds more than it would if `n` chunks were spread evenly. */
export function isCrowded(
  holders: readonly Member[],
  n: number,
  failureDomain: wire.FailureDomain,
  roster: Roster,
): boolean {
  return LEVELS.some((level) => {
    const even = Math.ceil(n / Math.max(1, roster.domainCounts[level]));
    const most = level === failureDomain ? 1 : even;
    return [...byDomain(holders, level).values()].some((mates) => mates.length > most);
  });
}

/** Whether several nodes all lie in one domain, although the cluster has others. */
export function sharesOneDomain(holders: readonly Member[], roster: Roster): boolean {
  const isShared = (level: Level): boolean => byDomain(holders, level).size === 1;
  return (
    holders.length > 1 && LEVELS.some((level) => roster.domainCounts[level] > 1 && isShared(level))
  );
}

/** Why the nodes that hold no chunk of the segment cannot take one. */
export function explainShortage(
  roster: Roster,
  holders: readonly Member[],
  { failureDomain }: Spread,
  failed: readonly string[] = [],
): string {
  const reason = ({ id, liveness, record, open }: Member): string => {
    if (liveness === "dead") return "is dead";
    if (record.duty === "DRAINING") return "is draining";
    if (failed.includes(id)) return "failed the write";
    if (liveness === "suspect") return "is not answering";
    if (!open) return "cannot write";
    const shares = crowdingWith(holders, { failureDomain, tolerance: 1 });
    if (shares(roster.get(id) as Member) === Infinity) {
      return `shares a ${failureDomain.toLowerCase()} with another chunk`;
    }
    return record.report.agentAlive ? "is full" : "is full, or has no repair agent";
  };
  const others = roster.members.filter((m) => m.record.duty !== "REMOVED" && !holders.includes(m));
  if (others.length === 0) return "the cluster has no other node";
  const shown = others
    .slice(0, MAX_NODES_NAMED)
    .map((member) => `node ${member.id} ${reason(member)}`);
  const more = others.length - shown.length;
  return shown.join(", ") + (more > 0 ? `, and ${more} more` : "");
}

const MAX_NODES_NAMED = 16;
