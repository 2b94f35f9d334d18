/**
 * Placement groups. A group is a number, which puts all the nodes in an order of preference by
 * weighted rendezvous hashing. Its segments take their nodes, and their newcomers, in that order. So
 * they share one set of nodes, and a node that comes or goes changes only the sets that it is in.
 * A segment's record alone says where its chunks are, so nothing else of a group is stored.
 */
import { crc32c } from "@node-rs/crc32";
import { LRUCache } from "lru-cache";
import type { Code } from "../../../packages/codes/index.js";
import { GROUPS_PER_NODE, type wire } from "../../../packages/protocol/index.js";
import { arrange } from "./arrangement.js";
import { chooseNodes, type Preference, type Random } from "./placement.js";
import type { Member, Roster } from "./roster.js";

/** A put takes the emptiest of this many groups, which makes up for the luck of the hashes. */
const GROUPS_TRIED = 3;
const REMEMBERED_SETS = 100_000;

type Segment = Pick<wire.SegmentRecord, "id" | "group" | "failureDomain">;

type Disk = Pick<wire.NodeReport, "freeBytes" | "totalBytes">;

interface Weight {
  /** Its share of free space against the median disk's, to the nearest power of two. */
  readonly emptiness: number;
  readonly weight: number;
}

interface Weights {
  /** The nodes that take chunks, with their domains and weights. */
  readonly signature: string;
  readonly byId: ReadonlyMap<string, Weight & { seed: number }>;
  /** Node ids by chunk index, for each group, code and failure domain that has been asked for. */
  readonly sets: LRUCache<string, readonly string[]>;
}

const weightsByRoster = new WeakMap<Roster, Weights>();
let latest: Weights | undefined;

/** For a new segment. Numbers start at 1, and go up to `most` at the most. */
export function drawGroup(
  roster: Roster,
  code: Code,
  failureDomain: wire.FailureDomain,
  random: Random,
  most = Infinity,
): number {
  const { byId } = weightsOf(roster);
  // Only as far as its weight does not yet allow for it.
  const roomOf = ({ id, record }: Member): number =>
    freeShare(record.report) / (byId.get(id)?.emptiness ?? 1);
  let best = { group: 1, room: -1 };
  for (let i = 0; i < GROUPS_TRIED; i++) {
    const group = 1 + Math.floor(random() * Math.min(most, groupCount(roster, code)));
    const nodes = nodesOfGroup(roster, code, { id: "", group, failureDomain });
    const room = nodes.reduce((sum, node) => sum + roomOf(node), 0);
    if (room > best.room) best = { group, room };
  }
  return best.group;
}

/** A segment of the first release has no group, and joins one by its id. */
export function groupOf(roster: Roster, code: Code, { id, group }: Segment): number {
  return group || 1 + (crc32c(id) % groupCount(roster, code));
}

/** Where the segment's chunks belong while every node answers. Fewer than n if nodes are short. */
export function nodesOfGroup(roster: Roster, code: Code, segment: Segment): Member[] {
  const [{ sets }, group] = [weightsOf(roster), groupOf(roster, code, segment)];
  const { failureDomain } = segment;
  const key = `${group} ${code.spec} ${failureDomain}`;
  let ids = sets.get(key);
  if (!ids) {
    const pool = roster.members.filter(({ open }) => open);
    const spread = { failureDomain, tolerance: code.tolerance };
    const nodes = chooseNodes(code.n, [pool], [], spread, preferenceOf(roster, group));
    ids = (arrange(code, nodes) as Member[]).map(({ id }) => id);
    sets.set(key, ids);
  }
  return ids.map((id) => roster.get(id) as Member);
}

export function preferenceOf(roster: Roster, group: number): Preference {
  const { byId } = weightsOf(roster);
  const groupSeed = mix(group);
  return (nodes) => {
    let [best, bestScore] = [nodes[0], Number.NEGATIVE_INFINITY];
    for (const node of nodes) {
      const { seed = 0, weight = 0 } = byId.get(node.id) ?? {};
      const score = Math.log((mix(seed ^ groupSeed) + 0.5) / 2 ** 32) / weight;
      if (score > bestScore) [best, bestScore] = [node, score];
    }
    return best;
  };
}

/** Changes whenever a group's preference may have. */
export function weightsVersion(roster: Roster): object {
  return weightsOf(roster);
}

function groupCount(roster: Roster, { n }: Code): number {
  return Math.ceil((GROUPS_PER_NODE * Math.max(1, weightsOf(roster).byId.size)) / n);
}

/** The sets outlive a roster for as long as its nodes and their weights stay the same. */
function weightsOf(roster: Roster): Weights {
  const known = weightsByRoster.get(roster);
  if (known) return known;
  const open = roster.members.filter((member) => member.open);
  const weighed = weigh(open.map(({ record }) => record.report));
  const signature = open
    .map(
      ({ id, domains }, i) =>
        `${id} ${domains.RACK} ${domains.HOST} ${weighed[i].weight} ${weighed[i].emptiness}`,
    )
    .join();
  if (latest?.signature !== signature) {
    const byId = new Map(open.map(({ id }, i) => [id, { seed: crc32c(id), ...weighed[i] }]));
    const sets = new LRUCache<string, readonly string[]>({
      maxSize: REMEMBERED_SETS,
      sizeCalculation: () => 1,
    });
    latest = { signature, byId, sets };
  }
  weightsByRoster.set(roster, latest);
  return latest;
}

/**
 * In proportion to free space, but in coarse steps, since each change of a weight changes some
 * groups' nodes. Disks that fill together keep the weights that their sizes give them.
 */
function weigh(disks: readonly Disk[]): Weight[] {
  const usual = disks.map(freeShare).sort((a, b) => a - b)[disks.length >> 1];
  const nearestPower = (value: number, base: number): number =>
    base ** Math.round(Math.log(value) / Math.log(base));
  return disks.map((disk) => {
    const emptiness = nearestPower(freeShare(disk) / usual, 2);
    return { emptiness, weight: emptiness * nearestPower(sizeOf(disk), 2 ** 0.25) };
  });
}

function sizeOf({ freeBytes, totalBytes }: Disk): number {
  return Math.max(1, freeBytes, totalBytes);
}

function freeShare(disk: Disk): number {
  return Math.max(1, disk.freeBytes) / sizeOf(disk);
}

/** MurmurHash3's finalizer: each bit of the result depends on every bit of the word. */
function mix(word: number): number {
  const first = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return (second ^ (second >>> 16)) >>> 0;
}
