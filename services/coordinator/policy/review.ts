/** What a segment needs, given the nodes as they are. */
import { chooseSegmentLayout, Geometry } from "../../../packages/chunk/index.js";
import { type Code, range, resolveCode } from "../../../packages/codes/index.js";
import { messageCodec, type wire } from "../../../packages/protocol/index.js";
import {
  arrange,
  betterSwap,
  exposureOf,
  isMds,
  isNeedlesslyExposed,
  survivesLoss,
} from "./arrangement.js";
import { groupOf, preferenceOf } from "./groups.js";
import { type Choice, chooseNewcomer, chooseTrusted, preferTrusted } from "./newcomers.js";
import { PIECE_BUCKET } from "./pieces.js";
import {
  bestNodes,
  canRebuild,
  crowdingWith,
  explainShortage,
  isCrowded,
  nodesWithRoom,
  type Preference,
  type Spread,
  sharesOneDomain,
} from "./placement.js";
import type { Segment } from "./records.js";
import { LEVELS, type Level, type Member, type Roster } from "./roster.js";

/** A repair's priority is its margin, so all of these come after every repair. */
const PRIORITY = { drain: 300, spread: 301, recode: 302, exhausted: 303 } as const;

export const FIRST_MOVE_PRIORITY = PRIORITY.drain;

const DESPERATE_ATTEMPTS = 4;

const works = messageCodec<wire.Work>("Work");

export interface Need {
  readonly kind: wire.WorkKind;
  readonly priority: number;
  readonly state: "QUEUED" | "BLOCKED" | "UNRECOVERABLE";
  readonly reason?: string;
  /** For a repair or a move: the chunks, of which the first goes to the agent's own node. */
  readonly indexes: readonly number[];
  /** The node whose agent should do it. */
  readonly agent?: Member;
  /** For a recode. */
  readonly layout?: wire.Layout;
}

/** A segment's chunks, sorted by whether they can be relied on. */
export class Review {
  readonly segment: Segment;
  readonly roster: Roster;
  readonly geometry: Geometry;
  readonly code: Code;
  readonly spread: Spread;
  /** On a node that is not dead; and, of those, not reported damaged. */
  readonly present: wire.Placement[];
  readonly sound: wire.Placement[];
  readonly margin: number;

  constructor(segment: Segment, roster: Roster) {
    this.segment = segment;
    this.roster = roster;
    this.geometry = new Geometry(segment.layout);
    this.code = this.geometry.code;
    this.spread = { failureDomain: segment.failureDomain, tolerance: this.code.tolerance };
    this.present = segment.chunks.filter(({ nodeId }) => roster.liveness(nodeId) !== "dead");
    this.sound = this.present.filter(({ damaged }) => !damaged);
    this.margin = this.code.margin(indexesOf(this.sound));
  }

  get crowded(): boolean {
    const { code, roster, segment, present } = this;
    // Whole copies only have to lie in more than one domain, and cannot always be spread evenly.
    if (segment.bucketId === PIECE_BUCKET.id)
      return sharesOneDomain(roster.holders(present), roster);
    if (isCrowded(roster.holders(present), code.n, segment.failureDomain, roster)) return true;
    if (isMds(code)) return false;
    const places = this.#places;
    return isNeedlesslyExposed(code, places, roster) || betterSwap(code, places) !== undefined;
  }

  /** The order in which the segment's group takes nodes. */
  get prefer(): Preference {
    return preferenceOf(this.roster, groupOf(this.roster, this.code, this.segment));
  }

  /** The rules for a new place of this chunk. */
  spreadFor(index: number): Spread {
    const chunksOn = (nodes: readonly Member[]): number[] =>
      indexesOf(this.present.filter(({ nodeId }) => nodes.some(({ id }) => id === nodeId)));
    return {
      ...this.spread,
      // A newcomer that is already chosen has a chunk that this does not know.
      survives: (nodes) =>
        chunksOn(nodes).length === nodes.length &&
        survivesLoss(this.code, [...chunksOn(nodes), index]),
    };
  }

  /** The nodes that hold the other chunks. */
  holdersBeside(index: number): Member[] {
    return this.roster.holders(this.present.filter((placement) => placement.index !== index));
  }

  /** The nodes that could take this chunk now. */
  poolFor(index: number): Member[] {
    const bytes = this.geometry.chunkBytes(index);
    return this.roster.members.filter((node) => canRebuild(node, bytes));
  }

  newcomerFor(index: number): Member | undefined {
    const { segment, roster, code, geometry, present } = this;
    const holder = this.sound.find((placement) => placement.index === index)?.nodeId;
    let name = `${groupOf(roster, code, segment)} ${code.spec} ${segment.failureDomain}`;
    name += ` ${index} ${holder} ${this.#avoided} ${this.#desperate}`;
    for (const placement of present) name += ` ${placement.index}:${placement.nodeId}`;
    return chooseNewcomer(roster, name, geometry.chunkBytes(index), () => ({
      pool: this.poolFor(index).filter(({ id }) => id !== holder),
      holders: this.holdersBeside(index),
      spread: this.spreadFor(index),
      ...this.#choice,
    }));
  }

  /** The most urgent need that can be met, or else the most urgent. */
  need(): Need | undefined {
    if (this.segment.retired) return this.#drain();
    const repair = this.#repair();
    if (repair && repair.state !== "BLOCKED") return repair;
    const needs = [repair, this.#drain(), this.#recode(), this.#rebalance(), this.#spreadOut()];
    return needs.find((need) => need?.state === "QUEUED") ?? needs.find((need) => need);
  }

  #repair(): Need | undefined {
    const { code, segment, sound } = this;
    const lost = range(code.n).filter((index) => !sound.some((chunk) => chunk.index === index));
    if (lost.length === 0) return undefined;
    if (code.canRecover(indexesOf(this.present))) {
      return this.#place("REPAIR", Math.max(0, this.margin), lost);
    }
    const dead = segment.chunks.filter((chunk) => !this.present.includes(chunk));
    const needed = this.present.length < code.k ? `${code.k} are needed` : "they cannot be decoded";
    const reason = `${this.present.length} of ${code.n} chunks are left and ${needed}; dead nodes: ${dead.map(({ nodeId }) => nodeId).join(", ")}`;
    return { kind: "REPAIR", priority: 0, state: "UNRECOVERABLE", reason, indexes: [] };
  }

  #drain(): Need | undefined {
    const leaving = this.sound.filter(
      ({ nodeId }) => this.roster.get(nodeId)?.record.duty !== "ACTIVE",
    );
    return leaving.length > 0 ? this.#place("MOVE", PRIORITY.drain, indexesOf(leaving)) : undefined;
  }

  #recode(): Need | undefined {
    const layout = wantedLayout(this.segment);
    if (!layout) return undefined;
    const need = { kind: "RECODE", priority: PRIORITY.recode, indexes: [], layout } as const;
    const { n } = resolveCode(layout.code);
    const nodes = this.nodesForRecode(layout);
    if (nodes.length === n) {
      return { ...need, state: "QUEUED", agent: preferTrusted(this.poolFor(0), this.#choice) };
    }
    const why = explainShortage(this.roster, nodes, this.spread);
    return { ...need, state: "BLOCKED", reason: `${layout.code} needs ${n} nodes: ${why}` };
  }

  nodesForRecode(layout: wire.Layout): Member[] {
    const geometry = new Geometry(layout);
    const { n, tolerance } = geometry.code;
    const pool = nodesWithRoom(this.roster, geometry.chunkBytes(n - 1)).filter(
      ({ liveness }) => liveness === "up",
    );
    const spread = { ...this.spread, tolerance };
    const nodes = chooseTrusted(n, { pool, holders: [], spread, ...this.#choice });
    return arrange(geometry.code, nodes) as Member[];
  }

  #rebalance(): Need | undefined {
    const from = this.sound.find(({ nodeId }) => nodeId === this.segment.moveFromNode);
    const to = this.roster.get(this.segment.moveToNode);
    if (!from || !to || !canRebuild(to, this.geometry.chunkBytes(from.index))) return undefined;
    return this.gain(from, to) >= 0 ? move(from.index, to) : undefined;
  }

  #spreadOut(): Need | undefined {
    return this.crowded ? (this.#bestMove()?.need ?? this.#halfOfSwap()) : undefined;
  }

  /** A move to a less crowded node. Without MDS, it also matters which chunks stay behind. */
  #bestMove(): { need: Need; exposure: number } | undefined {
    let best: { need: Need; exposure: number } | undefined;
    for (const placement of this.sound) {
      const newcomer = this.newcomerFor(placement.index);
      if (!newcomer || !(this.gain(placement, newcomer) > 0)) continue;
      const exposure = exposureOf(this.code, this.#places.with(placement.index, newcomer));
      if (!best || exposure < best.exposure) {
        best = { need: move(placement.index, newcomer), exposure };
      }
      if (isMds(this.code)) break;
    }
    return best;
  }

  /** Chunks that are spread evenly, but badly, change places by this move and then the best one. */
  #halfOfSwap(): Need | undefined {
    const { code, segment, roster } = this;
    const swap = betterSwap(code, this.#places, indexesOf(this.sound));
    if (!swap) return undefined;
    const [index] = swap;
    const [from, to] = swap.map((chunk) => (this.#places[chunk] as Member).domains);
    const level = LEVELS.findLast((each) => from[each] !== to[each]) as Level;
    const beside = this.poolFor(index).filter(({ domains }) => domains[level] === to[level]);
    const best = bestNodes(beside, this.holdersBeside(index), this.spreadFor(index));
    const node = preferTrusted(best, this.#choice);
    const exposure = exposureOf(code, this.#places);
    if (!node || exposureOf(code, this.#places.with(index, node)) > exposure) return undefined;
    const chunks = segment.chunks.map((p) => (p.index === index ? { ...p, nodeId: node.id } : p));
    const next = new Review({ ...segment, chunks }, roster).#bestMove();
    // Otherwise the next move might only undo this one, for ever.
    return next && next.exposure < exposure ? move(index, node) : undefined;
  }

  get #avoided(): readonly string[] {
    return this.segment.work?.avoidNodes ?? [];
  }

  get #desperate(): boolean {
    return (this.segment.work?.attempts ?? 0) >= DESPERATE_ATTEMPTS;
  }

  get #choice(): Choice {
    return { prefer: this.prefer, avoided: this.#avoided, desperate: this.#desperate };
  }

  get #places(): (Member | undefined)[] {
    return placesOf(this.code, this.present, this.roster);
  }

  /** How much less crowded the segment would be with this chunk on that node. */
  gain(placement: wire.Placement, to: Member): number {
    const { index } = placement;
    const crowding = crowdingWith(this.holdersBeside(index), this.spreadFor(index));
    if (crowding(to) === Infinity) return -Infinity;
    return crowding(this.roster.get(placement.nodeId) as Member) - crowding(to);
  }

  #place(kind: wire.WorkKind, priority: number, indexes: number[]): Need {
    // Each attempt begins with another chunk, so that one which cannot be made holds up no other.
    const turn = (this.segment.work?.attempts ?? 0) % indexes.length;
    for (const index of [...indexes.slice(turn), ...indexes.slice(0, turn)]) {
      const agent = this.newcomerFor(index);
      if (!agent) continue;
      const others = indexes.filter((other) => other !== index);
      return { kind, priority, state: "QUEUED", indexes: [index, ...others], agent };
    }
    const why = explainShortage(this.roster, this.roster.holders(this.sound), this.spread);
    const reason = `no node can take chunk ${indexes.join(", ")} of ${this.code.n}: ${why}`;
    return { kind, priority, state: "BLOCKED", reason, indexes };
  }
}

function move(index: number, agent: Member): Need {
  return { kind: "MOVE", priority: PRIORITY.spread, state: "QUEUED", indexes: [index], agent };
}

export function indexesOf(placements: readonly wire.Placement[]): number[] {
  return placements.map(({ index }) => index).sort((a, b) => a - b);
}

/** The node of each chunk, by its index. */
export function placesOf(
  { n }: Code,
  placements: readonly wire.Placement[],
  roster: Roster,
): (Member | undefined)[] {
  const places = new Array<Member | undefined>(n).fill(undefined);
  for (const { index, nodeId } of placements) places[index] = roster.get(nodeId);
  return places;
}

function wantedLayout({ wantedCode, layout }: Segment): wire.Layout | undefined {
  if (!wantedCode) return undefined;
  const wanted = chooseSegmentLayout(resolveCode(wantedCode), layout.dataBytes);
  return wanted.code === layout.code ? undefined : wanted;
}

/** The record with its margin and its work brought up to date. A leased job is left to run. */
export function withReview(segment: Segment, roster: Roster): Segment {
  if (!segment.seal) return segment;
  const review = new Review(segment, roster);
  const updated = {
    ...segment,
    margin: review.margin,
    crowded: !segment.retired && review.crowded,
  };
  if (segment.work?.lease) return updated;
  const need = review.need();
  const wantedCode = wantedLayout(segment) ? segment.wantedCode : "";
  if (!need) return { ...updated, wantedCode, moveFromNode: "", moveToNode: "", work: null };
  const { kind, state } = need;
  const earlier = segment.work?.kind === kind ? segment.work : works.create({});
  const priority = earlier.exhausted ? PRIORITY.exhausted : need.priority;
  const reason = need.reason ?? (earlier.state === "QUEUED" ? earlier.reason : "");
  const agentNode = need.agent?.id ?? "";
  // A group that is derived from the id would change with the number of nodes, and the agent with it.
  const group = groupOf(roster, review.code, segment);
  const work = { ...earlier, kind, state, priority, reason, agentNode };
  return { ...updated, wantedCode, group, work };
}

/** A deleted object keeps only the chunks that a read under way can use, and moves those if need be. */
export function asRetired(segment: Segment, roster: Roster): Segment {
  const chunks = new Review(segment, roster).present.filter(
    ({ nodeId, damaged }) => !damaged || roster.get(nodeId)?.record.duty === "ACTIVE",
  );
  return { ...segment, chunks, wantedCode: "", retired: true };
}
