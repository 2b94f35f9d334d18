/** Names the objects that a segment in trouble has bytes of. */
import type { wire } from "../../../packages/protocol/index.js";
import type { Segment } from "../policy/records.js";
import type { Database } from "../state/database.js";
import { membersOf } from "../state/packs.js";
import { Index, Tombstones } from "../state/tables.js";

/** At most `limit` entries. A segment whose objects are all deleted is listed without a key. */
export async function problemsOf(
  db: Database,
  segments: readonly Segment[],
  limit: number,
): Promise<wire.SegmentProblemInput[]> {
  const problems: wire.SegmentProblemInput[] = [];
  for (const segment of segments) {
    if (problems.length >= limit) break;
    const { id: segmentId, bucket, work } = segment;
    const contents = segment.key ? [segment] : await membersOf(db, segment);
    const keys = await keysOf(db, contents, limit - problems.length);
    for (const key of keys.length > 0 ? keys : [segment.key]) {
      problems.push({ bucket, key, segmentId, reason: work?.reason });
    }
  }
  return problems.slice(0, limit);
}

/** The keys of the contents that are not deleted, and those of their copies. */
async function keysOf(
  db: Database,
  contents: readonly { contentId: string; key: string }[],
  limit: number,
): Promise<string[]> {
  const tombstones = await db.getMany(
    Tombstones,
    contents.map(({ contentId }) => contentId),
  );
  const anyCopies = !(await db.isEmpty(Index.copies));
  const keys: string[] = [];
  for (const [i, { contentId, key }] of contents.entries()) {
    if (keys.length >= limit) break;
    if (!tombstones[i]) keys.push(key);
    const copies = anyCopies ? await db.scan(Index.copiesOf(contentId), { limit }) : [];
    keys.push(...copies.map(({ value }) => value.toString()));
  }
  return keys;
}
