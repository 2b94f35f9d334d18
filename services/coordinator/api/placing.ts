/** The first half of a put: reserving nodes for each segment's chunks. */

import { chooseSegmentLayout, Geometry } from "../../../packages/chunk/index.js";
import { range, resolveCode } from "../../../packages/codes/index.js";
import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import {
  checkId,
  checkKey,
  isPackable,
  MAX_SEGMENT_BYTES,
  quote,
  type wire,
} from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import { arrange } from "../policy/arrangement.js";
import { drawGroup, groupOf, nodesOfGroup, preferenceOf } from "../policy/groups.js";
import { PIECE_BUCKET, PIECE_GROUPS } from "../policy/pieces.js";
import { chooseNodes, crowdingWith, explainShortage, hasRoom } from "../policy/placement.js";
import type { Segment } from "../policy/records.js";
import { indexesOf, placesOf } from "../policy/review.js";
import type { Member, Roster } from "../policy/roster.js";
import { GROWS } from "../state/database.js";
import { newPlacement, saveSegment } from "../state/segments.js";
import {
  Buckets,
  Extents,
  extentId,
  Objects,
  Segments,
  Tombstones,
  Uploads,
} from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { addressesOf } from "./addresses.js";
import { enterPut } from "./authorizing.js";
import { complain } from "./complaints.js";
import { abandoned, claimContentId, claimEmptyContent, MAX_OBJECT_BYTES } from "./contents.js";
import { requireMayBePlain } from "./encrypting.js";
import { existing } from "./existing.js";
import { SpaceClaim } from "./quotas.js";
import { PACKING_OFF, whyNoPacks } from "./upgrade.js";

const MAX_SPARES_COUNTED = 16;

export async function placeSegment(
  context: Context,
  request: wire.PlaceSegmentRequest,
  call: CallContext,
): Promise<wire.SegmentTargetsInput> {
  const { bucket: name, key, contentId, segmentId: id, offset, dataBytes } = request;
  const entered = await enterPut(context, call, name, request.pack ? undefined : key);
  const { roster } = entered;
  const repacking = request.repacking && call.principal.kind === "service";
  if (!request.pack) checkKey(key);
  else {
    requireArgument(key === "" && offset === 0, "a pack is one segment, and has no key");
    // Agents rewrite the packs that exist even when no new objects are to be packed.
    let refusal = context.packing || repacking ? whyNoPacks(context, roster) : PACKING_OFF;
    // One put that the policy refused would fail all the others.
    if (!entered.allows({ action: "PutObject", existing: null }))
      refusal ||= "the bucket's policy has to judge each of this caller's puts by itself";
    if (refusal) throw new RegrowError("PRECONDITION_FAILED", refusal);
  }
  checkId("content", contentId);
  checkId("segment", id);
  requireArgument(
    dataBytes >= 1 && dataBytes <= MAX_SEGMENT_BYTES,
    `a segment has 1 to ${MAX_SEGMENT_BYTES} bytes`,
  );
  requireArgument(offset + dataBytes <= MAX_OBJECT_BYTES, "an object has at most 5 TiB");
  const claim = new SpaceClaim(context);
  const placing = context.db.transact(async (tx) => {
    const [found, repeated] = await Promise.all([
      tx.get(Buckets, name),
      tx.get(Segments, id),
      request.idSeed && tx.peek(Objects, `${name}/${key}`),
      tx.get(Uploads, contentId),
      tx.get(Tombstones, contentId),
    ]);
    const bucket = existing(found, name);
    if (repeated) return openSegment(tx, name, id);
    if (offset === 0 && !request.encryptionSettled && !repacking) requireMayBePlain(bucket);
    // Rewriting packs is how a bucket that is at its quota gets space back.
    const claimedBytes = repacking ? 0 : await claim.take(bucket, dataBytes);
    return addSegment(context, tx, bucket, request, roster, claimedBytes);
  }, GROWS);
  return targetsOf(context, await placing.finally(() => claim.release()), roster, []);
}

/** Begins or extends an upload, and reserves the nodes of its next segment. */
export async function addSegment(
  { timing }: Context,
  tx: Transaction,
  {
    id: bucketId,
    name: bucket,
    code,
    failureDomain,
  }: Omit<wire.BucketRecord, "createdAtMs" | "rules" | "quotaBytes">,
  request: Omit<wire.PlaceSegmentRequest, "bucket" | "encryptionSettled" | "repacking">,
  roster: Roster,
  claimedBytes = 0,
): Promise<Segment> {
  const { key, contentId, segmentId: id, offset, dataBytes, idSeed } = request;
  const upload = await tx.get(Uploads, contentId);
  if (upload ? upload.bucketId !== bucketId : offset > 0) throw abandoned();
  if (upload && request.pack) throw abandoned();
  if (!upload) await claimContentId(tx, contentId, { bucket, key, idSeed });
  requireArgument(offset === (upload?.placedBytes ?? 0), "segments must be placed in order");
  tx.put(Uploads, contentId, {
    bucketId,
    bucket,
    key: upload?.key ?? key,
    expiresAtMs: Date.now() + timing.uploadLeaseMs,
    placedBytes: offset + dataBytes,
    openSegments: (upload?.openSegments ?? 0) + 1,
  });
  const small = !upload && key !== "" && offset === 0 && isPackable(dataBytes);
  const foldable = tx.upgraded && idSeed !== "" && small;
  const extent = Extents.codec.create({ segmentId: id, offset, foldable });
  tx.put(Extents, extentId(contentId, offset + dataBytes), extent);
  const layout = chooseSegmentLayout(resolveCode(code), dataBytes);
  const most = bucketId === PIECE_BUCKET.id ? PIECE_GROUPS : undefined;
  const group = drawGroup(roster, resolveCode(layout.code), failureDomain, Math.random, most);
  const segment = Segments.codec.create({
    ...{ id, contentId, bucketId, bucket, key, layout, failureDomain, group, claimedBytes },
    // A coordinator of the first release looks only under the nodes.
    indexedByGroup: tx.upgraded,
  });
  const placed = reserve(segment, roster, request.doubtfulNodes, []);
  saveSegment(tx, id, placed);
  return placed;
}

/** A commit needs an open upload, so that a repeat of it, however late, cannot take effect again. */
export async function openEmptyUpload(
  context: Context,
  { bucket, key, contentId }: wire.PlaceSegmentRequest,
  call: CallContext,
): Promise<wire.Empty> {
  await enterPut(context, call, bucket, key);
  checkKey(key);
  await context.db.transact(async (tx) => {
    const [found, upload] = await Promise.all([
      tx.get(Buckets, bucket),
      tx.get(Uploads, checkId("content", contentId)),
    ]);
    const bucketId = existing(found, bucket).id;
    if (upload?.bucketId === bucketId) return;
    await claimEmptyContent(tx, contentId);
    const expiresAtMs = Date.now() + context.timing.uploadLeaseMs;
    tx.put(Uploads, contentId, {
      bucketId,
      bucket,
      key,
      expiresAtMs,
      placedBytes: 0,
      openSegments: 0,
    });
  }, GROWS);
  return {};
}

export async function replaceChunks(
  context: Context,
  { bucket, segmentId, failedPlacements, failedNodes }: wire.ReplaceChunksRequest,
  call: CallContext,
): Promise<wire.SegmentTargetsInput> {
  const { view } = await enterPut(context, call, bucket);
  const { roster } = view;
  await complain(context, view, failedNodes);
  const segment = await context.db.transact(async (tx) => {
    const open = await openSegment(tx, bucket, segmentId);
    const reserved = open.reserved.filter(({ id }) => !failedPlacements.includes(id));
    const placed = reserve({ ...open, reserved }, roster, [], failedNodes);
    saveSegment(tx, segmentId, placed);
    return placed;
  });
  return targetsOf(context, segment, roster, failedNodes);
}

/** A segment of this bucket whose put is still under way, and which is not yet committed. */
export async function openSegment(tx: Transaction, bucket: string, id: string): Promise<Segment> {
  const segment = await tx.get(Segments, checkId("segment", id));
  if (segment?.bucket !== bucket || segment.seal) throw abandoned();
  if (!(await tx.get(Uploads, segment.contentId))) throw abandoned();
  return segment;
}

/** Fills the places that are empty, as far as there are nodes. */
function reserve(segment: Segment, roster: Roster, doubtful: string[], failed: string[]): Segment {
  const geometry = new Geometry(segment.layout);
  const { code } = geometry;
  const taken = indexesOf(segment.reserved);
  const empty = range(code.n).filter((index) => !taken.includes(index));
  const bytes = Math.max(0, ...empty.map((index) => geometry.chunkBytes(index)));
  const isFit = (node: Member): boolean => hasRoom(node, bytes) && !failed.includes(node.id);
  const isSound = ({ id, liveness }: Member): boolean =>
    liveness === "up" && !doubtful.includes(id);
  let places: readonly (Member | undefined)[] = nodesOfGroup(roster, code, segment);
  // Only a put that has to go round a node looks at all the others.
  if (taken.length > 0 || !places.every((node) => node && isFit(node) && isSound(node))) {
    const pool = roster.members.filter(isFit);
    places = choosePlaces(segment, empty, [pool.filter(isSound), pool], roster);
  }
  const added = empty.flatMap((index) =>
    places[index] ? [newPlacement(index, places[index].id)] : [],
  );
  const reserved = [...segment.reserved, ...added];
  requireSafe(segment, reserved, roster, failed);
  return { ...segment, reserved };
}

/** By chunk index, the nodes that the segment has, and others from the pools for its `empty` places. */
function choosePlaces(
  segment: Segment,
  empty: readonly number[],
  pools: readonly Member[][],
  roster: Roster,
): readonly (Member | undefined)[] {
  const code = resolveCode(segment.layout.code);
  const spread = { failureDomain: segment.failureDomain, tolerance: code.tolerance };
  const prefer = preferenceOf(roster, groupOf(roster, code, segment));
  const nodes = chooseNodes(empty.length, pools, roster.holders(segment.reserved), spread, prefer);
  const filled = empty.slice(0, nodes.length);
  const places = placesOf(code, segment.reserved, roster);
  for (const [i, index] of filled.entries()) places[index] = nodes[i];
  return arrange(code, places, filled);
}

/** A put may be short of chunks only if it would survive one more loss. */
export function requireSafe(
  { bucket, layout, failureDomain }: Segment,
  placements: readonly wire.Placement[],
  roster: Roster,
  failed: readonly string[],
): void {
  const code = resolveCode(layout.code);
  const live = placements.filter(({ nodeId }) => roster.liveness(nodeId) !== "dead");
  if (code.margin(indexesOf(live)) >= 1) return;
  const least = code.n - code.tolerance + 1;
  const spread = { failureDomain, tolerance: code.tolerance };
  const why = explainShortage(roster, roster.holders(live), spread, failed);
  const usable =
    live
      .map(({ nodeId }) => nodeId)
      .slice(0, 16)
      .join(", ") || "none";
  throw new RegrowError(
    "NOT_ENOUGH_NODES",
    `a put into bucket ${quote(bucket)} needs ${code.n} nodes, or at the least ${least}, and has ${live.length} (${usable}): ${why}`,
  );
}

function targetsOf(
  context: Context,
  { id, layout, reserved, failureDomain }: Segment,
  roster: Roster,
  failed: readonly string[],
): wire.SegmentTargetsInput {
  const crowding = crowdingWith(roster.holders(reserved), { failureDomain, tolerance: 1 });
  const isSpare = (node: Member): boolean =>
    node.liveness === "up" &&
    hasRoom(node, 0) &&
    !failed.includes(node.id) &&
    crowding(node) < Infinity;
  let spareNodes = 0;
  for (const node of roster.members) {
    if (isSpare(node) && ++spareNodes === MAX_SPARES_COUNTED) break;
  }
  return {
    layout,
    chunks: addressesOf(context, roster, id, reserved, "write"),
    spareNodes,
    leaseMs: context.timing.uploadLeaseMs,
  };
}
