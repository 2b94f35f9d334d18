import { standInFor } from "../../../packages/chunk/index.js";
import { TICKET_LIFE_MS } from "../../../packages/credentials/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import { STAND_IN_PLACEMENT, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import type { Roster } from "../policy/roster.js";
import { foldedExtent } from "../state/folding.js";
import { newPlacement } from "../state/segments.js";
import { Objects, Segments } from "../state/tables.js";
import { addressesOf } from "./addresses.js";
import { type Extent, findExtents } from "./extents.js";
import { knowsPacks } from "./upgrade.js";

/** Between two reads, packing may fold an extent or drop a segment. */
const MAX_TRIES = 4;

/** An empty bucket name matches any bucket. `known` is the key's record, if that has just been read. */
export async function locate(
  context: Context,
  { bucket, key, contentId, start, end, readsSlices }: wire.LocateSegmentsRequest,
  roster: Roster,
  known?: wire.ObjectRecord,
): Promise<wire.LocateSegmentsResponseInput> {
  if (start >= end) return {};
  const { db } = context;
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    let object = tries === 0 ? known : undefined;
    if (!object && bucket && key) object = await db.get(Objects, `${bucket}/${key}`);
    const folded = object?.contentId === contentId ? foldedExtent(object, key) : undefined;
    if (folded && start >= (folded.slice as wire.Slice).size) break;
    const extents: Extent[] = folded
      ? [{ ...folded, contentId, end }]
      : await findExtents(db, contentId, start, end);
    const found = await db.getMany(
      Segments,
      extents.map(({ segmentId }) => segmentId),
    );
    if (!(extents[0]?.offset >= 0 && extents[0].offset <= start)) continue;
    const isOwn = (segment: Segment | undefined, i: number): boolean =>
      !!segment?.seal && (!bucket || (extents[i].sharedWith || segment.bucket) === bucket);
    if (!found.every(isOwn)) continue;
    const segments = (found as Segment[]).map((segment, i) => {
      const { id, layout, seal, chunks } = segment;
      const { offset, slice } = extents[i];
      if (slice && !readsSlices) return standIn(context, extents[i], segment, roster);
      const addresses = addressesOf(context, roster, id, chunks, "read");
      return { id, offset, layout, seal: { root: seal?.root }, chunks: addresses, slice };
    });
    return { segments, ticketLifeMs: TICKET_LIFE_MS };
  }
  throw new RegrowError(
    "NO_SUCH_KEY",
    "the object was deleted or replaced, and its space reclaimed",
  );
}

/** Any node that knows packs can serve a stand-in. Those that hold the pack are tried first. */
function standIn(
  context: Context,
  { contentId: id, offset, slice }: Extent,
  pack: Segment,
  roster: Roster,
): wire.LocatedSegmentInput {
  const { geometry, root } = standInFor(id, slice as wire.Slice);
  const holders = roster.holders(pack.chunks);
  // A reader asks the first, which differs from one member of the pack to the next.
  const turned = holders.slice(Number.parseInt(id.slice(0, 4), 16) % holders.length);
  const able = [...new Set([...turned, ...holders, ...roster.members])].filter(knowsPacks);
  const placements = ["up", "suspect"]
    .flatMap((liveness) => able.filter((node) => node.liveness === liveness))
    .slice(0, geometry.code.n)
    .map((node, index) => ({ ...newPlacement(index, node.id), id: STAND_IN_PLACEMENT }));
  const chunks = addressesOf(context, roster, id, placements, "read");
  return { id, offset, layout: geometry.layout, seal: { root }, chunks };
}
