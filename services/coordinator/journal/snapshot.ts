import { PIECE_BUCKET } from "../policy/pieces.js";
import type { Database } from "../state/database.js";
import { CORE_TABLES, Index, JOURNALED_TABLES, type Journaled, Segments } from "../state/tables.js";
import { formatNotice } from "./format-notice.js";
import { SPLIT_MARKER } from "./pieces.js";

const RECORDS_PER_READ = 500;

/** What a keeper's copy begins with. Of the bulk tables, a split one has only its pieces' segments. */
export async function* snapshotRecords(db: Database, split: boolean): AsyncGenerator<Journaled[]> {
  const record = (key: string, value: Buffer): Journaled => ({
    key: Buffer.from(key),
    value,
    deleted: false,
  });
  if (db.upgraded) yield [formatNotice(db.cluster)];
  if (split) yield [SPLIT_MARKER];
  for (const { prefix } of split ? CORE_TABLES : JOURNALED_TABLES) {
    for await (const page of db.pages(prefix, RECORDS_PER_READ)) {
      yield page.map(({ id, value }) => record(prefix + id, value));
    }
  }
  if (!split) return;
  for await (const page of db.pages(Index.segmentsIn(PIECE_BUCKET.id), RECORDS_PER_READ)) {
    const keys = page.map(({ id }) => Segments.prefix + id);
    const values = await db.store.get(keys.map((key) => Buffer.from(key)));
    yield values.flatMap((value, i) => (value ? [record(keys[i], value)] : []));
  }
}
