/** Works out, without I/O, which rows a group of batches needs, and what it does to them. */
import { addToCounter } from "../counters.js";
import { appendedKey, type Batch, type Change, type Condition, MetadataError } from "../store.js";
import { type Deferred, isShared, maySettle, rangeMaySettle } from "./deferred.js";

export type RangeCondition = Extract<Condition, { kind: "empty" }>;
/** By key, as Latin-1 text, which sorts as the bytes do. An absent key has `undefined`. */
export type Rows = Map<string, Buffer | undefined>;

export const nameOf = (key: Buffer): string => key.toString("latin1");
export const keyOf = (name: string): Buffer => Buffer.from(name, "latin1");

/** Whether the batch depends on, or overwrites, what deferred changes may alter. */
export function needsSettling({ conditions, changes }: Batch): boolean {
  return (
    conditions.some((c) =>
      c.kind === "empty" ? rangeMaySettle(c.start, c.end) : maySettle(c.key),
    ) || changes.some(({ kind, key }) => (kind === "put" || kind === "delete") && maySettle(key))
  );
}

export class Draft {
  /** Rows to be locked against all others, and only against writers. */
  readonly exclusive = new Set<string>();
  readonly shared = new Set<string>();
  /** The keys whose values matter, and not only whether they exist. */
  readonly read = new Set<string>();
  /** What the locked keys held. The writer fills it in. */
  readonly stored: Rows = new Map();
  readonly staged: Rows = new Map();
  /** The conditions that were taken to hold, and that the writer must still check. */
  readonly ranges: RangeCondition[] = [];
  /** How many batches with changes were applied. */
  applied = 0;
  readonly #amounts = new Map<string, number>();
  readonly #logChanges: Deferred[] = [];
  /** The shared keys that a batch reads or overwrites, so that their changes cannot wait. */
  readonly #named = new Set<string>();

  constructor(batches: readonly Batch[]) {
    for (const { conditions, changes } of batches) {
      for (const condition of conditions) {
        // Batches that claim the same range meet at its start.
        if (condition.kind === "empty") this.exclusive.add(nameOf(condition.start));
        else this.shared.add(nameOf(condition.key));
        if (condition.kind === "equals") this.#name(condition.key);
        if (condition.kind === "equals") this.read.add(nameOf(condition.key));
      }
      for (const { kind, key } of changes) {
        if (kind === "put" || kind === "delete") this.#name(key);
        else this.read.add(nameOf(key));
        if (!isShared(key)) this.exclusive.add(nameOf(key));
      }
    }
    for (const name of this.#named) this.exclusive.add(name);
    for (const name of this.exclusive) this.shared.delete(name);
  }

  get deferred(): Deferred[] {
    const adds = [...this.#amounts].filter(([, amount]) => amount !== 0);
    return [
      ...adds.map(([name, amount]): Deferred => ({ kind: "add", key: keyOf(name), amount })),
      ...this.#logChanges,
    ];
  }

  /** Applies changes that were deferred. Their batches were acknowledged, so none may fail now. */
  settle(changes: Iterable<Deferred>): void {
    for (const change of changes) {
      try {
        this.#change(change, this.staged);
      } catch {
        // The key holds no counter, or would overflow. It stays as it is.
      }
    }
  }

  /** `occupied` has the range conditions that are known to fail. */
  apply(batch: Batch, occupied: ReadonlySet<Condition>): boolean | MetadataError {
    const { conditions, changes } = batch;
    if (!conditions.every((c) => !occupied.has(c) && this.#holds(c))) return false;
    for (const condition of conditions) if (condition.kind === "empty") this.ranges.push(condition);
    const own: Rows = new Map();
    const waits = ({ key }: Change): boolean => isShared(key) && !this.#named.has(nameOf(key));
    try {
      for (const change of changes) if (!waits(change)) this.#change(change, own);
    } catch (error) {
      if (error instanceof MetadataError) return error;
      throw error;
    }
    for (const [name, value] of own) this.staged.set(name, value);
    for (const change of changes.filter(waits)) {
      const name = nameOf(change.key);
      // The order of changes matters only to a log.
      if (change.kind === "add" && name !== "+") {
        this.#amounts.set(name, (this.#amounts.get(name) ?? 0) + change.amount);
      } else this.#logChanges.push(change as Deferred);
    }
    this.applied += Number(changes.length > 0);
    return true;
  }

  #name(key: Buffer): void {
    if (isShared(key)) this.#named.add(nameOf(key));
  }

  #valueOf(name: string): Buffer | undefined {
    return (this.staged.has(name) ? this.staged : this.stored).get(name);
  }

  #holds(condition: Condition): boolean {
    if (condition.kind === "empty") {
      const [start, end] = [nameOf(condition.start), nameOf(condition.end)];
      for (const [name, value] of this.staged)
        if (name >= start && name < end && value) return false;
      return true;
    }
    const value = this.#valueOf(nameOf(condition.key));
    return value && condition.value ? value.equals(condition.value) : value === condition.value;
  }

  #change(change: Change, rows: Rows): void {
    const name = nameOf(change.key);
    if (change.kind === "put" || change.kind === "delete") {
      rows.set(name, change.kind === "put" ? change.value : undefined);
      return;
    }
    const before = rows.has(name) ? rows.get(name) : this.#valueOf(name);
    const after = addToCounter(before, change.kind === "add" ? change.amount : 1);
    rows.set(name, after);
    if (change.kind === "append") {
      rows.set(nameOf(appendedKey(change.key, Number(after ?? 0))), change.value);
    }
  }
}
