/**
 * Finds the segments that have a chunk on a node. A segment has one index entry, under its group,
 * which lists its nodes, and each node has a counter for each group that it has chunks of. A segment
 * of the first release shares no set of nodes, so it keeps an entry under each of its own.
 */
import { newId } from "../../../packages/protocol/index.js";
import type { Database } from "./database.js";
import { Counter, groupName, Index, Segments } from "./tables.js";

const GROUPS_PER_PAGE = 32;
const GROUPS_SAMPLED = 1000;
/** A sample reads this many entries for each that it wants, since some are of other nodes. */
const OVERSAMPLING = 4;

export interface SegmentPage {
  /** It may be empty although more follow. */
  readonly ids: string[];
  /** The cursor of the next page, and empty after the last. */
  readonly next: string;
}

/**
 * A cursor is empty, or a segment's id among the node's own entries, or a group, "/" and an id. A
 * segment never changes its place in that order, so a walk misses none that stays on the node.
 */
export async function segmentsOn(
  db: Database,
  nodeId: string,
  cursor: string,
  limit: number,
): Promise<SegmentPage> {
  const grouped = isGroupCursor(cursor);
  const ids = grouped ? [] : await db.ids(Index.chunksOn(nodeId), { after: cursor, limit });
  if (ids.length === limit) return { ids, next: ids[limit - 1] };
  const [first, after] = grouped ? cursor.split("/") : ["", ""];
  const later = await groupsOn(db, nodeId, first, GROUPS_PER_PAGE);
  const groups = after ? [first] : [];
  for (let expected = ids.length, i = 0; i < later.length && expected < limit; i++) {
    groups.push(later[i].name);
    expected += later[i].chunks;
    // The rest of a group that was begun may well fill the page by itself.
    if (after) break;
  }
  const pages = await Promise.all(
    groups.map((name) =>
      db.scan(Index.inGroup(name), { after: name === first ? after : "", limit }),
    ),
  );
  for (const [i, page] of pages.entries()) {
    for (const [j, { id, value }] of page.entries()) {
      if (lists(value, nodeId)) ids.push(id);
      if (ids.length === limit || j === limit - 1) return { ids, next: `${groups[i]}/${id}` };
    }
  }
  const finished =
    later.length < GROUPS_PER_PAGE && (later.at(-1)?.name ?? "") <= (groups.at(-1) ?? "");
  return { ids, next: finished ? "" : `${groups.at(-1)}/` };
}

export function isGroupCursor(text: string): boolean {
  return /^[0-9a-f]{6}\/([0-9a-f]{32})?$/.test(text);
}

/**
 * The cursor for going on after a segment. If that has gone, it is `earlier`, a cursor from before the
 * segment, and without that the walk begins again at the first group.
 */
export async function cursorAfter(
  db: Database,
  segmentId: string,
  earlier: string,
): Promise<string> {
  const segment = await db.get(Segments, segmentId);
  if (segment?.indexedByGroup) return `${groupName(segment.group)}/${segmentId}`;
  return !segment && isGroupCursor(earlier) ? earlier : segmentId;
}

/** About `count` of the node's segments, from random places in each of its first GROUPS_SAMPLED groups. */
export async function sampleSegmentsOn(
  db: Database,
  nodeId: string,
  count: number,
): Promise<string[]> {
  const groups = await groupsOn(db, nodeId, "", GROUPS_SAMPLED);
  const total = groups.reduce((sum, { chunks }) => sum + chunks, 0);
  const ids = (await sample(db, Index.chunksOn(nodeId), count)).map(({ id }) => id);
  for (const left = [...groups]; left.length > 0; ) {
    const samples = left.splice(0, GROUPS_PER_PAGE).map(async ({ name, chunks }) => {
      const wanted = Math.ceil((count * chunks) / total);
      const entries = await sample(db, Index.inGroup(name), OVERSAMPLING * (wanted + 4));
      return entries.filter(({ value }) => lists(value, nodeId)).slice(0, wanted);
    });
    for (const { id } of (await Promise.all(samples)).flat()) ids.push(id);
  }
  return ids;
}

async function sample(db: Database, index: string, limit: number): ReturnType<Database["scan"]> {
  const from = newId("segment");
  const entries = await db.scan(index, { after: from, limit });
  if (entries.length === limit) return entries;
  return [...entries, ...(await db.scan(index, { before: from, limit: limit - entries.length }))];
}

async function groupsOn(
  db: Database,
  nodeId: string,
  after: string,
  limit: number,
): Promise<{ name: string; chunks: number }[]> {
  const counters = await db.scan(Counter.groupsOn(nodeId), { after, limit });
  return counters.map(({ id, value }) => ({ name: id, chunks: Number(value.toString()) }));
}

function lists(entry: Buffer, nodeId: string): boolean {
  return entry.toString("latin1").split(",").includes(nodeId);
}
