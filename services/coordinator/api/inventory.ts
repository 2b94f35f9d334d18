/** Lets a node compare its disk with the metadata, in both directions. */

import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import {
  checkChunkRef,
  checkId,
  LAST_SEGMENT_ID,
  type wire,
} from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import { cursorAfter, isGroupCursor, segmentsOn } from "../state/node-segments.js";
import { deletionId, placementsOf, refOf } from "../state/segments.js";
import { Deletions, Nodes, Segments } from "../state/tables.js";
import { hasSeenMore } from "./membership.js";

const PAGE = 256;

export function listPlacements(
  context: Context,
  request: wire.ListPlacementsRequest,
): Promise<wire.ListPlacementsResponseInput> {
  return fromOwnMetadata(context, request.nodeId, () => placementsOn(context, request));
}

export function findStrays(
  context: Context,
  request: wire.NodeChunks,
): Promise<wire.NodeChunksInput> {
  return fromOwnMetadata(context, request.nodeId, () => straysAmong(context, request));
}

/** A store that has just been emptied or rolled back would make every chunk look like a stray. */
async function fromOwnMetadata<T>(
  { db, views }: Context,
  nodeId: string,
  read: () => Promise<T>,
): Promise<T> {
  const { cluster, roster } = await views.trusted();
  if (!roster.get(checkId("node", nodeId))) {
    throw new RegrowError("NOT_FOUND", `node ${nodeId} has not reported to this metadata`);
  }
  const result = await read();
  await db.barrier();
  if (db.cluster.id === cluster.id && db.cluster.epoch === cluster.epoch) return result;
  throw new RegrowError("UNAVAILABLE", "the metadata was replaced during the call");
}

async function placementsOn(
  { db }: Context,
  { nodeId, afterSegment, pageCursor }: wire.ListPlacementsRequest,
): Promise<wire.ListPlacementsResponseInput> {
  // An agent asks so to learn whether it is heard.
  if (afterSegment === LAST_SEGMENT_ID) return {};
  const cursor =
    afterSegment === "" || isGroupCursor(afterSegment)
      ? afterSegment
      : await cursorAfter(db, checkId("segment", afterSegment), pageCursor);
  const { ids, next } = await segmentsOn(db, nodeId, cursor, PAGE);
  const chunks = (await db.getMany(Segments, ids)).flatMap((segment) =>
    (segment?.chunks ?? [])
      .filter((placement) => placement.nodeId === nodeId)
      .map((placement) => ({
        chunk: refOf(segment?.id ?? "", placement),
        root: segment?.seal?.root,
        codeState: placement.codeState,
        digest: placement.digest,
      })),
  );
  return { chunks, next };
}

async function straysAmong(
  { db }: Context,
  { nodeId, chunks, membership }: wire.NodeChunks,
): Promise<wire.NodeChunksInput> {
  requireArgument(chunks.length <= PAGE, `ask about at most ${PAGE} chunks`);
  // A placement goes from its segment to a deletion, so reading in that order cannot miss one.
  const segments = await db.getMany(
    Segments,
    chunks.map((chunk) => checkChunkRef(chunk).segmentId),
  );
  const unplaced = chunks.filter(
    ({ placementId }, i) => !placementsOf(segments[i]).some(({ id }) => id === placementId),
  );
  const deletions = await db.getMany(
    Deletions,
    unplaced.map((chunk) => deletionId(nodeId, chunk)),
  );
  // A store that was rolled back a moment ago may not be fenced yet.
  if (membership && hasSeenMore(membership, db.cluster.epoch, await db.get(Nodes, nodeId))) {
    throw new RegrowError("UNAVAILABLE", `the metadata is older than what node ${nodeId} has seen`);
  }
  return { nodeId, chunks: unplaced.filter((_, i) => !deletions[i]) };
}
