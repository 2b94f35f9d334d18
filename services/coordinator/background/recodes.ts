import { mayRecode, withLiveBorrowers } from "../api/lending.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import { reviewSegments } from "../state/segments.js";
import { Buckets, Index, IndexSurvey, Recodes, Segments } from "../state/tables.js";
import type { Duty } from "./duties.js";

const EVERY_MS = 500;
/** In one step, the most segments that are marked, and that are read while there is no index. */
const MARKED_PAGE = 16;
const READ_PAGE = 512;

/** Marks a bucket's segments for a recode, a page at a time, with its place kept in the metadata. */
export function markRecodes({ db }: Context): Duty {
  return async ({ roster }) => {
    const [bucketId] = await db.ids(Recodes.prefix, { limit: 1 });
    if (bucketId === undefined) return EVERY_MS;
    await db.transact(async (tx) => {
      const [recode, survey] = await Promise.all([tx.get(Recodes, bucketId), tx.peek(IndexSurvey)]);
      if (!recode) return;
      // Until an upgrade is complete, the bucket's index lacks the segments of the first release.
      const [prefix, limit] = survey?.finished
        ? [Index.segmentsIn(bucketId), MARKED_PAGE]
        : [Segments.prefix, READ_PAGE];
      const page = await db.scan(prefix, { after: recode.afterSegment, limit });
      const ids = page
        .filter(({ value }) => survey?.finished || isIn(Segments.codec.decode(value), bucketId))
        .map(({ id }) => id)
        .slice(0, MARKED_PAGE);
      const segments = await Promise.all(ids.map((id) => tx.peek(Segments, id)));
      // After the segments, so that it has every borrower that still exists.
      const buckets = segments.some((it) => it?.borrowers.length) ? await db.all(Buckets) : [];
      const mark = (segment: Segment): Segment => ({
        ...withLiveBorrowers(segment, buckets),
        ...(mayRecode(segment, { bucketId, code: recode.code }, buckets) && {
          wantedCode: recode.code,
        }),
      });
      await reviewSegments(tx, ids, roster, mark);
      const afterSegment = ids.length === MARKED_PAGE ? ids.at(-1) : page.at(-1)?.id;
      tx.put(Recodes, bucketId, afterSegment ? { ...recode, afterSegment } : undefined);
    });
    return 0;
  };
}

function isIn({ bucketId, borrowers }: Segment, wanted: string): boolean {
  return bucketId === wanted || borrowers.includes(wanted);
}
