/** The small, often-needed part of the metadata, read together and kept for a moment. */
import { RegrowError } from "../../../packages/errors/index.js";
import { majority, mayBeMissing } from "../../../packages/journal/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { NodeRecord } from "../policy/records.js";
import { Roster } from "../policy/roster.js";
import { type Age, Sightings } from "../policy/sightings.js";
import type { Timing } from "../policy/timing.js";
import { type Database, needsRecovery } from "./database.js";
import {
  Counter,
  Journal,
  Leader,
  Lineage,
  Nodes,
  Objects,
  OUTBOX,
  Segments,
  Settings,
  Visitors,
} from "./tables.js";

const MAX_AGE_MS = 250;
/** A visitor that has not called for this long has gone. */
const VISITOR_LIFE_MS = 15_000;
/** A node that is turned away exits, so its visit is remembered for longer. */
export const REFUSAL_LIFE_MS = 10 * 60_000;
export const METADATA_EMPTY = "the metadata is empty, but the nodes' disks belong to a cluster";

/** The records' `lastSeenMs` are restated by this coordinator's clock, as of `roster.nowMs`. */
export interface View {
  readonly cluster: wire.ClusterRecord;
  readonly roster: Roster;
  readonly settings: wire.Settings;
  readonly journal: wire.JournalRecord;
  readonly lineage: wire.LineageRecord;
  /** How long a change has waited for a majority of the keepers. */
  readonly journalLagMs: number;
  /** Those that are still calling, and all that are on record. */
  readonly visitors: readonly wire.VisitorRecord[];
  readonly visits: readonly wire.VisitorRecord[];
  /** Why only endangered segments may be repaired, if that is so. */
  readonly hold: string;
  /** Why the metadata cannot be trusted, if that is so. */
  readonly fence: string;
  /**
   * Since this coordinator started, a majority of the keepers have accepted the metadata as current.
   * A machine that was rolled back, with the store and a disk on it, cannot vouch for itself.
   */
  readonly vouchedFor: boolean;
  /** As many have as a recovery needs, which is enough for reads. */
  readonly readable: boolean;
  /** The keepers that have not. */
  readonly unheard: readonly string[];
  /** Of each node's heartbeats. */
  readonly ages: ReadonlyMap<string, Age>;
  /** How far ahead of this one's clock those of the coordinators at work are, its own 0 included. */
  readonly skewsMs: readonly number[];
  /** The same for each node that is up. */
  readonly nodeSkewsMs: ReadonlyMap<string, number>;
}

export class Views {
  readonly #db: Database;
  readonly #timing: Timing;
  readonly #startedAtMs = performance.now();
  #nodes: { readonly clusterId: string; readonly sightings: Sightings } | undefined;
  readonly #visitors = new Sightings(VISITOR_LIFE_MS);
  readonly #leader = new Sightings(VISITOR_LIFE_MS);
  #awaited: { position: number; sinceMs: number } | undefined;
  #cached: { atMs: number; view: Promise<View> } | undefined;

  constructor(db: Database, timing: Timing) {
    this.#db = db;
    this.#timing = timing;
  }

  /** How long the leader's lease has gone without being renewed, as of the latest view. */
  get leaderSilentMs(): number {
    return this.#leader.age("").silentMs;
  }

  current(): Promise<View> {
    if (this.#cached && performance.now() - this.#cached.atMs < MAX_AGE_MS)
      return this.#cached.view;
    return this.fresh();
  }

  fresh(): Promise<View> {
    this.#cached = { atMs: performance.now(), view: this.#load() };
    return this.#cached.view;
  }

  invalidate(): void {
    this.#cached = undefined;
  }

  async unfenced(): Promise<View> {
    const view = await this.current();
    if (view.fence) throw needsRecovery(view.fence);
    return view;
  }

  /** For requests that rely on the metadata being current. Stale reads are wrong answers too. */
  async trusted(purpose: "read" | "write" = "write"): Promise<View> {
    const view = await this.unfenced();
    if (purpose === "read" ? view.readable : view.vouchedFor) return view;
    if (view.unheard.length > 0) throw new RegrowError("UNAVAILABLE", awaitingKeepers(view));
    if (performance.now() - this.#startedAtMs < Math.max(3000, this.#timing.suspectAfterMs)) {
      throw new RegrowError("UNAVAILABLE", "no storage node has reported to this coordinator yet");
    }
    return view;
  }

  async #load(): Promise<View> {
    const db = this.#db;
    const beganAtMs = performance.now();
    const earlier = db.cluster;
    const [stored, storedVisits, storedSettings, storedJournal, lineage, leader, [end]] =
      await Promise.all([
        db.all(Nodes),
        db.all(Visitors),
        db.get(Settings),
        db.get(Journal),
        db.get(Lineage),
        db.get(Leader),
        db.counters([OUTBOX.toString()]),
        db.loadCluster(),
      ]);
    const { cluster } = db;
    // Records of two epochs must not meet in one view.
    if ((["id", "epoch", "rebuilding"] as const).some((it) => cluster[it] !== earlier[it])) {
      return this.#load();
    }
    // The records of a backup that is put in place of an empty store appear all at once. They
    // would pass for heartbeats, and so vouch for the backup.
    if (this.#nodes?.clusterId !== cluster.id) {
      const sightings = new Sightings(this.#timing.suspectAfterMs);
      this.#nodes = { clusterId: cluster.id, sightings };
    }
    const { sightings } = this.#nodes;
    const nowMs = this.#observe(sightings, stored, storedVisits, leader, beganAtMs);
    const ages = new Map(stored.map(({ id }) => [id, sightings.age(id)]));
    const nodes = stored.map((node) => ({
      ...node,
      lastSeenMs: Math.max(0, nowMs - (ages.get(node.id) as Age).silentMs),
    }));
    const visits = storedVisits.map((visit) => ({
      ...visit,
      lastSeenMs: nowMs - this.#visitors.age(visit.nodeId).silentMs,
    }));
    const journal = storedJournal ?? Journal.codec.create({});
    const journalLagMs = this.#lagOf(journal, end);
    const skews = this.#skewsOf(stored, ages, nowMs);

    const roster = new Roster(nodes, nowMs, this.#timing);
    const dead = nodes.filter((node) => node.dead && node.duty !== "REMOVED");
    const counts = await db.counters(dead.map(({ id }) => Counter.node(id, "chunks")));
    const emptied = new Set(dead.filter((_, i) => counts[i] === 0).map(({ id }) => id));
    const settings = storedSettings ?? Settings.codec.create({});
    const visitors = visits.filter(({ lastSeenMs }) => nowMs - lastSeenMs < VISITOR_LIFE_MS);
    const lost = strangersOf(visitors, cluster).length > nodes.length && (await holdsNoData(db));
    return {
      ...{ cluster, roster, settings, journal, journalLagMs, visitors, visits, ages, ...skews },
      lineage: lineage ?? Lineage.codec.create({}),
      hold: roster.hold(settings, emptied),
      fence: cluster.fence || (lost ? METADATA_EMPTY : ""),
      ...vouching(journal, roster, ages),
    };
  }

  /** Returns the time of day. */
  #observe(
    sightings: Sightings,
    nodes: readonly NodeRecord[],
    visits: readonly wire.VisitorRecord[],
    leader: wire.LeaderRecord | undefined,
    beganAtMs: number,
  ): number {
    const times = [beganAtMs, performance.now(), Date.now()] as const;
    sightings.observe(
      nodes.map(({ id, beat, lastSeenMs, report: { instance } }) => {
        return { id, stamp: beat, writtenAtMs: lastSeenMs, instance };
      }),
      ...times,
    );
    this.#visitors.observe(
      visits.map(({ nodeId: id, lastSeenMs }) => ({
        id,
        stamp: lastSeenMs,
        writtenAtMs: lastSeenMs,
      })),
      ...times,
    );
    const stamp = leader?.expiresAtMs ?? 0;
    const writtenAtMs = stamp - this.#timing.leaderLeaseMs;
    this.#leader.observe([{ id: "", stamp, writtenAtMs }], ...times);
    return times[2];
  }

  #lagOf({ heldThrough, keptThrough }: wire.JournalRecord, end: number): number {
    const held = Math.max(heldThrough, keptThrough);
    const awaited = this.#awaited;
    if (!awaited || awaited.position <= held || awaited.position > end) {
      this.#awaited = end > held ? { position: end, sinceMs: performance.now() } : undefined;
      return 0;
    }
    return Math.round(performance.now() - awaited.sinceMs);
  }

  #skewsOf(
    nodes: readonly NodeRecord[],
    ages: View["ages"],
    nowMs: number,
  ): Pick<View, "skewsMs" | "nodeSkewsMs"> {
    const skewsMs = [0];
    const nodeSkewsMs = new Map<string, number>();
    const leader = this.#leader.age("");
    if (leader.skewMs !== 0 && leader.silentMs < this.#timing.leaderLeaseMs) {
      skewsMs.push(leader.skewMs);
    }
    for (const { id, report } of nodes) {
      const { changed, silentMs, skewMs } = ages.get(id) as Age;
      if (!changed || silentMs > this.#timing.suspectAfterMs) continue;
      if (skewMs !== 0) skewsMs.push(skewMs);
      // By no coordinator's clock, so it is right from the moment that this one steps.
      if (report.timeMs > 0) nodeSkewsMs.set(id, report.timeMs + silentMs - nowMs);
    }
    return { skewsMs, nodeSkewsMs };
  }
}

function vouching(
  journal: wire.JournalRecord,
  roster: Roster,
  ages: View["ages"],
): Pick<View, "vouchedFor" | "readable" | "unheard"> {
  const keepers = journal.keepers.filter((id) => roster.get(id)?.record.duty !== "REMOVED");
  const unheard = keepers.filter((id) => !ages.get(id)?.changed);
  if (keepers.length === 0) {
    const any = [...ages.values()].some(({ changed }) => changed);
    return { vouchedFor: any, readable: any, unheard };
  }
  return {
    vouchedFor: keepers.length - unheard.length >= majority(keepers.length),
    readable: unheard.length <= mayBeMissing(keepers.length),
    unheard,
  };
}

export function awaitingKeepers({ unheard }: View): string {
  return `the metadata may have been rolled back, so requests wait for a majority of its keepers to report: start node ${unheard.join(", ")}, or \`regrow node remove\` any that is gone for good`;
}

/** The visitors whose disks belong to another cluster. */
export function strangersOf(
  visitors: readonly wire.VisitorRecord[],
  { id, formerIds }: wire.ClusterRecord,
): wire.VisitorRecord[] {
  return visitors.filter(({ clusterId }) => ![id, "", ...formerIds].includes(clusterId));
}

/** Such metadata may have been made in place of metadata that was lost, whatever buckets it has. */
export async function holdsNoData(db: Database): Promise<boolean> {
  return (await db.isEmpty(Objects.prefix)) && (await db.isEmpty(Segments.prefix));
}
