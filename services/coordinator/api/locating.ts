import { LRUCache } from "lru-cache";
import { TICKET_LIFE_MS } from "../../../packages/credentials/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import type { Roster } from "../policy/roster.js";
import type { Database } from "../state/database.js";
import { sortable } from "../state/table.js";
import { Extents, Manifests, Segments } from "../state/tables.js";
import { addressesOf } from "./addresses.js";

const SEGMENTS_PER_PAGE = 16;
const CACHED_PARTS = 200_000;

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

export async function locate(
  context: Context,
  { bucket, contentId, start, end }: wire.LocateSegmentsRequest,
  roster: Roster,
): Promise<wire.LocateSegmentsResponseInput> {
  if (start >= end) return {};
  const { db } = context;
  const own = await extentsOf(db, contentId, start, end);
  const extents = own.length > 0 ? own : await extentsOfParts(db, contentId, start, end);
  const found = await db.getMany(
    Segments,
    extents.map(({ segmentId }) => segmentId),
  );
  if (!(extents[0]?.offset <= start) || found.some((s) => s?.bucket !== bucket || !s.seal)) {
    throw new RegrowError(
      "NO_SUCH_KEY",
      "the object was deleted or replaced, and its space reclaimed",
    );
  }
  const segments = (found as Segment[]).map(({ id, layout, seal, chunks }, i) => ({
    id,
    offset: extents[i].offset,
    layout,
    seal: { root: seal?.root },
    chunks: addressesOf(context, roster, id, chunks, "read"),
  }));
  return { segments, ticketLifeMs: TICKET_LIFE_MS };
}

async function extentsOf(
  db: Database,
  contentId: string,
  start: number,
  end: number,
): Promise<wire.ExtentRecord[]> {
  const page = await db.scan(`${Extents.prefix}${contentId}/`, {
    after: sortable(start),
    limit: SEGMENTS_PER_PAGE,
  });
  return page.map(({ value }) => Extents.codec.decode(value)).filter(({ offset }) => offset < end);
}

/** With offsets in the whole object. */
async function extentsOfParts(
  db: Database,
  contentId: string,
  start: number,
  end: number,
): Promise<wire.ExtentRecord[]> {
  const manifest = await manifestOf(db, contentId);
  const extents: wire.ExtentRecord[] = [];
  let base = 0;
  for (const { contentId: partId, size } of manifest?.parts ?? []) {
    if (base >= end || extents.length >= SEGMENTS_PER_PAGE) break;
    if (size > 0 && base + size > start) {
      const found = await extentsOf(db, partId, Math.max(0, start - base), end - base);
      extents.push(...found.map(({ segmentId, offset }) => ({ segmentId, offset: base + offset })));
    }
    base += size;
  }
  return extents;
}
