import { mayContinue, RANGE_BYTES } from "../../../packages/metadata/index.js";
import { checkKeyText, type wire } from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import { plainSize } from "../policy/records.js";
import type { Database } from "../state/database.js";
import { prefixRange } from "../state/table.js";
import { Buckets, Objects } from "../state/tables.js";
import { enter } from "./authorizing.js";
import { existing } from "./existing.js";

export const MAX_LIST_LIMIT = 1000;
const MAX_LISTED_BYTES = 4 * RANGE_BYTES;
/** After jumping over a folder, the next entry may well begin another. */
const READ_AFTER_JUMP = 8;

export interface ListQuery {
  readonly prefix: string;
  readonly delimiter: string;
  /** A folder is listed only if its own name comes after this. */
  readonly startAfter: string;
  readonly limit: number;
}

export interface Listing {
  readonly entries: { id: string; value: Buffer }[];
  readonly folders: string[];
  readonly more: boolean;
}

/**
 * The entries under `base` from `from` on, with those that share a folder rolled up. A folder is
 * jumped over, and never read through. `nameOf` gives the key in an entry's id.
 */
export async function listFolder(
  db: Database,
  base: string,
  query: ListQuery,
  from: Buffer,
  nameOf = (id: string): string => id,
): Promise<Listing> {
  const { prefix, delimiter } = query;
  const startAfter = Buffer.from(query.startAfter);
  const limit = Math.min(query.limit || MAX_LIST_LIMIT, MAX_LIST_LIMIT);
  const bounds = prefixRange(base + prefix);
  const [entries, folders]: [Listing["entries"], string[]] = [[], []];
  let bytes = 0;
  let next = from.compare(bounds.start) > 0 ? from : bounds.start;
  for (let size = delimiter ? READ_AFTER_JUMP : limit + 1; ; ) {
    const page = await db.store.range(next, bounds.end, size);
    let jumped = false;
    for (const { key, value } of page) {
      jumped = key.compare(next) < 0;
      if (jumped) continue;
      const id = key.toString("utf8", base.length);
      const cut = delimiter ? nameOf(id).indexOf(delimiter, prefix.length) : -1;
      const folder = cut < 0 ? undefined : id.slice(0, cut + delimiter.length);
      next =
        folder === undefined ? Buffer.concat([key, Buffer.of(0)]) : prefixRange(base + folder).end;
      if (!nameOf(id).startsWith(prefix)) continue;
      if (folder !== undefined && Buffer.from(folder).compare(startAfter) <= 0) continue;
      const full = entries.length + folders.length === limit || bytes > MAX_LISTED_BYTES;
      if (full) return { entries, folders, more: true };
      bytes += value.length;
      if (folder === undefined) entries.push({ id, value });
      else folders.push(folder);
    }
    if (!mayContinue(page, size)) return { entries, folders, more: false };
    size = jumped
      ? READ_AFTER_JUMP
      : Math.min(4 * size, limit + 1 - entries.length - folders.length);
  }
}

export async function listObjects(
  context: Context,
  request: wire.ListObjectsRequest,
  call: CallContext,
): Promise<wire.ListObjectsResponseInput> {
  const { bucket } = request;
  await enter(context, call, bucket, { action: "ListBucket", facts: listFacts(request) });
  const base = `${Objects.prefix}${bucket}/`;
  const from = prefixRange(base, request.startAfter).start;
  const { entries, folders, more } = await listFolder(context.db, base, request, from);
  if (entries.length + folders.length === 0)
    existing(await context.db.get(Buckets, bucket), bucket);
  const objects = entries.map(({ id, value }) => listed(id, Objects.codec.decode(value)));
  return { objects, folders, more };
}

export function listed(key: string, object: wire.ObjectRecord): wire.ObjectInfoInput {
  const { etag, headers = [] } = object.attributes ?? {};
  // The value would let a guess at an encrypted object be tested. A dash marks one of parts.
  const checksums = headers
    .filter(isChecksum)
    .map(({ name, value }) => ({ name, value: value.includes("-") ? "-" : "" }));
  const attributes = { etag, headers: checksums.slice(0, 1) };
  return { ...object, key, size: plainSize(object), attributes, rules: null, encryption: null };
}

function isChecksum({ name }: wire.Pair): boolean {
  return /^x-amz-checksum-\w{1,16}$/.test(name);
}

/** Checks a caller's query, and returns what a policy's conditions may ask of it. */
export function listFacts({
  startAfter,
  prefix,
  delimiter,
  limit,
}: ListQuery): Record<string, string | undefined> {
  checkKeyText(startAfter, "key");
  return {
    "s3:prefix": checkKeyText(prefix, "prefix"),
    "s3:delimiter": checkKeyText(delimiter, "delimiter") || undefined,
    "s3:max-keys": String(limit || MAX_LIST_LIMIT),
  };
}
