/**
 * Fills the store from a node's copy of the metadata: its pieces, then its own pages, and then the
 * indexes. It notes its progress in the store, so another attempt on the same copy goes on from there.
 */
import { RegrowError } from "../../../packages/errors/index.js";
import type { Mark, Member } from "../../../packages/journal/index.js";
import type { Change } from "../../../packages/metadata/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { Database } from "../state/database.js";
import { type Journaled, Lineage, OUTBOX, outboxEntry, Restoring } from "../state/tables.js";
import {
  type Outline,
  type Preview,
  readCopy,
  readOutline,
  readPieces,
  type Source,
  withFirstReadable,
} from "./copy-reader.js";
import { isNotice } from "./format-notice.js";
import { isBulk, SPLIT_MARKER } from "./pieces.js";
import { FORGET_PROGRESS, noteProgress, reindex } from "./reindex.js";

/** Well under what the store takes as one value, even with one more record. */
const ENTRY_BYTES = 128 << 10;

/**
 * Reads a copy and its pieces to their end and changes nothing, since a node finds rot only when it
 * reads. The sources that it returns begin with the one that it read.
 */
export function preview(
  context: Context,
  sources: readonly Source[],
  answering: readonly Member[],
): Promise<Preview & { sources: Source[] }> {
  const check = async (source: Source): Promise<Preview & { sources: Source[] }> => {
    const outline = await readOutline(context, source);
    let count = 0;
    for await (const _ of readPieces(context, outline, answering)) {
      context.recovery.report(`checking piece ${++count} of ${outline.pieces.length}`);
    }
    return { ...outline, sources: sources.slice(sources.indexOf(source)) };
  };
  return withFirstReadable(sources, check, { despitePieces: true });
}

/** Returns the first of the sources that could be read. */
export async function restore(
  context: Context,
  sources: readonly Source[],
  answering: readonly Member[],
): Promise<Source> {
  const begun = (await context.db.get(Restoring))?.copy ?? "";
  const isBegun = ({ nodeId }: Source): number => Number(begun.startsWith(nodeId));
  const inOrder = sources.toSorted((a, b) => isBegun(b) - isBegun(a));
  return withFirstReadable(inOrder, async (source) => {
    // Read again, since the copy may have grown until the store was fenced.
    const outline = await readOutline(context, source);
    const progress = await resumeOrBegin(context, source, outline);
    await fill(context, { source, outline, answering }, progress);
    await reindex(context, outline);
    return source;
  });
}

async function resumeOrBegin(
  { db, recovery, log }: Context,
  { nodeId, kept }: Source,
  { mark, pages }: Outline,
): Promise<wire.RestoringRecord> {
  const { clusterId, epoch, position, lineage } = mark;
  const copy = [nodeId, kept, clusterId, epoch, position, lineage.at(-1)?.id, pages].join(" ");
  const earlier = await db.get(Restoring);
  if (earlier?.copy === copy) {
    log.warn({ steps: earlier.steps }, "resuming the recovery");
    return earlier;
  }
  recovery.report("emptying the store");
  // First, or a wipe that is cut short could leave a record of progress that is no longer true.
  await db.rewrite([FORGET_PROGRESS]);
  await db.wipe();
  const progress = Restoring.codec.create({ copy });
  await db.rewrite([...goingOnFrom(mark), noteProgress(progress)]);
  return progress;
}

/** Positions and terms go on from the copy, so that each node can tell whether it has more. */
function goingOnFrom({ lineage, position }: Mark): Change[] {
  const terms = lineage.filter(({ after }) => after < position);
  const value = Lineage.codec.encode({ terms, through: position });
  return [
    { kind: "put", key: Buffer.from(Lineage.prefix), value },
    { kind: "add", key: OUTBOX, amount: position },
  ];
}

/** A step is a piece or a page. One that was cut short does no harm when it is applied again. */
async function fill(
  context: Context,
  {
    source,
    outline,
    answering,
  }: { source: Source; outline: Outline; answering: readonly Member[] },
  progress: wire.RestoringRecord,
): Promise<void> {
  const { db, recovery } = context;
  const total = outline.pieces.length + outline.pages;
  let steps = Math.min(progress.steps, outline.pieces.length);
  const apply = async (changes: Journaled[], logged: Journaled[] = []): Promise<void> => {
    if (++steps <= progress.steps) return;
    recovery.report(`restoring part ${steps} of ${total}`);
    await db.replay(changes);
    await appendToOutbox(db, logged);
    await db.rewrite([noteProgress({ ...progress, steps })]);
  };
  for await (const changes of readPieces(context, outline, answering, steps)) await apply(changes);
  const { position } = await readCopy(context, source, (changes) =>
    apply(
      changes.filter((change) => !isNotice(change) && !change.key.equals(SPLIT_MARKER.key)),
      // These are in no piece, and the keepers are about to give their copies up.
      outline.split ? changes.filter(isBulk) : [],
    ),
  );
  if (position !== outline.mark.position || steps !== total) {
    await db.rewrite([FORGET_PROGRESS]);
    throw new RegrowError("DAMAGED", "it changed while it was read");
  }
}

async function appendToOutbox(db: Database, all: readonly Journaled[]): Promise<void> {
  const entries: Journaled[][] = [];
  let bytes = Infinity;
  for (const change of all) {
    const size = change.key.length + change.value.length;
    if (bytes + size > ENTRY_BYTES) [entries[entries.length], bytes] = [[], 0];
    entries[entries.length - 1].push(change);
    bytes += size;
  }
  if (entries.length === 0) return;
  await db.rewrite(entries.map(outboxEntry));
}
