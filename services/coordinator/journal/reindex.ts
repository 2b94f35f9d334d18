/** The last part of a recovery: works out the indexes and counters, which the journal does not keep. */
import { type Change, MAX_ITEMS, mayContinue } from "../../../packages/metadata/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { NodeRecord, Segment } from "../policy/records.js";
import type { Table } from "../state/table.js";
import {
  Deletions,
  JOURNALED_TABLES,
  Journal,
  Nodes,
  Restoring,
  Segments,
  Split,
} from "../state/tables.js";
import { counterChanges, derivedChanges } from "../state/transaction.js";
import type { Outline } from "./copy-reader.js";

const RECORDS_PER_BATCH = 1000;
/** Half of what a batch may have, since one more segment can add four for each of its chunks. */
const CHANGES_PER_BATCH = MAX_ITEMS / 2;

const PROGRESS_KEY = Buffer.from(Restoring.prefix);

export const FORGET_PROGRESS: Change = { kind: "delete", key: PROGRESS_KEY };

export function noteProgress(progress: wire.RestoringRecord): Change {
  return { kind: "put", key: PROGRESS_KEY, value: Restoring.codec.encode(progress) };
}

/** Each batch also notes how far it has come, so no record is counted twice. */
export async function reindex({ db, recovery }: Context, outline: Outline): Promise<void> {
  let progress = (await db.get(Restoring)) as wire.RestoringRecord;
  while (progress.tables < JOURNALED_TABLES.length) {
    const table = JOURNALED_TABLES[progress.tables];
    const page = await db.scan(table.prefix, { after: progress.after, limit: RECORDS_PER_BATCH });
    const [changes, counters]: [Change[], Map<string, number>] = [[], new Map()];
    let done = 0;
    for (; done < page.length && changes.length + counters.size < CHANGES_PER_BATCH; done++) {
      const { id, value } = page[done];
      const stored = table.codec.decode(value);
      const record = freshen(table, stored, outline);
      if (record !== stored) {
        const key = Buffer.from(table.prefix + id);
        changes.push({ kind: "put", key, value: table.codec.encode(record as object) });
      }
      changes.push(...derivedChanges({}, table.derive?.(id, record) ?? {}, counters));
    }
    const more = done < page.length || mayContinue(page, RECORDS_PER_BATCH);
    const after = more ? page[done - 1].id : "";
    const [tables, records] = [progress.tables + Number(!more), progress.records + done];
    progress = { ...progress, tables, after, records };
    await db.rewrite([...changes, ...counterChanges(counters), noteProgress(progress)]);
    recovery.report(`indexing: ${records} records done`);
  }
}

/** Resets the fields that the journal does not keep up to date. */
function freshen(table: Table<unknown>, record: unknown, { mark, split }: Outline): unknown {
  if (table === Journal) {
    const { keepers, tolerance } = record as wire.JournalRecord;
    return { keepers, tolerance, trimmedThrough: mark.position };
  }
  if (table === Split) {
    // The outbox now has what a split copy held beyond its pieces. A whole copy does not tell that.
    const abandoned = split ? {} : { abandoned: true, complete: false };
    return { ...(record as wire.SplitRecord), loggedThrough: mark.position, ...abandoned };
  }
  if (table === Deletions) return { ...(record as wire.DeletionRecord), beforePosition: 0 };
  if (table === Nodes) {
    const { id, duty, report } = record as NodeRecord;
    return { id, duty, report: { ...report, instance: "" } };
  }
  if (table !== Segments) return record;
  // What a job had written may be live in writes that were lost: scrub sets it aside, not deletes it.
  const segment = record as Segment;
  if (!segment.work && segment.reserved.length === 0) return segment;
  const work = segment.work && { ...segment.work, state: "QUEUED", lease: null };
  return { ...segment, reserved: [], work };
}
