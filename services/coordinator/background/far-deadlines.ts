/** A clock that ran ahead leaves deadlines that would hold space until its date comes. */
import type { Context } from "../context.js";
import { latestNow } from "../state/clocks.js";
import type { Table } from "../state/table.js";
import { Index, Tombstones, Uploads } from "../state/tables.js";
import type { Duty } from "./duties.js";
import { RECEIPT_MS } from "./reaper.js";

const EVERY_MS = 5000;
const PAGE = 64;

/** Such a deadline starts afresh, and does not just pass, since it may be this clock that is wrong. */
export function restartFarDeadlines({ db, timing }: Context): Duty {
  return async (view) => {
    const nowMs = latestNow(view);
    const lastMs = nowMs + 2 * Math.max(timing.uploadLeaseMs, RECEIPT_MS);
    const restart = async <Field extends string, T extends Record<Field, number>>(
      index: string,
      table: Table<T>,
      field: Field,
      spanMs: number,
    ): Promise<number> => {
      const ids = await db.dueAfter(index, lastMs, PAGE);
      if (ids.length === 0) return 0;
      await db.transact(async (tx) => {
        const records = await Promise.all(ids.map((id) => tx.get(table, id)));
        for (const [i, record] of records.entries()) {
          if (record && record[field] > lastMs) {
            tx.put(table, ids[i], { ...record, [field]: nowMs + spanMs });
          }
        }
      });
      return ids.length;
    };
    const counts = [
      await restart(Index.tombstones, Tombstones, "dueAtMs", timing.gcGraceMs),
      await restart(Index.uploads, Uploads, "expiresAtMs", timing.uploadLeaseMs),
    ];
    return counts.includes(PAGE) ? 0 : EVERY_MS;
  };
}
