/** Writes the checkpoint of one range of keys. */
import { mayContinue } from "../../../../packages/metadata/index.js";
import { outboxEnd } from "../../journal/outbox.js";
import { mergedEnd, type Range, rangeOf } from "../../policy/pieces.js";
import type { Database } from "../../state/database.js";
import { prefixRange } from "../../state/table.js";
import { BULK_TABLES, type Journaled, Ranges } from "../../state/tables.js";
import { advance, RECORDS_PER_READ, type Step } from "./step.js";
import { dropPiece } from "./writer.js";

/** A range is cut once it has grown to this many pieces, so that no cut leaves a sliver. */
const MAX_GROWTH = 1.25;
const BULK_RANGES = BULK_TABLES.map(({ prefix }) => prefixRange(prefix)).sort((a, b) =>
  a.start.compare(b.start),
);

/** The range that the new piece ends in keeps its old one, of which a recovery then reads only the rest. */
export async function checkpoint(
  step: Step,
  ranges: readonly Range[],
  first: number,
): Promise<void> {
  const position = await outboxEnd(step.db);
  const end = mergedEnd(ranges, first, step.pieceBytes);
  const { start } = ranges[first];
  const { records, cut } = await readBulk(step.db, start, ranges[end]?.start, step.pieceBytes);
  await step.db.barrier();
  const starts = ranges.slice(first, end).map((range) => Buffer.from(range.start));
  const replaced = ranges.slice(first, cut ? first + rangeOf(starts, cut) + 1 : end);
  const rest = cut && replaced[replaced.length - 1];
  const complete = ranges.every((it) => it.piece || (replaced.includes(it) && it !== rest));
  await step.writer.write(records, step, async (tx, piece) => {
    await advance(tx, step, { complete });
    const stored = await Promise.all(replaced.map((range) => tx.get(Ranges, range.start)));
    for (const range of replaced) {
      tx.delete(Ranges, range.start);
      if (range !== rest) dropPiece(tx, range.piece);
    }
    tx.put(Ranges, start, { piece, position, changedBy: 0 });
    if (cut) tx.put(Ranges, cut.toString(), stored[stored.length - 1]);
  });
}

/** The bulk records in `start <= key < end`. If they are too many for one piece, `cut` is the first left out. */
async function readBulk(
  db: Database,
  start: string,
  end: string | undefined,
  pieceBytes: number,
): Promise<{ records: Journaled[]; cut?: Buffer }> {
  const [low, high] = [Buffer.from(start), end === undefined ? Buffer.of(0xff) : Buffer.from(end)];
  const records: Journaled[] = [];
  let [bytes, fitting] = [0, 0];
  for (const table of BULK_RANGES) {
    const to = table.end.compare(high) < 0 ? table.end : high;
    for (let from = table.start.compare(low) > 0 ? table.start : low; from.compare(to) < 0; ) {
      const page = await db.store.range(from, to, RECORDS_PER_READ);
      for (const { key, value } of page) {
        if (bytes >= MAX_GROWTH * pieceBytes) {
          const cut = records[fitting]?.key ?? key;
          return { records: records.slice(0, fitting), cut };
        }
        records.push({ key, value, deleted: false });
        if (bytes < pieceBytes) fitting++;
        bytes += key.length + value.length;
      }
      if (!mayContinue(page, RECORDS_PER_READ)) break;
      from = Buffer.concat([page[page.length - 1].key, Buffer.of(0)]);
    }
  }
  return { records };
}
