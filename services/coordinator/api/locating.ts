import { LRUCache } from "lru-cache";
import { standInFor } from "../../../packages/chunk/index.js";
import { TICKET_LIFE_MS } from "../../../packages/credentials/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import { STAND_IN_PLACEMENT, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import type { Roster } from "../policy/roster.js";
import type { Database } from "../state/database.js";
import { foldedExtent } from "../state/folding.js";
import { newPlacement } from "../state/segments.js";
import { sortable } from "../state/table.js";
import { Extents, Manifests, Objects, Segments } from "../state/tables.js";
import { addressesOf } from "./addresses.js";
import { knowsPacks } from "./upgrade.js";

const SEGMENTS_PER_PAGE = 16;
const CACHED_PARTS = 200_000;
/** Between two reads, packing may fold an extent or drop a segment. */
const MAX_TRIES = 4;

interface Extent extends wire.ExtentRecord {
  readonly contentId: string;
}

/** A manifest never changes, and a large one is read for every page of its object. */
const manifests = new LRUCache<string, wire.ManifestRecord>({
  maxSize: CACHED_PARTS,
  sizeCalculation: ({ parts }) => 1 + parts.length,
  ttl: 60_000,
});

export async function manifestOf(
  db: Database,
  contentId: string,
): Promise<wire.ManifestRecord | undefined> {
  const manifest = manifests.get(contentId) ?? (await db.get(Manifests, contentId));
  if (manifest && !manifests.has(contentId)) manifests.set(contentId, manifest);
  return manifest;
}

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
    const extents = folded
      ? [{ ...folded, contentId }]
      : await findExtents(db, contentId, start, end);
    const found = await db.getMany(
      Segments,
      extents.map(({ segmentId }) => segmentId),
    );
    if (!(extents[0]?.offset <= start)) continue;
    if (found.some((segment) => !segment?.seal || (bucket && segment.bucket !== bucket))) continue;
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

/** The content's own, or those of the content that it is a copy of, or those of its parts. */
async function findExtents(
  db: Database,
  contentId: string,
  start: number,
  end: number,
): Promise<Extent[]> {
  const own = await extentsOf(db, contentId, start, end);
  if (own[0]?.sourceId) return findExtents(db, own[0].sourceId, start, end);
  return own.length > 0 ? own : extentsOfParts(db, contentId, start, end);
}

async function extentsOf(
  db: Database,
  contentId: string,
  start: number,
  end: number,
): Promise<Extent[]> {
  const page = await db.scan(`${Extents.prefix}${contentId}/`, {
    after: sortable(start),
    limit: SEGMENTS_PER_PAGE,
  });
  return page
    .map(({ value }) => ({ ...Extents.codec.decode(value), contentId }))
    .filter(({ offset }) => offset < end);
}

/** With offsets in the whole object. */
async function extentsOfParts(
  db: Database,
  contentId: string,
  start: number,
  end: number,
): Promise<Extent[]> {
  const manifest = await manifestOf(db, contentId);
  const extents: Extent[] = [];
  let base = 0;
  for (const { contentId: partId, size } of manifest?.parts ?? []) {
    if (base >= end || extents.length >= SEGMENTS_PER_PAGE) break;
    if (size > 0 && base + size > start) {
      const found = await extentsOf(db, partId, Math.max(0, start - base), end - base);
      extents.push(...found.map((extent) => ({ ...extent, offset: base + extent.offset })));
    }
    base += size;
  }
  return extents;
}
