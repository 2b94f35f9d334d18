import { RegrowError } from "../../../packages/errors/index.js";
import { continues, headOf, type Mark } from "../../../packages/journal/index.js";
import { appendedKey, type Change } from "../../../packages/metadata/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Database } from "../state/database.js";
import { changeLists, Lineage, OUTBOX } from "../state/tables.js";

/** Entries differ in size a thousandfold, so the first read is short, and shows how many fill the page. */
const ENTRIES_PER_READ = { first: 4, most: 1000 };
export const PAGE_BYTES = 1 << 20;
const TRIM_PER_BATCH = 5000;

export interface OutboxPage {
  readonly through: number;
  /** An encoded Changes, with the last change to each key. */
  readonly changes: Buffer;
  /** Of the entries that were read. */
  readonly bytes: number;
}

export async function outboxEnd(db: Database): Promise<number> {
  return (await db.counters([OUTBOX.toString()]))[0];
}

/** The store's own history. Read after a keeper's mark, it continues that unless writes were lost. */
export async function storeHead(db: Database): Promise<Mark> {
  const lineage = (await db.get(Lineage)) ?? Lineage.codec.create({});
  return headOf(db.cluster, lineage, await outboxEnd(db));
}

/** Whether a node's copy shows that the store has lost writes. One from before a recovery does not. */
export async function hasLostWrites(db: Database, theirs?: Mark | null): Promise<boolean> {
  if (!theirs) return false;
  const { id, epoch } = db.cluster;
  if (theirs.clusterId !== id || theirs.epoch < epoch) return false;
  const head = await storeHead(db);
  return db.cluster.id === id && db.cluster.epoch === epoch && !continues(head, theirs);
}

/** Reads the outbox for one round of publishing. Keepers at the same position share a page. */
export class Outbox {
  readonly #db: Database;
  #latest: { after: number; through: number; page: Promise<OutboxPage> } | undefined;

  constructor(db: Database) {
    this.#db = db;
  }

  /** The durable changes from `after` on, no further than `through`. */
  page(after: number, through: number): Promise<OutboxPage> {
    if (this.#latest?.after !== after || this.#latest.through !== through) {
      this.#latest = { after, through, page: this.#read(after, through) };
    }
    return this.#latest.page;
  }

  /** The journal's record must first say that the entries are gone, or a crash would leave a gap. */
  async trim(through: number): Promise<void> {
    const { store } = this.#db;
    for (;;) {
      const old = await store.range(appendedKey(OUTBOX, 0), appendedKey(OUTBOX, through + 1), 1);
      if (old.length === 0) return;
      const first = Number(old[0].key.subarray(OUTBOX.length).toString());
      const count = Math.min(TRIM_PER_BATCH, through + 1 - first);
      const keys = Array.from({ length: count }, (_, i) => appendedKey(OUTBOX, first + i));
      await this.#db.rewrite(keys.map((key): Change => ({ kind: "delete", key })));
      if (first + count > through) return;
    }
  }

  async #read(after: number, limit: number): Promise<OutboxPage> {
    const latest = new Map<string, wire.Changes["changes"][number]>();
    let [through, bytes] = [after, 0];
    while (through < limit && bytes < PAGE_BYTES) {
      const [start, end] = [appendedKey(OUTBOX, through + 1), appendedKey(OUTBOX, limit + 1)];
      const fitting = Math.ceil(((PAGE_BYTES - bytes) * (through - after)) / bytes);
      const count = bytes > 0 ? Math.min(fitting, ENTRIES_PER_READ.most) : ENTRIES_PER_READ.first;
      const entries = await this.#db.store.range(start, end, count);
      if (!entries[0]?.key.equals(start)) {
        throw new RegrowError("CONFLICT", `the outbox no longer has entry ${through + 1}`);
      }
      for (const { value } of entries) {
        if (bytes >= PAGE_BYTES) break;
        for (const change of changeLists.decode(value).changes)
          latest.set(change.key.toString("latin1"), change);
        bytes += value.length;
        through++;
      }
    }
    await this.#db.barrier();
    return { through, bytes, changes: changeLists.encode({ changes: [...latest.values()] }) };
  }
}
