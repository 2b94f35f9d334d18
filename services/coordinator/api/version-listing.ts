/** Lists current versions, old ones and delete markers together, by key and then newest first. */
import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import { isId, type wire } from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import type { Database } from "../state/database.js";
import { prefixRange } from "../state/table.js";
import { Buckets, Index, Objects, Tombstones, Versions } from "../state/tables.js";
import { escapeKey, readPlace, unescapeKey, versionPlace } from "../state/version-places.js";
import type { Found } from "../state/versions.js";
import { enter } from "./authorizing.js";
import { existing } from "./existing.js";
import { type ListQuery, listed, listFacts, listFolder, MAX_LIST_LIMIT } from "./listing.js";
import { findNamed } from "./objects.js";

const MAX_TRIES = 3;

export interface VersionQuery extends ListQuery {
  /** Also the versions of the key `startAfter` whose sequences are below this. */
  readonly belowSequence: number;
}

/** A version, or without `found` a folder. */
export interface Item {
  readonly key: string;
  readonly sequence: number;
  readonly found?: Found;
}

interface Part {
  readonly items: Item[];
  /** If more follow, the last place that was looked at. */
  readonly end?: Item;
}

function compare(a: Item, b: Item): number {
  return Buffer.from(a.key).compare(Buffer.from(b.key)) || b.sequence - a.sequence;
}

function lastOf(items: readonly Item[]): Item | undefined {
  return items.toSorted(compare).at(-1);
}

function folderItem(key: string): Item {
  return { key, sequence: 0 };
}

export async function readVersions(
  db: Database,
  bucket: string,
  query: VersionQuery,
): Promise<{ items: Item[]; more: boolean }> {
  const limit = Math.min(query.limit || MAX_LIST_LIMIT, MAX_LIST_LIMIT);
  for (let attempt = 1; attempt <= MAX_TRIES; attempt++) {
    // A put moves a version one way between the two tables, and a delete the other way. Reading the
    // old ones before and after the current ones finds it either way.
    const parts: Part[] = [];
    for (const read of [readOld, readCurrent, readOld])
      parts.push(await read(db, bucket, { ...query, limit }));
    const [end] = parts.flatMap((part) => part.end ?? []).sort(compare);
    const named = parts
      .flatMap(({ items }) => items)
      .map((item) => [item.found?.object.contentId ?? `/${item.key}`, item] as const);
    const items = [...new Map(named).values()]
      .filter((item) => !end || compare(item, end) <= 0)
      .sort(compare);
    if (items.length > 0 || !end)
      return { items: items.slice(0, limit), more: end !== undefined || items.length > limit };
  }
  throw new RegrowError(
    "UNAVAILABLE",
    "the versions are being deleted faster than they can be listed",
  );
}

async function readCurrent(db: Database, bucket: string, query: VersionQuery): Promise<Part> {
  const { startAfter, belowSequence } = query;
  const base = `${Objects.prefix}${bucket}/`;
  const from =
    belowSequence > 0 ? Buffer.from(base + startAfter) : prefixRange(base, startAfter).start;
  // One more, in case the first is that of `startAfter`, and has been listed.
  const page = await listFolder(db, base, { ...query, limit: query.limit + 1 }, from);
  const versions = page.entries.map(({ id: key, value }): Item => {
    const object = Objects.codec.decode(value);
    return { key, sequence: object.sequence, found: { object } };
  });
  const all = [...versions, ...page.folders.map(folderItem)];
  const items = all.filter(({ key, sequence }) => key !== startAfter || sequence < belowSequence);
  return { items, end: page.more ? lastOf(all) : undefined };
}

async function readOld(db: Database, bucket: string, query: VersionQuery): Promise<Part> {
  const base = Index.versionsIn(bucket);
  const [prefix, delimiter, startAfter] = [query.prefix, query.delimiter, query.startAfter].map(
    escapeKey,
  );
  const from = prefixRange(
    base,
    startAfter && versionPlace(query.startAfter, query.belowSequence),
  ).start;
  const nameOf = (place: string): string => readPlace(place).escapedKey;
  const page = await listFolder(
    db,
    base,
    { prefix, delimiter, startAfter, limit: query.limit },
    from,
    nameOf,
  );
  const records = await db.getMany(
    Versions,
    page.entries.map(({ value }) => value.toString()),
  );
  const versions = page.entries.map(({ id }, i): Item => {
    const [{ escapedKey, sequence }, old] = [readPlace(id), records[i]];
    return { key: unescapeKey(escapedKey), sequence, found: old && { object: old.object, old } };
  });
  const folders = page.folders.map(unescapeKey).map(folderItem);
  return {
    items: [...versions.filter(({ found }) => found), ...folders],
    end: page.more ? lastOf([...versions, ...folders]) : undefined,
  };
}

export async function listVersions(
  context: Context,
  request: wire.ListVersionsRequest,
  call: CallContext,
): Promise<wire.ListVersionsResponseInput> {
  const { db } = context;
  const { bucket } = request;
  await enter(context, call, bucket, { action: "ListBucketVersions", facts: listFacts(request) });
  const belowSequence = await sequenceOf(db, request);
  const { items, more } = await readVersions(db, bucket, { ...request, belowSequence });
  if (items.length === 0) existing(await db.get(Buckets, bucket), bucket);
  const last = items.at(-1)?.found?.object;
  return {
    versions: items.flatMap(({ key, found }) =>
      found ? [{ object: listed(key, found.object), latest: !found.old?.replacedAtMs }] : [],
    ),
    folders: items.filter(({ found }) => !found).map(({ key }) => key),
    more,
    // A later "null" version may be anywhere among its key's, so its content must say where.
    lastVersion: more && last ? (last.sequence > 0 ? last.contentId : "null") : "",
  };
}

/** A program that empties a bucket deletes each page before it asks for the next. */
async function sequenceOf(
  db: Database,
  { bucket, startAfter: key, afterVersion: versionId }: wire.ListVersionsRequest,
): Promise<number> {
  if (!versionId) return 0;
  const found = await findNamed(db, { bucket, key, versionId, withMarkers: true });
  if (found || !isId("content", versionId)) return found?.object.sequence ?? 0;
  const tombstone = await db.get(Tombstones, versionId);
  requireArgument(
    tombstone?.bucket === bucket,
    "the version to list after is not known, or was deleted long ago",
  );
  return tombstone.sequence;
}
