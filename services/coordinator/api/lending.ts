/**
 * A copy may share another bucket's segments if they are stored as its own bucket would store them.
 * Each such segment records the borrower, so that either bucket's recode finds it, and so that
 * neither bucket's administrator can weaken what the other relies on.
 */
import { chooseSegmentLayout } from "../../../packages/chunk/index.js";
import { resolveCode } from "../../../packages/codes/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Segment } from "../policy/records.js";
import type { Database } from "../state/database.js";
import { saveSegment } from "../state/segments.js";
import { Buckets, Packs, Segments } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { extentPages } from "./extents.js";

const MAX_BORROWERS = 8;
/** They are marked within one call. S3's largest copy has 640 segments of the gateway's size. */
const MAX_LENT_SEGMENTS = 1024;

/** The caller reads the bytes and stores them again. */
export function cannotShare(why: string): RegrowError {
  return new RegrowError("CONFLICT", `the source's bytes cannot be shared: ${why}`);
}

export async function lendSegments(
  db: Database,
  borrower: wire.BucketRecord,
  contentId: string,
  { start, end }: { start: number; end: number },
): Promise<void> {
  const pages: string[][] = [];
  let [count, reached] = [0, start];
  for await (const page of extentPages(db, contentId, start, end)) {
    count += page.length;
    if (count > MAX_LENT_SEGMENTS) throw cannotShare("it has too many segments");
    pages.push(page.map(({ segmentId }) => segmentId));
    reached = page[page.length - 1].end;
  }
  if (reached < end) throw cannotShare("it has just been packed or deleted");
  // A mark stays, so none is made for a copy that cannot share them all.
  for (const marks of [false, true]) {
    for (const ids of pages) {
      await db.transact((tx) => lendSome(db, tx, borrower, ids, marks), { skipIfUnchanged: true });
    }
  }
}

async function lendSome(
  db: Database,
  tx: Transaction,
  { name, id: bucketId }: wire.BucketRecord,
  ids: readonly string[],
  marks: boolean,
): Promise<void> {
  const [bucket, segments, packs] = await Promise.all([
    tx.get(Buckets, name),
    Promise.all(ids.map((id) => tx.get(Segments, id))),
    Promise.all(ids.map((id) => tx.get(Packs, id))),
  ]);
  // A ticket for a pack would let the borrower read other objects, and packing would drop the mark.
  if (packs.some(Boolean)) throw cannotShare("some of it is in a pack");
  for (const segment of segments) {
    if (!segment || bucket?.id !== bucketId || !isStoredAs(segment, bucket))
      throw cannotShare("it is stored under another code, or another failure domain");
    if ([segment.bucketId, ...segment.borrowers].includes(bucketId)) continue;
    const isFull = segment.borrowers.length >= MAX_BORROWERS;
    const { borrowers } = isFull ? withLiveBorrowers(segment, await db.all(Buckets)) : segment;
    if (borrowers.length >= MAX_BORROWERS) throw cannotShare("too many buckets share it");
    if (marks) saveSegment(tx, segment.id, { ...segment, borrowers: [...borrowers, bucketId] });
  }
}

function isStoredAs(segment: Segment, { code, failureDomain }: wire.BucketRecord): boolean {
  const { layout, wantedCode } = segment;
  return (
    segment.failureDomain === failureDomain &&
    (wantedCode || code) === code &&
    chooseSegmentLayout(resolveCode(code), layout.dataBytes).code === layout.code
  );
}

/** The segment without the borrowers that have been deleted. `buckets` are all that there are. */
export function withLiveBorrowers(
  segment: Segment,
  buckets: readonly wire.BucketRecord[],
): Segment {
  const borrowers = segment.borrowers.filter((id) => buckets.some((bucket) => bucket.id === id));
  return { ...segment, borrowers };
}

/**
 * Whether this bucket's recode may give the segment its code: if every bucket that shares it has that
 * code, or if it is the owner's and the code survives no fewer losses, in number or as a share.
 */
export function mayRecode(
  { bucketId, borrowers, layout, wantedCode }: Segment,
  { bucketId: asker, code }: { bucketId: string; code: string },
  buckets: readonly wire.BucketRecord[],
): boolean {
  const others = buckets.filter(
    ({ id }) => id !== asker && (id === bucketId || borrowers.includes(id)),
  );
  if (others.every((other) => other.code === code)) return true;
  const [before, after] = [resolveCode(wantedCode || layout.code), resolveCode(code)];
  const isNoWeaker =
    after.tolerance >= before.tolerance && after.tolerance * before.n >= before.tolerance * after.n;
  return asker === bucketId && isNoWeaker;
}
