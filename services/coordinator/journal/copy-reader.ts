/** Reads a keeper's copy of the metadata, and the pieces that it relies on. */
import { Nodes as StorageNodes } from "../../../packages/client/index.js";
import { hasErrorCode, RegrowError, ShortageError } from "../../../packages/errors/index.js";
import { type Copy, continues, type Mark, type Member } from "../../../packages/journal/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { StorageService } from "../../../packages/rpc/index.js";
import type { Context } from "../context.js";
import { PIECE_BUCKET } from "../policy/pieces.js";
import type { NodeRecord, Segment } from "../policy/records.js";
import type { Table } from "../state/table.js";
import {
  changeLists,
  Journal,
  type Journaled,
  Logs,
  Nodes,
  Ranges,
  Segments,
} from "../state/tables.js";
import { isNotice } from "./format-notice.js";
import { PAGE_BYTES } from "./outbox.js";
import { readPiece, SPLIT_MARKER } from "./pieces.js";

const READ_TIMEOUT_MS = 6 * 3_600_000;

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

export interface Outline extends Preview {
  readonly mark: Mark;
  /** How many pages `readCopy` gives. */
  readonly pages: number;
  /** It leaves the bulk tables to its pieces. */
  readonly split: boolean;
  /** In the order in which they are applied. */
  readonly pieces: readonly PieceOfCopy[];
}

/** Only its keys from `start` on count, and those before `end` if there is one. */
interface PieceOfCopy {
  readonly segment: Segment;
  readonly start: Buffer;
  readonly end?: Buffer;
}

/** With `despitePieces`, it also goes on after a copy whose pieces are short: the next may be a whole one. */
export async function withFirstReadable<T>(
  sources: readonly Source[],
  use: (source: Source) => Promise<T>,
  { despitePieces = false } = {},
): Promise<T> {
  for (const [i, source] of sources.entries()) {
    try {
      return await use(source);
    } catch (cause) {
      const isLast = i === sources.length - 1;
      if (despitePieces && !isLast && hasErrorCode(cause, "NOT_ENOUGH_NODES")) continue;
      if (!hasErrorCode(cause, "DAMAGED", "UNAVAILABLE", "IO_ERROR", "NOT_FOUND")) throw cause;
      if (!isLast) continue;
      const text = `the copy on node ${source.nodeId} cannot be used (${cause.message}); run \`regrow recover\` again to choose among what is left`;
      throw new RegrowError(cause.code, text, { cause });
    }
  }
  throw new RangeError("there is no copy to restore");
}

/** Gives the changes in pages of about PAGE_BYTES, and returns the mark at which the copy ends. */
export async function readCopy(
  { connections, stopping }: Context,
  { nodeId, address, kept, mark: offered }: Source,
  take: (changes: Journaled[]) => Promise<void>,
): Promise<Mark> {
  const options = { timeoutMs: READ_TIMEOUT_MS, signal: stopping };
  const request = { nodeId, kept };
  let mark: Mark | undefined;
  let [page, bytes]: [Journaled[], number] = [[], 0];
  for await (const frame of connections.download(
    address,
    StorageService.ReadJournal,
    request,
    options,
  )) {
    for (const change of changeLists.decode(frame.changes).changes) page.push(change);
    bytes += frame.changes.length;
    mark = frame.mark ?? mark;
    if (bytes < PAGE_BYTES) continue;
    await take(page);
    [page, bytes] = [[], 0];
  }
  await take(page);
  if (mark && continues(mark, offered)) return mark;
  throw new RegrowError("DAMAGED", "it is no longer what the node offered");
}

/** Reads a copy to its end, and keeps only the records that say what the rest of it is. */
export async function readOutline(context: Context, source: Source): Promise<Outline> {
  const kept = new Map<string, Buffer>();
  let [pages, upgraded, split] = [0, false, false];
  const isNeeded = (name: string, { value }: Journaled): boolean =>
    [Journal, Nodes, Ranges, Logs].some(({ prefix }) => name.startsWith(prefix)) ||
    (split &&
      name.startsWith(Segments.prefix) &&
      Segments.codec.decode(value).bucketId === PIECE_BUCKET.id);
  const mark = await readCopy(context, source, async (changes) => {
    context.recovery.report(`checking the copy on node ${source.nodeId}: ${++pages} MiB`);
    for (const change of changes) {
      const name = change.key.toString("latin1");
      upgraded ||= isNotice(change);
      split ||= change.key.equals(SPLIT_MARKER.key);
      if (change.deleted) kept.delete(name);
      // A copy, since the value is a view of its whole frame.
      else if (isNeeded(name, change)) kept.set(name, Buffer.from(change.value));
    }
  });
  const [journal] = recordsIn(kept, Journal);
  return {
    ...{ mark, pages, upgraded, split, pieces: split ? piecesIn(kept) : [] },
    nodes: recordsIn(kept, Nodes).map(({ record }) => record),
    journal: journal?.record ?? Journal.codec.create({}),
  };
}

/** In the order of their keys. */
function recordsIn<T>(
  kept: ReadonlyMap<string, Buffer>,
  { prefix, codec }: Table<T>,
): { id: Buffer; record: T }[] {
  const names = [...kept.keys()].filter((name) => name.startsWith(prefix)).sort();
  return names.map((name) => ({
    id: Buffer.from(name.slice(prefix.length), "latin1"),
    record: codec.decode(kept.get(name) as Buffer),
  }));
}

function piecesIn(kept: ReadonlyMap<string, Buffer>): PieceOfCopy[] {
  const segmentOf = ({ piece }: { piece: wire.Piece | null }): Segment => {
    const value = piece && kept.get(Segments.prefix + piece.segmentId);
    if (!value) throw new RegrowError("DAMAGED", "it lacks the record of one of its pieces");
    return Segments.codec.decode(value);
  };
  const ranges = recordsIn(kept, Ranges);
  if (ranges[0]?.id.length !== 0) throw new RegrowError("DAMAGED", "it lacks its first range");
  return [
    ...ranges.map(({ id, record }, i) => ({
      segment: segmentOf(record),
      start: id,
      end: ranges[i + 1]?.id,
    })),
    ...recordsIn(kept, Logs).map(({ record }) => ({
      segment: segmentOf(record),
      start: Buffer.alloc(0),
    })),
  ];
}

/** Gives the changes of each piece from `first` on. It holds two pieces at a time. */
export async function* readPieces(
  { connections, stopping }: Context,
  { pieces }: Outline,
  answering: readonly Member[],
  first = 0,
): AsyncGenerator<Journaled[]> {
  const nodes = new StorageNodes(connections);
  const addresses = new Map(answering.map(({ nodeId, address }) => [nodeId, address]));
  const read = async ({ segment, start, end }: PieceOfCopy): Promise<Journaled[]> => {
    const changes = await readPiece(nodes, segment, addresses, stopping).catch((cause) => {
      if (!(cause instanceof ShortageError)) throw cause;
      const holders = segment.chunks.map(({ nodeId }) => nodeId).join(", ");
      const text = `a piece of the metadata on nodes ${holders} cannot be read (${cause.message}): start one of them. If they are all up, this copy is so old that the piece has been deleted`;
      throw new RegrowError("NOT_ENOUGH_NODES", text, { cause });
    });
    return changes.filter(({ key }) => key.compare(start) >= 0 && !(end && key.compare(end) >= 0));
  };
  let next = pieces[first] && read(pieces[first]);
  for (let i = first; i < pieces.length; i++) {
    const changes = await next;
    next = pieces[i + 1] && read(pieces[i + 1]);
    // Its failure is thrown when its turn comes.
    next?.catch(() => {});
    yield changes;
  }
}
