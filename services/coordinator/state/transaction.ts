import type { Batch, Change, Condition, MetadataStore } from "../../../packages/metadata/index.js";
import { type Derived, prefixRange, type Table } from "./table.js";
import { type Journaled, outboxEntry } from "./tables.js";

const NOTHING = Buffer.alloc(0);

interface Slot {
  readonly table: Table<unknown>;
  readonly id: string;
  readonly stored: Buffer | undefined;
  readonly before: unknown;
  after: unknown;
  /** The batch fails if another changed it, even if this one does not. */
  guarded: boolean;
  /** Its entries in the index of this prefix are written again. */
  reindexed?: string;
}

/**
 * Reads records and stages changes to them, as one optimistic batch. Records are values: change a
 * copy. Writing a record that was not read demands that it does not exist.
 */
export class Transaction {
  /** As the database's. The batch fails if that changes. */
  readonly upgraded: boolean;
  readonly #store: MetadataStore;
  readonly #isRetry: boolean;
  readonly #slots = new Map<string, Slot>();
  readonly #conditions: Condition[] = [];
  readonly #counters = new Map<string, number>();
  #reading: { keys: string[]; values: Promise<(Buffer | undefined)[]> } | undefined;

  constructor(store: MetadataStore, upgraded: boolean, isRetry = false) {
    this.#isRetry = isRetry;
    this.upgraded = upgraded;
    this.#store = store;
  }

  async get<T>(table: Table<T>, id = ""): Promise<T | undefined> {
    const slot = await this.#load(table, id);
    slot.guarded = true;
    return slot.after as T | undefined;
  }

  /** As `get`, but a change by another batch matters only if this one writes the record. */
  async peek<T>(table: Table<T>, id = ""): Promise<T | undefined> {
    return (await this.#load(table, id)).after as T | undefined;
  }

  /** The record as this transaction has it so far. */
  staged<T>(table: Table<T>, id: string): T | undefined {
    return this.#slots.get(table.prefix + id)?.after as T | undefined;
  }

  put<T>(table: Table<T>, id: string, record: T | undefined): void {
    this.#slot(table, id, undefined).after = record;
  }

  delete(table: Table<unknown>, id: string): void {
    this.put(table, id, undefined);
  }

  /** The first id under a prefix, as stored. The batch does not depend on it. */
  async firstId(prefix: string): Promise<string | undefined> {
    const { start, end } = prefixRange(prefix);
    const [first] = await this.#store.range(start, end, 1);
    return first?.key.toString("utf8", start.length);
  }

  requireEmpty(prefix: string): void {
    this.#conditions.push({ kind: "empty", ...prefixRange(prefix) });
  }

  /**
   * For a prefix that is nearly always empty. The first attempt takes it to be so without a read, and
   * only looks after a conflict. If this gives true, the batch fails unless that is so.
   */
  async expectEmpty(prefix: string): Promise<boolean> {
    if (this.#isRetry && (await this.firstId(prefix)) !== undefined) return false;
    this.requireEmpty(prefix);
    return true;
  }

  /** For a record that was written before one of its indexes existed. */
  async reindex(table: Table<unknown>, id: string, index: string): Promise<void> {
    Object.assign(await this.#load(table, id), { guarded: true, reindexed: index });
  }

  count(counter: string, amount: number): void {
    this.#counters.set(counter, (this.#counters.get(counter) ?? 0) + amount);
  }

  /** That each record read with `get` is unchanged, and each prefix that was required so is empty. */
  guards(): Condition[] {
    const unchanged = [...this.#slots]
      .filter(([, { guarded }]) => guarded)
      .map(
        ([key, { stored }]): Condition => ({
          kind: "equals",
          key: Buffer.from(key),
          value: stored,
        }),
      );
    return [...this.#conditions, ...unchanged];
  }

  toBatch(): Batch {
    const conditions = this.guards();
    const changes: Change[] = [];
    const journaled: Journaled[] = [];
    const counters = new Map(this.#counters);
    for (const [text, { table, id, stored, before, after, guarded, reindexed }] of this.#slots) {
      const key = Buffer.from(text);
      const value = after === before ? stored : after ? table.codec.encode(after) : undefined;
      const changed = value && stored ? !value.equals(stored) : value !== stored;
      if (changed && !guarded) conditions.push({ kind: "equals", key, value: stored });
      const derive = (record: unknown): Derived =>
        record ? (table.derive?.(id, record) ?? {}) : {};
      if (reindexed) {
        const entries = derive(after).entries?.filter(([name]) => name.startsWith(reindexed));
        changes.push(...derivedChanges({}, { entries }, counters));
      }
      if (!changed) continue;
      changes.push(value ? { kind: "put", key, value } : { kind: "delete", key });
      changes.push(...derivedChanges(derive(before), derive(after), counters));
      if (mattersToJournal(table, before, after)) {
        journaled.push({ key, value: value ?? NOTHING, deleted: !value });
      }
    }
    changes.push(...counterChanges(counters));
    if (journaled.length > 0) changes.push(outboxEntry(journaled));
    return { conditions, changes };
  }

  /** Reads asked for in one turn share a call to the store. */
  async #load(table: Table<unknown>, id: string): Promise<Slot> {
    const known = this.#slots.get(table.prefix + id);
    if (known) return known;
    if (!this.#reading) {
      const keys: string[] = [];
      const values = Promise.resolve().then(() => {
        this.#reading = undefined;
        return this.#store.get(keys.map((key) => Buffer.from(key)));
      });
      this.#reading = { keys, values };
    }
    const { keys, values } = this.#reading;
    const position = keys.push(table.prefix + id) - 1;
    return this.#slot(table, id, (await values)[position]);
  }

  #slot(table: Table<unknown>, id: string, stored: Buffer | undefined): Slot {
    let slot = this.#slots.get(table.prefix + id);
    if (!slot) {
      const before = stored && table.codec.decode(stored);
      slot = { table, id, stored, before, after: before, guarded: false };
      this.#slots.set(table.prefix + id, slot);
    }
    return slot;
  }
}

/** The changes to index entries. Those to counters are added into `counters`. */
export function derivedChanges(
  before: Derived,
  after: Derived,
  counters: Map<string, number>,
): Change[] {
  for (const [sign, derived] of [
    [-1, before],
    [1, after],
  ] as const) {
    for (const [key, amount] of derived.counters ?? []) {
      counters.set(key, (counters.get(key) ?? 0) + sign * amount);
    }
  }
  const stale = new Map(before.entries?.map(([key, value]) => [key, value ?? NOTHING]));
  const changes: Change[] = [];
  for (const [key, value = NOTHING] of after.entries ?? []) {
    if (!stale.get(key)?.equals(value)) changes.push({ kind: "put", key: Buffer.from(key), value });
    stale.delete(key);
  }
  for (const key of stale.keys()) changes.push({ kind: "delete", key: Buffer.from(key) });
  return changes;
}

export function counterChanges(counters: ReadonlyMap<string, number>): Change[] {
  return [...counters]
    .filter(([, amount]) => amount !== 0)
    .map(([key, amount]) => ({ kind: "add", key: Buffer.from(key), amount }));
}

function mattersToJournal(
  { journal, codec }: Table<unknown>,
  before: unknown,
  after: unknown,
): boolean {
  if (typeof journal === "boolean" || !before || !after) return journal !== false;
  return !codec.encode(journal.lasting(before)).equals(codec.encode(journal.lasting(after)));
}
