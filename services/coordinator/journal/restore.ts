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
import { isNotice } from "./format-notice.js";

const READ_TIMEOUT_MS = 6 * 3_600_000;
const SEGMENTS_PER_BATCH = 16;

export interface Source extends Copy {
  readonly address: string;
  /** The name of its file, if the node has kept it beside its current copy. */
  readonly kept: string;
}

/** What a recovery must know of a copy before it gives up the store for it. */
export interface Preview {
  readonly nodes: readonly NodeRecord[];
  readonly journal: wire.JournalRecord;
  /** Its records may be of format 2. */
  readonly upgraded: boolean;
}

/** Reads a copy to its end and changes nothing, since a node finds rot only when it reads. */
export function preview(context: Context, sources: readonly Source[]): Promise<Preview> {
  return withFirstReadable(sources, async (source) => {
    const nodes = new Map<string, NodeRecord>();
    let journal = Journal.codec.create({});
    let upgraded = false;
    await readCopy(context, source, async (changes) => {
      upgraded ||= changes.some(isNotice);
      for (const { key, value, deleted } of changes) {
        const name = key.toString("latin1");
        if (name === Journal.prefix) journal = Journal.codec.decode(value);
        if (!name.startsWith(Nodes.prefix)) continue;
        if (deleted) nodes.delete(name);
        else nodes.set(name, Nodes.codec.decode(value));
      }
    });
    return { nodes: [...nodes.values()], journal, upgraded };
  });
}

/** Returns the first of the sources that could be read. */
export function restore(context: Context, sources: readonly Source[]): Promise<Source> {
  const { db } = context;
  return withFirstReadable(sources, async (source) => {
    await db.wipe();
    const mark = await readCopy(context, source, (changes) =>
      db.replay(changes.filter((change) => !isNotice(change))),
    );
    await goOnFrom(db, mark);
    for (const table of JOURNALED_TABLES) await reindex(db, table, mark);
    return source;
  });
}

async function withFirstReadable<T>(
  sources: readonly Source[],
  use: (source: Source) => Promise<T>,
): Promise<T> {
  for (const [i, source] of sources.entries()) {
    try {
      return await use(source);
    } catch (cause) {
      if (!hasErrorCode(cause, "DAMAGED", "UNAVAILABLE", "IO_ERROR", "NOT_FOUND")) throw cause;
      if (i < sources.length - 1) continue;
      const text = `the copy on node ${source.nodeId} cannot be used (${cause.message}); run \`regrow recover\` again to choose among what is left`;
      throw new RegrowError(cause.code, text, { cause });
    }
  }
  throw new RangeError("there is no copy to restore");
}

/** Returns the mark at which the copy ends. */
async function readCopy(
  { connections, stopping }: Context,
  { nodeId, address, kept, mark: offered }: Source,
  take: (changes: wire.Changes["changes"]) => Promise<void>,
): Promise<Mark> {
  const options = { timeoutMs: READ_TIMEOUT_MS, signal: stopping };
  const frames = connections.download(
    address,
    StorageService.ReadJournal,
    { nodeId, kept },
    options,
  );
  let mark: Mark | undefined;
  for await (const frame of frames) {
    await take(changeLists.decode(frame.changes).changes);
    mark = frame.mark ?? mark;
  }
  if (mark && continues(mark, offered)) return mark;
  throw new RegrowError("DAMAGED", "it is no longer what the node offered");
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
