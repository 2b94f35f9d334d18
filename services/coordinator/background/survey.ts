/** Walks over every segment, a page at a time, with the place kept in the metadata. */
import { isPackable, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import { Review } from "../policy/review.js";
import { domainSignature, NOT_PACKING } from "../policy/survey.js";
import type { Database } from "../state/database.js";
import { addLone } from "../state/packs.js";
import { reviewSegments } from "../state/segments.js";
import type { Table } from "../state/table.js";
import { Buckets, Extents, PackSurvey, Packs, Segments, Survey, Uploads } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import type { Duty } from "./duties.js";

const EVERY_MS = 1000;
/** In one step, the most segments that are read, reviewed, and marked for packing. */
const READ_PAGE = 512;
const REVIEWED_PAGE = 16;
const MARKED_PAGE = 128;

interface Walk {
  readonly table: Table<wire.SurveyRecord>;
  readonly signature: string;
  readonly perStep: number;
  wants(segment: Segment): boolean;
  visit(tx: Transaction, segments: readonly Segment[]): Promise<unknown>;
}

/** Reviews every segment after the failure domains have changed. */
export function surveyDomains({ db }: Context): Duty {
  return async ({ roster }) =>
    step(db, {
      table: Survey,
      signature: domainSignature(roster, await db.all(Buckets)),
      perStep: REVIEWED_PAGE,
      wants: (segment) => segment.crowded !== new Review(segment, roster).crowded,
      visit: (tx, segments) =>
        reviewSegments(
          tx,
          segments.map(({ id }) => id),
          roster,
        ),
    });
}

/** Finds the small objects that were stored by the first release, or while packing was off. */
export function surveySmallSegments(context: Context): Duty {
  const { db, packing } = context;
  return async () => {
    if (packing && db.upgraded) {
      return step(db, {
        table: PackSurvey,
        signature: "",
        perStep: MARKED_PAGE,
        wants: ({ key, layout }) => key !== "" && isPackable(layout.dataBytes),
        visit: (tx, segments) => Promise.all(segments.map((each) => markIfLone(context, tx, each))),
      });
    }
    await db.transact(
      async (tx) => {
        await tx.peek(PackSurvey);
        const off = PackSurvey.codec.create({ signature: NOT_PACKING });
        tx.put(PackSurvey, "", db.upgraded ? off : undefined);
      },
      { skipIfUnchanged: true },
    );
    return 10 * EVERY_MS;
  };
}

async function markIfLone({ db, timing }: Context, tx: Transaction, found: Segment): Promise<void> {
  const [segment, pack, upload] = await Promise.all([
    tx.get(Segments, found.id),
    tx.get(Packs, found.id),
    tx.get(Uploads, found.contentId),
  ]);
  if (!segment || pack || upload) return;
  const extents = await db.scan(`${Extents.prefix}${segment.contentId}/`, { limit: 2 });
  const sole = extents.length === 1 && Extents.codec.decode(extents[0].value).offset === 0;
  if (sole) addLone(tx, timing, segment);
}

async function step(db: Database, walk: Walk): Promise<number> {
  const { table, signature, perStep } = walk;
  const finished = await db.transact(
    async (tx) => {
      const stored = await tx.get(table);
      const survey = stored?.signature === signature ? stored : undefined;
      if (survey?.finished) return true;
      const page = await db.scan(Segments.prefix, {
        after: survey?.afterSegment,
        limit: READ_PAGE,
      });
      const segments = page
        .map(({ value }) => Segments.codec.decode(value))
        .filter((segment) => segment.seal && !segment.retired && walk.wants(segment))
        .slice(0, perStep);
      await walk.visit(tx, segments);
      const afterSegment = (segments.length === perStep ? segments : page).at(-1)?.id ?? "";
      tx.put(table, "", { signature, afterSegment, finished: page.length === 0 });
      return page.length === 0;
    },
    { skipIfUnchanged: true },
  );
  return finished ? EVERY_MS : 0;
}
