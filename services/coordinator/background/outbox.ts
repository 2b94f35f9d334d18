import { RegrowError } from "../../../packages/errors/index.js";
import { appendedKey, type Change } from "../../../packages/metadata/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Database } from "../state/database.js";
import { changeLists, Journal, OUTBOX } from "../state/tables.js";

/** An entry has at most 1 MiB, and a read at most 64. */
const ENTRIES_PER_READ = 64;
export const PAGE_BYTES = 1 << 20;
const TRIM_PER_BATCH = 5000;

export interface OutboxPage {
  readonly through: number;
  /** An encoded Changes, with the last change to each key. */
  readonly changes: Buffer;
}

/** Reads the outbox for one round of publishing. Keepers at the same position share a page. */
export class Outbox {
  readonly #db: Database;
  readonly #pages = new Map<number, Promise<OutboxPage>>();

  constructor(db: Database) {
    this.#db = db;
  }

  async end(): Promise<number> {
    return (await this.#db.counters([OUTBOX.toString()]))[0];
  }

  /** The durable changes from `after` on, no further than `through`. */
  page(after: number, through: number): Promise<OutboxPage> {
    const page = this.#pages.get(after) ?? this.#read(after, through);
    this.#pages.clear();
    this.#pages.set(after, page);
    return page;
  }

  /** Entries go only after the record says so: a crash in between leaves some over, not a gap. */
  async trim(
    progress: Pick<wire.JournalRecord, "trimmedThrough" | "keptThrough" | "publishedAtMs">,
  ): Promise<void> {
    const through = progress.trimmedThrough;
    await this.#db.transact(async (tx) => {
      const record = (await tx.get(Journal)) as wire.JournalRecord;
      tx.put(Journal, "", {
        ...record,
        ...progress,
        trimmedThrough: Math.max(through, record.trimmedThrough),
      });
    });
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
      const entries = await this.#db.store.range(start, end, ENTRIES_PER_READ);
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
    return { through, changes: changeLists.encode({ changes: [...latest.values()] }) };
  }
}
