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
    const names = await namesOf(db, bucket, contents, limit - problems.length);
    for (const name of names.length > 0 ? names : [{ bucket, key: segment.key }]) {
      problems.push({ ...name, segmentId, reason: work?.reason });
    }
  }
  return problems.slice(0, limit);
}

/** The objects of the contents that are not deleted, and their copies. */
async function namesOf(
  db: Database,
  bucket: string,
  contents: readonly { contentId: string; key: string }[],
  limit: number,
): Promise<{ bucket: string; key: string }[]> {
  const tombstones = await db.getMany(
    Tombstones,
    contents.map(({ contentId }) => contentId),
  );
  const anyCopies = !(await db.isEmpty(Index.copies));
  const names: { bucket: string; key: string }[] = [];
  for (const [i, { contentId, key }] of contents.entries()) {
    if (names.length >= limit) break;
    if (!tombstones[i]) names.push({ bucket, key });
    const copies = anyCopies ? await db.scan(Index.copiesOf(contentId), { limit }) : [];
    for (const { value } of copies) {
      const [own, ...rest] = value.toString().split("/");
      names.push({ bucket: own, key: rest.join("/") });
    }
  }
  return names;
}
