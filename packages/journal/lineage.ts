/**
 * Tells whether one history holds all of another. Positions alone cannot: a store that was rolled
 * back hands the same positions out again. So each position belongs to a term with a random id, as
 * in Raft, and two histories that give a position the same term agree up to it.
 *
 *     sound keeper    1 2 3 | 4 5 6        terms a, b
 *     rolled back     1 2 3 | 4 | 5 6 7    terms a, b, c: longer, but it lacks the first 5 and 6
 */
import type { wire } from "../protocol/index.js";

export type Mark = wire.JournalMark;

/** A copy from before the oldest of these is taken to be stale, and not to have forked. */
const MAX_TERMS = 32;
/** No keeper has a position of this term, since positions get a real one before they are sent. */
const UNPUBLISHED = "unpublished";

function termAt({ lineage }: Mark, position: number): string | undefined {
  return lineage.findLast(({ after }) => after < position)?.id;
}

/** Whether `newer` has every change that `older` has. A mark continues itself. */
export function continues(newer: Mark, older: Mark): boolean {
  if (newer.clusterId !== older.clusterId || newer.epoch < older.epoch) return false;
  if (newer.lineage.length === 0 || older.lineage.length === 0) {
    return newer.epoch > older.epoch || newer.position >= older.position;
  }
  const [ours, theirs] = [newer, older].map((mark) => termAt(mark, older.position));
  return newer.position >= older.position && (!ours || !theirs || ours === theirs);
}

/**
 * The same, where a copy is to be given up for it. A recovery may have left changes out, so across
 * epochs it takes proof, which a lineage that is missing or too short does not give.
 */
export function surelyContinues(newer: Mark, older: Mark): boolean {
  if (!continues(newer, older)) return false;
  if (newer.epoch === older.epoch) return true;
  // Positions from before the first term are of a release that had no terms.
  const isWhole = ({ lineage }: Mark): boolean => lineage.length < MAX_TERMS;
  const [ours, theirs] = [newer, older].map((mark) => termAt(mark, older.position));
  if (ours || theirs) return ours === theirs;
  return newer.lineage.length > 0 && isWhole(newer) && isWhole(older);
}

/** Gives the positions up to `end` to this term, which goes on if it is the last. */
export function extendLineage(
  { terms, through }: wire.LineageRecord,
  termId: string,
  end: number,
): wire.LineageRecord {
  const begins = terms.at(-1)?.id !== termId && (end > through || terms.length === 0);
  const next = begins ? [...terms, { id: termId, after: through }].slice(-MAX_TERMS) : terms;
  return { terms: next, through: Math.max(through, end) };
}

/** The history of a store whose outbox ends at `end`, to compare with a keeper's. */
export function headOf(
  { id: clusterId, epoch }: Pick<wire.ClusterRecord, "id" | "epoch">,
  { terms, through }: wire.LineageRecord,
  end: number,
): Mark {
  const lineage = [...terms, { id: UNPUBLISHED, after: through }];
  return { clusterId, epoch, position: end, lineage, keepers: [], tolerance: 0 };
}
