/** Typed records over the metadata store, and the fence that stops writes to metadata gone wrong. */

import { pause } from "../../../packages/cancellation/index.js";
import { RegrowError, recoveryAdvice } from "../../../packages/errors/index.js";
import {
  type Batch,
  type Change,
  type Condition,
  type MetadataStore,
  mayContinue,
} from "../../../packages/metadata/index.js";
import { newId, type wire } from "../../../packages/protocol/index.js";
import { prefixRange, sortable, type Table } from "./table.js";
import { Cluster, METADATA_FORMAT, Visitors } from "./tables.js";
import { Transaction } from "./transaction.js";

const MAX_ATTEMPTS = 24;
const MAX_CONFLICT_PAUSE_MS = 50;
const PAGE = 1000;
const CLUSTER_KEY = Buffer.from(Cluster.prefix);

export interface TransactOptions {
  /**
   * By default a transaction that changes nothing still waits until what it read is durable, since
   * its caller may acknowledge on the strength of it.
   */
  readonly skipIfUnchanged?: boolean;
  readonly despiteFence?: boolean;
  /** It begins something new, so a full store refuses it. Other batches finish or free things. */
  readonly grows?: boolean;
}

export const GROWS: TransactOptions = { grows: true };

export interface ScanOptions {
  readonly after?: string;
  /** Only the ids below this. */
  readonly before?: string;
  readonly limit: number;
}

export function needsRecovery(reason: string): RegrowError {
  return new RegrowError("NEEDS_RECOVERY", recoveryAdvice(reason));
}

export class Database {
  readonly store: MetadataStore;
  #cluster = Cluster.codec.create({});
  #clusterBytes: Buffer | undefined;
  #seen = { id: "", epoch: 0, sequence: 0, losses: 0 };
  #lostWrites = false;
  #wantedFence: { id: string; epoch: number; reason: string; reconnects?: number } | undefined;
  #writeFailure = "";

  constructor(store: MetadataStore) {
    this.store = store;
  }

  /** As last read. Every batch demands that it has not changed. */
  get cluster(): wire.ClusterRecord {
    return this.#cluster;
  }

  /** Whether packs and copies may be written: no coordinator of the first release can be at work. */
  get upgraded(): boolean {
    return this.#cluster.format === METADATA_FORMAT;
  }

  /** Why the store refused the latest batch that it should have taken, if it did. */
  get writeFailure(): string {
    return this.#writeFailure;
  }

  /** Reads the cluster record, and makes one if the store is empty. */
  async loadCluster(): Promise<void> {
    for (;;) {
      const [bytes] = await this.store.get([CLUSTER_KEY]);
      this.#clusterBytes = bytes;
      if (bytes) {
        this.#cluster = readCluster(bytes);
        return;
      }
      // The store refuses writes after a loss, until the loss has been looked at.
      await this.store.sequence();
      await this.#swapCluster(
        Cluster.codec.create({ format: METADATA_FORMAT, id: newId("cluster") }),
      );
    }
  }

  /** Fences the metadata if the store has lost writes since the last call. */
  async checkSequence(): Promise<void> {
    const sequence = await this.store.sequence();
    const { losses } = this.store.incidents();
    this.#lostWrites ||= sequence < this.#seen.sequence || losses > this.#seen.losses;
    await this.loadCluster();
    const { id, epoch } = this.#cluster;
    if (this.#lostWrites && id === this.#seen.id && epoch <= this.#seen.epoch) {
      await this.fence("the metadata store has lost writes that it acknowledged");
    }
    if (this.#owedFence()) await this.fence(this.#owedFence(), this.#wantedFence?.reconnects);
    this.#lostWrites = false;
    // If the metadata has been replaced, the sequence above may still be that of the old.
    const replaced = id !== this.#seen.id || epoch !== this.#seen.epoch;
    const latest = replaced ? await this.store.sequence() : sequence;
    this.#seen = {
      id,
      epoch,
      sequence: latest,
      losses: replaced ? this.store.incidents().losses : losses,
    };
  }

  /**
   * Does nothing if a recovery has begun a new epoch since the cluster record was read. `reconnects` is
   * the store's count from before the evidence was read, which a deposed primary may have given.
   */
  async fence(reason: string, reconnects?: number): Promise<void> {
    const { id, epoch, fence } = this.#cluster;
    if (!fence && (reconnects === undefined || !this.#owedFence()))
      this.#wantedFence = { id, epoch, reason, reconnects };
    // A store that has lost writes refuses the fence too, until the loss has been looked at.
    await this.store.sequence();
    if (reconnects !== undefined && reconnects !== this.store.incidents().reconnects) {
      throw new RegrowError("UNAVAILABLE", "the store's server changed while it was being checked");
    }
    while (this.#owedFence()) {
      await this.#swapCluster({ ...this.#cluster, fence: reason });
      await this.loadCluster();
    }
    this.#wantedFence = undefined;
  }

  /** The reason for a fence that is not up yet, since the attempt is under way or has failed. */
  #owedFence(): string {
    const [{ id, epoch, fence }, wanted] = [this.#cluster, this.#wantedFence];
    if (fence || wanted?.id !== id || wanted.epoch !== epoch) return "";
    const { reconnects } = this.store.incidents();
    return (wanted.reconnects ?? reconnects) === reconnects ? wanted.reason : "";
  }

  /**
   * A handle for a rebuild. It never reads the cluster record again, so each of its writes fails
   * once anyone else has changed that.
   */
  pinned(): Database {
    const pinned = new Database(this.store);
    [pinned.#cluster, pinned.#clusterBytes] = [this.#cluster, this.#clusterBytes];
    return pinned;
  }

  async replaceCluster(
    record: wire.ClusterRecord,
    provided: Condition[] = [],
    along: Change[] = [],
  ): Promise<void> {
    const value = Cluster.codec.encode(record);
    await this.rewrite([{ kind: "put", key: CLUSTER_KEY, value }, ...along], provided);
    [this.#cluster, this.#clusterBytes] = [record, value];
  }

  /**
   * Applies changes as they are: no indexes, no journal, and no regard for the fence. By default a
   * full store takes them too, since nothing can be deleted from it until a recovery has ended.
   */
  async rewrite(
    changes: readonly Change[],
    provided: Condition[] = [],
    { grows }: TransactOptions = {},
  ): Promise<void> {
    const guard = { kind: "equals", key: CLUSTER_KEY, value: this.#clusterBytes } as const;
    if (!(await this.#commit({ conditions: [guard, ...provided], changes, essential: !grows }))) {
      throw new RegrowError("CONFLICT", "another recovery or import took over the metadata");
    }
  }

  async replay(changes: wire.Changes["changes"], options?: TransactOptions): Promise<void> {
    for (let start = 0; start < changes.length; start += PAGE) {
      await this.rewrite(
        changes
          .slice(start, start + PAGE)
          .map(({ key, value, deleted }) =>
            deleted ? { kind: "delete", key } : { kind: "put", key, value },
          ),
        [],
        options,
      );
    }
  }

  /** Deletes all but the cluster record and the visitors, which a rebuild still needs. */
  async wipe(): Promise<void> {
    for await (const page of this.pages("")) {
      const doomed = page.filter(
        ({ id }) => id !== Cluster.prefix && !id.startsWith(Visitors.prefix),
      );
      await this.rewrite(doomed.map(({ id }) => ({ kind: "delete", key: Buffer.from(id) })));
    }
  }

  /** `work` runs again after a conflict, so it must have no other effect. */
  async transact<T>(
    work: (tx: Transaction) => Promise<T>,
    options: TransactOptions = {},
  ): Promise<T> {
    for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
      const guard = { kind: "equals", key: CLUSTER_KEY, value: this.#clusterBytes } as const;
      if (this.#cluster.fence && !options.despiteFence) throw needsRecovery(this.#cluster.fence);
      const tx = new Transaction(this.store, this.upgraded, attempt > 1);
      let result: T;
      try {
        result = await work(tx);
      } catch (error) {
        // A refusal stands only if what it was based on is all still so: a repeated request can
        // race its own first attempt.
        const conditions = [guard, ...tx.guards()];
        if (
          !(error instanceof RegrowError) ||
          (await this.#commit({ conditions, changes: [], essential: true }))
        )
          throw error;
        await this.loadCluster();
        continue;
      }
      const { conditions, changes } = tx.toBatch();
      if (changes.length === 0 && options.skipIfUnchanged) return result;
      if (this.#lostWrites || this.#owedFence())
        throw new RegrowError("UNAVAILABLE", "the metadata is being checked");
      const batch = { conditions: [guard, ...conditions], changes, essential: !options.grows };
      if (await this.#commit(batch)) return result;
      await this.loadCluster();
      if (attempt > 1) await pause(Math.random() * Math.min(MAX_CONFLICT_PAUSE_MS, 2 ** attempt));
    }
    throw new RegrowError("OVERLOADED", "too many requests are changing the same records");
  }

  /** Resolves once everything that has been read is durable. */
  barrier(): Promise<void> {
    return this.transact(async () => {});
  }

  async get<T>(table: Table<T>, id = ""): Promise<T | undefined> {
    return (await this.getMany(table, [id]))[0];
  }

  async getMany<T>(table: Table<T>, ids: readonly string[]): Promise<(T | undefined)[]> {
    if (ids.length === 0) return [];
    const values = await this.store.get(ids.map((id) => Buffer.from(table.prefix + id)));
    return values.map((value) => value && table.codec.decode(value));
  }

  async counters(names: readonly string[]): Promise<number[]> {
    if (names.length === 0) return [];
    const values = await this.store.get(names.map((name) => Buffer.from(name)));
    return values.map((value) => Number(value?.toString() ?? 0));
  }

  /**
   * Entries whose keys start with `prefix`, with the rest of each key as its id. Where values are
   * large, there may be fewer than the limit although more follow: see `mayContinue`.
   */
  async scan(prefix: string, options: ScanOptions): Promise<{ id: string; value: Buffer }[]> {
    const { start, end } = prefixRange(prefix, options.after);
    const stop = options.before === undefined ? end : Buffer.from(prefix + options.before);
    const entries = await this.store.range(start, stop, options.limit);
    const skip = Buffer.byteLength(prefix);
    return entries.map(({ key, value }) => ({ id: key.toString("utf8", skip), value }));
  }

  async ids(prefix: string, options: ScanOptions): Promise<string[]> {
    return (await this.scan(prefix, options)).map(({ id }) => id);
  }

  async isEmpty(prefix: string): Promise<boolean> {
    return (await this.scan(prefix, { limit: 1 })).length === 0;
  }

  /** The ids in an index by time that are due by `nowMs`. */
  due(index: string, nowMs: number, limit: number): Promise<string[]> {
    return this.#idsByTime(index, { before: sortable(nowMs), limit });
  }

  dueAfter(index: string, atMs: number, limit: number): Promise<string[]> {
    return this.#idsByTime(index, { after: sortable(atMs + 1), limit });
  }

  async #idsByTime(index: string, options: ScanOptions): Promise<string[]> {
    const ids = await this.ids(index, options);
    return ids.map((id) => id.slice(id.indexOf("/") + 1));
  }

  async *pages(prefix: string, limit = PAGE): AsyncGenerator<{ id: string; value: Buffer }[]> {
    for (let after: string | undefined; ; ) {
      const page = await this.scan(prefix, { after, limit });
      if (page.length > 0) yield page;
      if (!mayContinue(page, limit)) return;
      after = page[page.length - 1].id;
    }
  }

  /** For the tables that are bounded, and small. */
  async all<T>(table: Table<T>): Promise<T[]> {
    const records: T[] = [];
    for await (const page of this.pages(table.prefix)) {
      records.push(...page.map(({ value }) => table.codec.decode(value)));
    }
    return records;
  }

  #swapCluster(record: wire.ClusterRecord): Promise<boolean> {
    return this.#commit({
      conditions: [{ kind: "equals", key: CLUSTER_KEY, value: this.#clusterBytes }],
      changes: [{ kind: "put", key: CLUSTER_KEY, value: Cluster.codec.encode(record) }],
      essential: true,
    });
  }

  async #commit(batch: Batch): Promise<boolean> {
    try {
      const applied = await this.store.commit(batch);
      if (applied && batch.changes.length > 0) this.#writeFailure = "";
      return applied;
    } catch (error) {
      if (batch.essential) this.#writeFailure = (error as Error).message;
      throw error;
    }
  }
}

export function readCluster(bytes: Buffer): wire.ClusterRecord {
  const cluster = Cluster.codec.decode(bytes);
  if (cluster.format < 1 || cluster.format > METADATA_FORMAT) {
    const text = `the metadata has format ${cluster.format}, which needs a later release of regrow`;
    throw new RegrowError("UNSUPPORTED_FORMAT", text);
  }
  return cluster;
}
