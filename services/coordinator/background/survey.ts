import type { Context } from "../context.js";
import { Review } from "../policy/review.js";
import { domainSignature } from "../policy/survey.js";
import { reviewSegments } from "../state/segments.js";
import { Buckets, Segments, Survey } from "../state/tables.js";
import type { Duty } from "./duties.js";

const EVERY_MS = 1000;
/** In one step, the most segments that are read, and the most that are changed. */
const READ_PAGE = 512;
const CHANGED_PAGE = 16;

/** Reviews every segment after the failure domains have changed, with its place in the metadata. */
export function surveySegments({ db }: Context): Duty {
  return async ({ roster }) => {
    const signature = domainSignature(roster, await db.all(Buckets));
    const finished = await db.transact(
      async (tx) => {
        const stored = await tx.get(Survey);
        const survey = stored?.signature === signature ? stored : undefined;
        if (survey?.finished) return true;
        const page = await db.scan(Segments.prefix, {
          after: survey?.afterSegment,
          limit: READ_PAGE,
        });
        const ids = page
          .map(({ value }) => Segments.codec.decode(value))
          .filter((s) => s.seal && !s.retired && s.crowded !== new Review(s, roster).crowded)
          .map(({ id }) => id)
          .slice(0, CHANGED_PAGE);
        await reviewSegments(tx, ids, roster);
        const afterSegment = (ids.length === CHANGED_PAGE ? ids.at(-1) : page.at(-1)?.id) ?? "";
        tx.put(Survey, "", { signature, afterSegment, finished: page.length === 0 });
        return page.length === 0;
      },
      { skipIfUnchanged: true },
    );
    return finished ? EVERY_MS : 0;
  };
}
