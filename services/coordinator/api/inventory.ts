/** Lets a node compare its disk with the metadata, in both directions. */

import { requireArgument } from "../../../packages/errors/index.js";
import { checkChunkRef, checkId, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import { deletionId, placementsOf, refOf } from "../state/segments.js";
import { Deletions, Index, Segments } from "../state/tables.js";

const PAGE = 256;

export async function listPlacements(
  { db, views }: Context,
  { nodeId, afterSegment }: wire.ListPlacementsRequest,
): Promise<wire.ListPlacementsResponseInput> {
  await views.trusted();
  const after = afterSegment && checkId("segment", afterSegment);
  const ids = await db.ids(Index.chunksOn(checkId("node", nodeId)), { after, limit: PAGE });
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
  return { chunks, next: ids.length === PAGE ? ids[PAGE - 1] : "" };
}

export async function findStrays(
  { db, views }: Context,
  { nodeId, chunks }: wire.NodeChunks,
): Promise<wire.NodeChunksInput> {
  await views.trusted();
  checkId("node", nodeId);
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
  return { nodeId, chunks: unplaced.filter((_, i) => !deletions[i]) };
}
