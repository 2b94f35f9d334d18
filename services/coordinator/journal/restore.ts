/** Fills the store from a node's copy of the metadata. */
import { hasErrorCode, RegrowError } from "../../../packages/errors/index.js";
import { type Copy, continues, type Mark } from "../../../packages/journal/index.js";
import type { Change } from "../../../packages/metadata/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { StorageService } from "../../../packages/rpc/index.js";
import type { Context } from "../context.js";
import type { NodeRecord, Segment } from "../policy/records.js";
import type { Database } from "../state/database.js";
import type { Table } from "../state/table.js";
import {
  changeLists,
  Deletions,
  JOURNALED_TABLES,
  Journal,
  Lineage,
  Nodes,
  OUTBOX,
  Segments,
} from "../state/tables.js";
import { counterChanges, derivedChanges } from "../state/transaction.js";

const READ_TIMEOUT_MS = 6 * 3_600_000;
const SEGMENTS_PER_BATCH = 16;

export interface Source extends Copy {
  readonly address: string;
  /** The name of its file, if the node has kept it beside its current copy. */
  readonly kept: string;
}

/** Returns the first of the sources that could be read. */
export async function restore(context: Context, sources: readonly Source[]): Promise<Source> {
  const { db, connections, stopping } = context;
  const options = { timeoutMs: READ_TIMEOUT_MS, signal: stopping };
  for (const [i, source] of sources.entries()) {
    const { nodeId, address, kept } = source;
    try {
      await db.wipe();
      let mark: Mark | undefined;
      const request = { nodeId, kept };
      for await (const frame of connections.download(
        address,
        StorageService.ReadJournal,
        request,
        options,
      )) {
        await db.replay(changeLists.decode(frame.changes).changes);
        mark = frame.mark ?? mark;
      }
      if (!mark || !continues(mark, source.mark)) {
        throw new RegrowError("DAMAGED", `the copy on node ${nodeId} is no longer what it offered`);
      }
      await goOnFrom(db, mark);
      for (const table of JOURNALED_TABLES) await reindex(db, table, mark);
      return source;
    } catch (error) {
      const elsewhere = hasErrorCode(error, "DAMAGED", "UNAVAILABLE", "IO_ERROR", "NOT_FOUND");
      if (i === sources.length - 1 || !elsewhere) throw error;
    }
  }
  throw new RangeError("there is no copy to restore");
}

/** Positions and terms go on from the copy, so that each node can tell whether it has more. */
function goOnFrom(db: Database, { lineage, position }: Mark): Promise<void> {
  const terms = lineage.filter(({ after }) => after < position);
  const value = Lineage.codec.encode({ terms, through: position });
  return db.rewrite([
    { kind: "put", key: Buffer.from(Lineage.prefix), value },
    { kind: "add", key: OUTBOX, amount: position },
  ]);
}

async function reindex(db: Database, table: Table<unknown>, mark: Mark): Promise<void> {
  for await (const page of db.pages(
    table.prefix,
    table === Segments ? SEGMENTS_PER_BATCH : undefined,
  )) {
    const counters = new Map<string, number>();
    const changes = page.flatMap(({ id, value }): Change[] => {
      const record = freshen(table, table.codec.decode(value), mark);
      return [
        {
          kind: "put",
          key: Buffer.from(table.prefix + id),
          value: table.codec.encode(record as object),
        },
        ...derivedChanges({}, table.derive?.(id, record) ?? {}, counters),
      ];
    });
    await db.rewrite([...changes, ...counterChanges(counters)]);
  }
}

/** Resets the fields that the journal does not keep up to date. */
function freshen(table: Table<unknown>, record: unknown, { position }: Mark): unknown {
  if (table === Journal) {
    const { keepers, tolerance } = record as wire.JournalRecord;
    return { keepers, tolerance, trimmedThrough: position };
  }
  if (table === Deletions) return { ...(record as wire.DeletionRecord), beforePosition: 0 };
  if (table === Nodes) {
    const { id, duty, report } = record as NodeRecord;
    return { id, duty, report: { ...report, instance: "" } };
  }
  if (table !== Segments) return record;
  // What a job had written may be live in writes that were lost: scrub sets it aside, not deletes it.
  const segment = record as Segment;
  const work = segment.work && { ...segment.work, state: "QUEUED", lease: null };
  return { ...segment, reserved: [], work };
}
