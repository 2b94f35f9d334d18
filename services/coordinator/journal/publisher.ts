/**
 * Copies the metadata to storage nodes, the keepers, so that the store can be lost. Each batch
 * appends its changes to an ordered outbox, and a keeper has a snapshot and the changes since.
 */
import { pause } from "../../../packages/cancellation/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import {
  extendLineage,
  heldThrough,
  type Mark,
  majority,
  mayBeMissing,
} from "../../../packages/journal/index.js";
import { newId, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { Roster } from "../policy/roster.js";
import { Journal, Lineage, Split } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { KeeperFeed } from "./keeper-feed.js";
import { nextKeepers } from "./keepers.js";
import { Outbox, outboxEnd } from "./outbox.js";

const EVERY_MS = 400;
/** How long a round waits for its keepers; a slower one goes on in the background. */
const ROUND_WAIT_MS = 500;
const SHUTDOWN_ROUNDS = 10;
const STAMP_EVERY_MS = 2000;
/** A keeper further behind than this is not waited for, and gets a snapshot when it returns. */
const MAX_BACKLOG = 200_000;
const MAX_FAILURE_LENGTH = 300;

export class Publisher {
  readonly #context: Context;
  #tenure: Tenure | undefined;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Resolves to how long to wait before the next round. */
  async round(roster: Roster): Promise<number> {
    if (!this.#tenure?.isCurrent()) this.#tenure = new Tenure(this.#context);
    await this.#tenure.round(roster);
    return EVERY_MS;
  }

  /** Has each keeper's copy replaced by a snapshot, which drops the earlier values of records. */
  renewCopies(): void {
    this.#tenure?.renewCopies();
  }
}

/**
 * What a publisher knows of the keepers while it alone extends one history. A recovery, a rollback
 * or another publisher ends that, and the next tenure asks the keepers afresh.
 */
class Tenure {
  readonly #context: Context;
  readonly #cluster: wire.ClusterRecord;
  readonly #feeds = new Map<string, KeeperFeed>();
  #termId = newId("job");
  #lineage: wire.LineageRecord | undefined;
  #sealing: Promise<unknown> = Promise.resolve();
  #over = false;
  #currentIds: string[] = [];
  #wasHeld = false;

  constructor(context: Context) {
    this.#context = context;
    this.#cluster = context.db.cluster;
  }

  renewCopies(): void {
    for (const feed of this.#feeds.values()) feed.outdated = true;
  }

  isCurrent(): boolean {
    const { id, epoch } = this.#context.db.cluster;
    return !this.#over && id === this.#cluster.id && epoch === this.#cluster.epoch;
  }

  async round(roster: Roster): Promise<void> {
    const startedAtMs = Date.now();
    const record = await this.#chooseKeepers(roster);
    const { keepers } = record;
    const feeds = this.#feeds;
    for (const id of feeds.keys()) if (!keepers.includes(id)) feeds.delete(id);
    const up = keepers.filter((id) => roster.liveness(id) === "up");
    if (up.length < majority(keepers.length)) this.#noteHeld(false);
    const seal = (): Promise<Mark> => this.#seal();
    const round = { mark: await seal(), outbox: new Outbox(this.#context.db), seal };

    const isSplit = !!(await this.#context.db.get(Split))?.complete;
    const compacting = this.#nextToCompact(keepers, up, isSplit);
    for (const [id, feed] of feeds) if (!up.includes(id)) feed.excuse();
    const runs = up.map((id) => {
      const feed = feeds.get(id) ?? new KeeperFeed(this.#context, id);
      feeds.set(id, feed);
      const address = roster.get(id)?.record.report.address as string;
      return feed.catchUp(address, round, id === compacting);
    });
    const waiting = new AbortController();
    await Promise.race([Promise.all(runs), pause(ROUND_WAIT_MS, waiting.signal).catch(() => {})]);
    waiting.abort();

    const end = round.mark.position;
    this.#currentIds = up.filter((id) => feeds.get(id)?.isAt(end));
    const progress = this.#progressOf(record, roster, end);
    const held = progress.heldThrough >= end;
    this.#noteHeld(held);
    const stamp = held && Math.abs(startedAtMs - record.publishedAtMs) >= STAMP_EVERY_MS;
    const snapshotBytes = Math.max(...[...feeds.values()].map((feed) => feed.snapshotBytes), 0);
    const { trimmedThrough } = await this.#record({
      ...progress,
      ...(stamp && { publishedAtMs: startedAtMs }),
      ...(snapshotBytes > 0 && { snapshotBytes }),
    });
    if (trimmedThrough > record.trimmedThrough) await round.outbox.trim(trimmedThrough);
  }

  /** A machine that is restored with its memory finds nothing amiss but that its keepers are gone. */
  #noteHeld(held: boolean): void {
    if (this.#wasHeld && !held) this.#termId = newId("job");
    this.#wasHeld = held;
  }

  /** A copy stands still while it is compacted, so only one is, and only if it is not missed. */
  #nextToCompact(
    keepers: readonly string[],
    up: readonly string[],
    isSplit: boolean,
  ): string | undefined {
    const feeds = this.#feeds;
    if ([...feeds.values()].some((feed) => feed.snapshotting)) return undefined;
    const current = this.#currentIds;
    const nobodyLags = up.every((id) => current.includes(id) || feeds.get(id)?.failure);
    return nobodyLags || current.length > majority(keepers.length)
      ? current.find((id) => feeds.get(id)?.wantsSnapshot(isSplit))
      : undefined;
  }

  #progressOf(
    { keepers }: wire.JournalRecord,
    roster: Roster,
    end: number,
  ): Pick<wire.JournalRecord, "trimmedThrough" | "keptThrough" | "heldThrough" | "failing"> {
    const feeds = this.#feeds;
    const positions = keepers.map((id) => feeds.get(id)?.position ?? 0);
    const awaited = keepers.filter(
      (id) => roster.liveness(id) !== "dead" && !feeds.get(id)?.failure,
    );
    // A snapshot under way is waited for however long it takes, or it would only start again.
    const needs = keepers.map((id) => {
      const feed = feeds.get(id);
      if (feed?.snapshotting) return feed.needsAfter ?? 0;
      return awaited.includes(id) ? Math.max(feed?.needsAfter ?? 0, end - MAX_BACKLOG) : end;
    });
    return {
      trimmedThrough: Math.min(end, ...needs),
      keptThrough: keepers.length > 0 ? Math.min(...positions) : 0,
      heldThrough: heldThrough(positions),
      failing: keepers
        .map((name) => ({
          name,
          value: feeds.get(name)?.complaint.slice(0, MAX_FAILURE_LENGTH) ?? "",
        }))
        .filter(({ value }) => value !== ""),
    };
  }

  #record(progress: Partial<wire.JournalRecord>): Promise<wire.JournalRecord> {
    return this.#transact(async (tx) => {
      const [record, split] = await Promise.all([
        tx.get(Journal),
        tx.get(Split),
        this.#ownLineage(tx),
      ]);
      const next = { ...(record as wire.JournalRecord), ...progress };
      // What no log piece has yet stays in the outbox, from which new keepers get it.
      if (split && !split.abandoned) {
        next.trimmedThrough = Math.min(next.trimmedThrough, split.loggedThrough);
      }
      for (const field of ["trimmedThrough", "keptThrough", "heldThrough"] as const) {
        next[field] = Math.max(next[field], record?.[field] ?? 0);
      }
      tx.put(Journal, "", next);
      return next;
    });
  }

  #chooseKeepers(roster: Roster): Promise<wire.JournalRecord> {
    const standing = {
      isCurrent: (id: string) => this.#currentIds.includes(id),
      isFailing: (id: string) => !!this.#feeds.get(id)?.complaint,
    };
    return this.#transact(async (tx) => {
      const record = (await tx.peek(Journal)) ?? Journal.codec.create({});
      const next = { ...record, keepers: nextKeepers(record, roster, standing, Math.random) };
      tx.put(Journal, "", next);
      return next;
    });
  }

  #seal(): Promise<Mark> {
    const { db } = this.#context;
    const { id: clusterId, epoch } = this.#cluster;
    return this.#inTurn(async () => {
      const position = await outboxEnd(db);
      const [lineage, keepers] = await this.#transactNow(async (tx) => {
        const [known, record] = await Promise.all([this.#ownLineage(tx), tx.peek(Journal)]);
        const next = extendLineage(known, this.#termId, position);
        tx.put(Lineage, "", next);
        return [next, record?.keepers ?? []] as const;
      });
      this.#lineage = lineage;
      const tolerance = mayBeMissing(keepers.length);
      return {
        clusterId,
        epoch,
        position,
        keepers: [...keepers],
        tolerance,
        lineage: lineage.terms,
      };
    });
  }

  /** The stored lineage, if it is as this tenure left it. */
  async #ownLineage(tx: Transaction): Promise<wire.LineageRecord> {
    const stored = (await tx.get(Lineage)) ?? Lineage.codec.create({});
    const own = this.#lineage ?? stored;
    this.#over ||=
      stored.through !== own.through || stored.terms.at(-1)?.id !== own.terms.at(-1)?.id;
    this.#requireCurrent();
    return stored;
  }

  #transact<T>(work: (tx: Transaction) => Promise<T>): Promise<T> {
    return this.#inTurn(() => this.#transactNow(work));
  }

  #transactNow<T>(work: (tx: Transaction) => Promise<T>): Promise<T> {
    const guarded = (tx: Transaction): Promise<T> => {
      this.#requireCurrent();
      return work(tx);
    };
    return this.#context.db.transact(guarded, { skipIfUnchanged: true });
  }

  /** Snapshots run beside the rounds, and must not find the lineage changed under them. */
  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#sealing.then(work);
    this.#sealing = result.catch(() => {});
    return result;
  }

  #requireCurrent(): void {
    if (!this.isCurrent()) throw new RegrowError("CONFLICT", "the journal's history has moved on");
  }
}

/** Gives the keepers a moment to get the last changes. */
export async function awaitJournal({ db, views }: Context): Promise<void> {
  const end = await outboxEnd(db);
  for (let round = 0; round < SHUTDOWN_ROUNDS; round++) {
    const { journal, fence } = await views.fresh();
    if (fence || journal.keptThrough >= end) return;
    await pause(EVERY_MS / 4);
  }
}
