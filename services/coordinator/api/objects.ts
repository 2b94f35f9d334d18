/** Finding, replacing and deleting objects. */

import { hasRight, requireRight } from "../../../packages/credentials/index.js";
import { hasErrorCode, RegrowError, requireArgument } from "../../../packages/errors/index.js";
import {
  checkChunkRef,
  checkId,
  checkKey,
  conditionFailed,
  objectName,
  type wire,
} from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import { keepUnfolded, mayBeFolded, unfold } from "../state/folding.js";
import { retire, reviewSegments } from "../state/segments.js";
import { Buckets, Objects, Tombstones } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { enter, existing } from "./buckets.js";
import { complain } from "./complaints.js";
import { locate } from "./locating.js";

const MAX_LOOKUPS = 3;
const MAX_DAMAGE_REPORTS = 256;
/** Reports are applied this many at a time, so that a batch stays within the store's limits. */
const REPORTS_PER_BATCH = 16;

export async function getObject(
  context: Context,
  request: wire.GetObjectRequest,
  call: CallContext,
): Promise<wire.GetObjectResponseInput> {
  const { bucket, key, start, end, readsSlices } = request;
  const { roster } = await enter(context, call, "READ", bucket);
  for (let attempt = 1; ; attempt++) {
    const object = await findObject(context, request);
    if (!object) {
      existing(await context.db.get(Buckets, bucket), bucket);
      throw new RegrowError("NO_SUCH_KEY", `there is no object ${objectName(bucket, key)}`);
    }
    const { contentId, size } = object;
    const wanted = { bucket, key, contentId, start, end: Math.min(end, size), readsSlices };
    try {
      const located = await locate(context, wanted, roster, object);
      const [graceMs, shareable] = [context.timing.gcGraceMs, context.db.upgraded];
      return { object: { key, ...object }, located, graceMs, shareable };
    } catch (error) {
      // That version has just been reclaimed, but the key may well have another.
      if (!hasErrorCode(error, "NO_SUCH_KEY")) throw error;
      if (attempt === MAX_LOOKUPS)
        throw new RegrowError("UNAVAILABLE", `${objectName(bucket, key)} keeps changing`);
    }
  }
}

/** A client of the first release reads no slices, and goes on to ask for the content by its id alone. */
async function findObject(
  { db }: Context,
  { bucket, key, readsSlices }: wire.GetObjectRequest,
): Promise<wire.ObjectRecord | undefined> {
  const id = `${bucket}/${checkKey(key)}`;
  const object = await db.get(Objects, id);
  if (!object || readsSlices || !(await mayBeFolded(db, object))) return object;
  return db.transact(async (tx) => {
    const current = await tx.get(Objects, id);
    if (current) await keepUnfolded(tx, bucket, key, current);
    return current && { ...current, folded: null };
  });
}

export async function locateSegments(
  context: Context,
  request: wire.LocateSegmentsRequest,
  call: CallContext,
): Promise<wire.LocateSegmentsResponseInput> {
  // A node that serves a stand-in knows only the content.
  const anyBucket = request.bucket === "" && call.principal.kind === "service";
  const { roster } = await (anyBucket
    ? context.views.trusted("read")
    : enter(context, call, "READ", request.bucket));
  checkId("content", request.contentId);
  if (request.key) checkKey(request.key);
  return locate(context, request, roster);
}

export async function extendRead(
  context: Context,
  { bucket, contentId }: wire.ContentRequest,
  call: CallContext,
): Promise<wire.Empty> {
  await enter(context, call, "READ", bucket);
  await context.db.transact(
    async (tx) => {
      const tombstone = await tx.get(Tombstones, checkId("content", contentId));
      if (tombstone?.bucket !== bucket || tombstone.stage !== "GRACE") return;
      tx.put(Tombstones, contentId, {
        ...tombstone,
        dueAtMs: Date.now() + context.timing.gcGraceMs,
      });
    },
    { skipIfUnchanged: true },
  );
  return {};
}

export async function replaceObject(
  context: Context,
  tx: Transaction,
  { bucket, key, condition }: Pick<wire.CommitObjectRequest, "bucket" | "key" | "condition">,
  object: wire.ObjectRecord,
): Promise<void> {
  const previous = await tx.get(Objects, `${bucket}/${key}`);
  if (
    (condition?.ifAbsent && previous) ||
    (condition?.ifContentId && condition.ifContentId !== previous?.contentId)
  ) {
    throw conditionFailed(bucket, key);
  }
  if (previous) retireObject(context, tx, { bucket, key }, previous, false);
  tx.put(Objects, `${bucket}/${key}`, object);
}

function retireObject(
  { timing }: Context,
  tx: Transaction,
  { bucket, key }: { bucket: string; key: string },
  object: wire.ObjectRecord,
  unwanted: boolean,
): void {
  unfold(tx, key, object);
  const dueAtMs = Date.now() + timing.gcGraceMs;
  retire(tx, object.contentId, { bucket, dueAtMs, wasCommitted: true }, unwanted);
}

export async function deleteObject(
  context: Context,
  { bucket, key, contentId }: wire.DeleteObjectRequest,
  call: CallContext,
): Promise<wire.Empty> {
  await enter(context, call, "WRITE", bucket);
  const id = `${bucket}/${checkKey(key)}`;
  await context.db.transact(async (tx) => {
    const object = await tx.get(Objects, id);
    if (object?.contentId !== contentId) return;
    tx.delete(Objects, id);
    retireObject(context, tx, { bucket, key }, object, true);
  });
  return {};
}

/** A report only marks a chunk. It is deleted when a verified replacement is committed. */
export async function reportDamage(
  context: Context,
  { damage, failedNodes, bucket }: wire.ReportDamageRequest,
  { principal, requestId }: CallContext,
): Promise<wire.Empty> {
  const { db, views, log } = context;
  if (principal.kind === "ticket") requireRight(principal, "READ", "*");
  if (failedNodes.length > 0) requireRight(principal, "READ", bucket);
  requireArgument(
    damage.length <= MAX_DAMAGE_REPORTS,
    `report at most ${MAX_DAMAGE_REPORTS} chunks`,
  );
  const view = await views.trusted();
  const { roster } = view;
  await complain(context, view, failedNodes);
  const reasons = new Map(
    damage.map(({ chunk, reason }) => [checkChunkRef(chunk).placementId, reason]),
  );
  const ids = damage.map(({ chunk }) => checkChunkRef(chunk).segmentId);
  const mark = (segment: Segment): Segment => {
    if (!hasRight(principal, "READ", segment.bucket)) requireRight(principal, "READ", "*");
    return markDamaged(segment, [...reasons.keys()]);
  };
  while (ids.length > 0) {
    const some = ids.splice(0, REPORTS_PER_BATCH);
    for (const { id, chunks } of await db.transact((tx) =>
      reviewSegments(tx, some, roster, mark),
    )) {
      for (const { id: placementId, index, nodeId } of chunks) {
        const reason = reasons.get(placementId)?.slice(0, 200);
        if (reason !== undefined)
          log.warn({ requestId, segment: id, index, nodeId, reason }, "chunk damaged");
      }
    }
  }
  return {};
}

export function markDamaged(segment: Segment, placementIds: readonly string[]): Segment {
  const chunks = segment.chunks.map((placement) =>
    placementIds.includes(placement.id) ? { ...placement, damaged: true } : placement,
  );
  return { ...segment, chunks };
}
