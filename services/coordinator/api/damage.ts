import { hasRight, requireRight } from "../../../packages/credentials/index.js";
import { requireArgument } from "../../../packages/errors/index.js";
import { checkChunkRef, type wire } from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import { reviewSegments } from "../state/segments.js";
import { Buckets } from "../state/tables.js";
import { complain } from "./complaints.js";

const MAX_DAMAGE_REPORTS = 256;
/** Reports are applied this many at a time, so that a batch stays within the store's limits. */
const REPORTS_PER_BATCH = 16;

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
  const isLimited = ids.length > 0 && !hasRight(principal, "READ", "*");
  const buckets = isLimited ? await db.all(Buckets) : [];
  const readable = buckets
    .filter(({ name }) => hasRight(principal, "READ", name))
    .map(({ id }) => id);
  const mark = (segment: Segment): Segment => {
    const borrows = segment.borrowers.some((id) => readable.includes(id));
    if (!borrows && !hasRight(principal, "READ", segment.bucket))
      requireRight(principal, "READ", "*");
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
