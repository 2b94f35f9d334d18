/** Finds the segments that hold a content's bytes, through its parts and whatever it shares. */
import { LRUCache } from "lru-cache";
import type { wire } from "../../../packages/protocol/index.js";
import type { Database } from "../state/database.js";
import { sortable } from "../state/table.js";
import { Extents, Manifests } from "../state/tables.js";

const SEGMENTS_PER_PAGE = 16;
const CACHED_PARTS = 200_000;

/** Its offsets are in the content that was asked for. */
export interface Extent extends wire.ExtentRecord {
  readonly contentId: string;
  readonly end: number;
  /** The bucket of the outermost copy through which it was reached, if there is one. */
  readonly sharedWith?: string;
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

/** One page of those with bytes in `start <= offset < end`. */
export async function findExtents(
  db: Database,
  contentId: string,
  start: number,
  end: number,
): Promise<Extent[]> {
  const own = await extentsOf(db, contentId, start, end);
  if (own.length === 0) return extentsOfParts(db, contentId, start, end);
  const [{ sourceId, sourceStart: shift, bucket, end: size }] = own;
  if (!sourceId) return own;
  const shared = await findExtents(db, sourceId, start + shift, Math.min(end, size) + shift);
  return shared.map((extent) => ({ ...moved(extent, -shift), sharedWith: bucket }));
}

/** Every page of them. It ends early if the content is reclaimed meanwhile. */
export async function* extentPages(
  db: Database,
  contentId: string,
  start = 0,
  end = Number.MAX_SAFE_INTEGER,
): AsyncGenerator<Extent[], void> {
  for (let at = start; at < end; ) {
    const page = await findExtents(db, contentId, at, end);
    if (page.length === 0) return;
    yield page;
    at = page[page.length - 1].end;
  }
}

export async function extentsOf(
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
    .map(({ id, value }) => ({
      ...Extents.codec.decode(value),
      contentId,
      end: Number.parseInt(id, 16),
    }))
    .filter(({ offset }) => offset < end);
}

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
    // Parts that are windows may have one segment between them.
    const from = extents.at(-1)?.end ?? start;
    if (size > 0 && base + size > from) {
      const found = await findExtents(db, partId, Math.max(0, from - base), end - base);
      extents.push(...found.map((extent) => moved(extent, base)));
      if ((extents.at(-1)?.end ?? 0) < base + size) break;
    }
    base += size;
  }
  return extents;
}

function moved(extent: Extent, bytes: number): Extent {
  return { ...extent, offset: extent.offset + bytes, end: extent.end + bytes };
}
