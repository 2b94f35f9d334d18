/** A clock that ran ahead leaves deadlines that would hold space until its date comes. */
import type { Context } from "../context.js";
import { longestWaitMs, scheduled } from "../policy/packs.js";
import { latestNow } from "../state/clocks.js";
import type { Table } from "../state/table.js";
import { Index, Packs, Tombstones, Uploads } from "../state/tables.js";
import type { Duty } from "./duties.js";
import { RECEIPT_MS } from "./reaper.js";

const EVERY_MS = 5000;
const PAGE = 64;

/** Such a deadline starts afresh, and does not just pass, since it may be this clock that is wrong. */
export function restartFarDeadlines(context: Context): Duty {
  const { db, timing } = context;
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
      await restartPacks(context, nowMs),
    ];
    return counts.includes(PAGE) ? 0 : EVERY_MS;
  };
}

async function restartPacks({ db, timing }: Context, nowMs: number): Promise<number> {
  const ids = await db.dueAfter(Index.duePacks, nowMs + 2 * longestWaitMs(timing), PAGE);
  if (ids.length === 0) return 0;
  await db.transact(async (tx) => {
    const packs = await Promise.all(ids.map((id) => tx.get(Packs, id)));
    for (const [i, pack] of packs.entries()) {
      const times = { mergeAtMs: 0, purgeAtMs: 0, claimedUntilMs: 0 };
      if (pack) tx.put(Packs, ids[i], scheduled({ ...pack, ...times }, timing, nowMs));
    }
  });
  return ids.length;
}
