/** The small, often-needed part of the metadata, read together and kept for a moment. */
import { RegrowError } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { Roster } from "../policy/roster.js";
import type { Timing } from "../policy/timing.js";
import { type Database, needsRecovery } from "./database.js";
import { Buckets, Counter, Journal, Nodes, Settings, Visitors } from "./tables.js";

const MAX_AGE_MS = 250;
/** A visitor that has not called for this long has gone. */
export const VISITOR_LIFE_MS = 15_000;

export interface View {
  readonly roster: Roster;
  readonly settings: wire.Settings;
  readonly journal: wire.JournalRecord;
  readonly visitors: readonly wire.VisitorRecord[];
  /** Why only endangered segments may be repaired, if that is so. */
  readonly hold: string;
  /** Why the metadata cannot be trusted, if that is so. */
  readonly fence: string;
  /** A node has accepted this metadata as current since this coordinator started. */
  readonly vouchedFor: boolean;
}

export class Views {
  readonly #db: Database;
  readonly #timing: Timing;
  readonly #startedAtMs = Date.now();
  #beatsAtStart: Map<string, number> | undefined;
  #cached: { atMs: number; view: Promise<View> } | undefined;

  constructor(db: Database, timing: Timing) {
    this.#db = db;
    this.#timing = timing;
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

  /** For requests that rely on the metadata being current. Stale reads are wrong answers too. */
  async trusted(): Promise<View> {
    const view = await this.current();
    if (view.fence) throw needsRecovery(view.fence);
    const waitMs = Math.max(3000, this.#timing.suspectAfterMs);
    if (!view.vouchedFor && Date.now() - this.#startedAtMs < waitMs) {
      throw new RegrowError("UNAVAILABLE", "no storage node has reported to this coordinator yet");
    }
    return view;
  }

  async #load(): Promise<View> {
    const db = this.#db;
    const nowMs = Date.now();
    const [nodes, allVisitors, storedSettings, journal] = await Promise.all([
      db.all(Nodes),
      db.all(Visitors),
      db.get(Settings),
      db.get(Journal),
      db.loadCluster(),
    ]);
    const roster = new Roster(nodes, nowMs, this.#timing);
    const dead = nodes.filter((node) => node.dead && node.duty !== "REMOVED");
    const counts = await db.counters(dead.map(({ id }) => Counter.node(id, "chunks")));
    const emptied = new Set(dead.filter((_, i) => counts[i] === 0).map(({ id }) => id));
    const settings = storedSettings ?? Settings.codec.create({});
    const visitors = allVisitors.filter(({ lastSeenMs }) => nowMs - lastSeenMs < VISITOR_LIFE_MS);
    const strangers = visitors.filter(({ clusterId }) => clusterId !== db.cluster.id);
    const lost = strangers.length > nodes.length && (await db.isEmpty(Buckets.prefix));
    this.#beatsAtStart ??= new Map(nodes.map(({ id, beat }) => [id, beat]));
    return {
      roster,
      settings,
      journal: journal ?? Journal.codec.create({}),
      visitors,
      hold: roster.hold(settings, emptied),
      fence: db.cluster.fence || (lost ? METADATA_EMPTY : ""),
      vouchedFor: nodes.some(({ id, beat }) => beat !== (this.#beatsAtStart?.get(id) ?? 0)),
    };
  }
}

export const METADATA_EMPTY = "the metadata is empty, but the nodes' disks belong to a cluster";
