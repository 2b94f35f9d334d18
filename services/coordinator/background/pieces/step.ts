/** Each step writes or drops about one piece, and commits only if no other has since it read the records. */
import { RegrowError } from "../../../../packages/errors/index.js";
import type { wire } from "../../../../packages/protocol/index.js";
import type { PieceCode, Range } from "../../policy/pieces.js";
import type { Roster } from "../../policy/roster.js";
import type { Database } from "../../state/database.js";
import { Ranges, Split } from "../../state/tables.js";
import type { Transaction } from "../../state/transaction.js";
import type { PieceWriter } from "./writer.js";

export const RECORDS_PER_READ = 1000;
export const RECORDS_PER_BATCH = 128;

/** What one step goes by. */
export interface Step {
  readonly db: Database;
  readonly writer: PieceWriter;
  readonly pieceBytes: number;
  readonly cluster: wire.ClusterRecord;
  /** The store's count before anything was read. */
  readonly reconnects: number;
  readonly split: wire.SplitRecord;
  readonly roster: Roster;
  readonly code: PieceCode;
}

export async function advance(
  tx: Transaction,
  step: Step,
  fields?: Partial<wire.SplitRecord>,
): Promise<void> {
  await requireUnchanged(tx, step);
  tx.put(Split, "", { ...step.split, ...fields, revision: step.split.revision + 1 });
}

export async function requireUnchanged(
  tx: Transaction,
  { db, cluster, reconnects, split }: Step,
): Promise<void> {
  // A barrier on another server does not show that what was read from the first is durable.
  if (db.store.incidents().reconnects !== reconnects) {
    throw new RegrowError("UNAVAILABLE", "the store's server changed while a piece was made");
  }
  const [stored, { id, epoch }] = [await tx.get(Split), db.cluster];
  if (stored?.revision !== split.revision || id !== cluster.id || epoch !== cluster.epoch) {
    throw new RegrowError("CONFLICT", "another coordinator, or a recovery, has changed the pieces");
  }
}

export async function readRanges(db: Database): Promise<Range[]> {
  const ranges: Range[] = [];
  for await (const page of db.pages(Ranges.prefix)) {
    for (const { id, value } of page) ranges.push({ ...Ranges.codec.decode(value), start: id });
  }
  return ranges;
}
