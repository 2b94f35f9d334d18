/**
 * Walks over segments, a page at a time, with the place kept in the metadata. None of these recurs:
 * two follow an upgrade, and one a change to the failure domains.
 */
import { mayContinue } from "../../../packages/metadata/index.js";
import { isPackable, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import { Review } from "../policy/review.js";
import { domainSignature, NOT_PACKING, relabelledBetween } from "../policy/survey.js";
import type { Database } from "../state/database.js";
import { segmentsOn } from "../state/node-segments.js";
import { addLone } from "../state/packs.js";
import { reviewSegments } from "../state/segments.js";
import type { Table } from "../state/table.js";
import {
  Buckets,
  Extents,
  Index,
  IndexSurvey,
  PackSurvey,
  Packs,
  Segments,
  Survey,
  Uploads,
} from "../state/tables.js";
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
  /** If it gives nodes, the walk is over their segments alone. */
  nodesBetween?(earlierSignature: string, signature: string): string[] | undefined;
  wants(segment: Segment): boolean;
  visit(tx: Transaction, segments: readonly Segment[]): Promise<unknown>;
}

interface Page {
  readonly segments: readonly Segment[];
  /** Empty after the last. */
  readonly next: string;
}

const isLive = ({ seal, retired }: Segment): boolean => seal !== null && !retired;

/** Reviews the segments that a change to the failure domains may have crowded. */
export function surveyDomains({ db }: Context): Duty {
  return async ({ roster }) => {
    const signature = domainSignature(roster, await db.all(Buckets));
    return step(db, {
      table: Survey,
      signature,
      nodesBetween: relabelledBetween,
      perStep: REVIEWED_PAGE,
      wants: (segment) =>
        isLive(segment) && segment.crowded !== new Review(segment, roster).crowded,
      visit: (tx, segments) =>
        reviewSegments(
          tx,
          segments.map(({ id }) => id),
          roster,
        ),
    });
  };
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
        wants: (segment) =>
          isLive(segment) && segment.key !== "" && isPackable(segment.layout.dataBytes),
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
  if (!segment || pack || upload || segment.borrowers.length > 0) return;
  const extents = await db.scan(`${Extents.prefix}${segment.contentId}/`, { limit: 2 });
  const sole = extents.length === 1 && Extents.codec.decode(extents[0].value).offset === 0;
  if (sole) addLone(tx, timing, segment);
}

/** Gives the segments of the first release the index entries that it did not write. */
export function surveyIndexes({ db }: Context): Duty {
  return async () => {
    if (!db.upgraded) return EVERY_MS;
    return step(db, {
      table: IndexSurvey,
      signature: "",
      perStep: READ_PAGE,
      wants: ({ indexedByGroup }) => !indexedByGroup,
      visit: (tx, segments) =>
        Promise.all(
          segments.map(({ id, bucketId }) => tx.reindex(Segments, id, Index.segmentsIn(bucketId))),
        ),
    });
  };
}

async function step(db: Database, walk: Walk): Promise<number> {
  const { table, signature, perStep } = walk;
  const finished = await db.transact(
    async (tx) => {
      const stored = await tx.get(table);
      const survey = stored?.signature === signature ? stored : undefined;
      if (survey?.finished) return true;
      const earlierSignature = survey?.earlierSignature ?? lastCovered(stored, walk);
      const [cursor, nodeIds] = [
        survey?.afterSegment ?? "",
        walk.nodesBetween?.(earlierSignature, signature),
      ];
      const page = await (nodeIds
        ? pageOfNodes(db, nodeIds, cursor, perStep)
        : pageOfAll(db, cursor));
      const segments = page.segments.filter((segment) => walk.wants(segment)).slice(0, perStep);
      await walk.visit(tx, segments);
      const next = !nodeIds && segments.length === perStep ? segments[perStep - 1].id : page.next;
      tx.put(table, "", { signature, earlierSignature, afterSegment: next, finished: next === "" });
      return next === "";
    },
    { skipIfUnchanged: true },
  );
  return finished ? EVERY_MS : 0;
}

/** The signature for which every segment was right before this walk. Empty if there is none. */
function lastCovered(stored: wire.SurveyRecord | undefined, { nodesBetween }: Walk): string {
  if (!stored || stored.finished) return stored?.signature ?? "";
  // A walk over all segments that was cut short has left them of two kinds.
  return nodesBetween?.(stored.earlierSignature, stored.signature) ? stored.earlierSignature : "";
}

async function pageOfAll(db: Database, after: string): Promise<Page> {
  const page = await db.scan(Segments.prefix, { after, limit: READ_PAGE });
  const segments = page.map(({ value }) => Segments.codec.decode(value));
  return { segments, next: mayContinue(page, READ_PAGE) ? page[page.length - 1].id : "" };
}

/** The cursor is a node's place in the list, a space, and a cursor among that node's segments. */
async function pageOfNodes(
  db: Database,
  nodeIds: readonly string[],
  cursor: string,
  limit: number,
): Promise<Page> {
  const [place, own = ""] = cursor.split(" ");
  const at = Number(place);
  if (at >= nodeIds.length) return { segments: [], next: "" };
  const { ids, next } = await segmentsOn(db, nodeIds[at], own, limit);
  const segments = (await db.getMany(Segments, ids)).filter((segment) => segment !== undefined);
  return { segments, next: next ? `${at} ${next}` : String(at + 1) };
}
