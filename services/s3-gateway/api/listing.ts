import { isUtf8 } from "node:buffer";
import type { wire } from "../../../packages/protocol/index.js";
import { ObjectsService } from "../../../packages/rpc/index.js";
import type { Call } from "../call.js";
import { refuseUnless } from "../errors.js";
import { encodePath, encodeUri } from "../http/target.js";
import { type Fields, result, timestamp } from "../xml/writer.js";
import { OWNER } from "./acl.js";
import { etagOf } from "./attributes.js";

export const MAX_PAGE = 1000;
/** A full page as messages, as objects and as XML. */
export const PAGE_MEMORY_BYTES = 2 << 20;

/** The parameters that listings of objects, versions and uploads share. */
export class ListQuery {
  readonly prefix: string;
  readonly delimiter: string;
  readonly encodingType: string | undefined;
  readonly askedLimit: number;
  readonly limit: number;

  constructor(call: Call, limitName: string) {
    this.prefix = call.query.get("prefix") ?? "";
    this.delimiter = call.query.get("delimiter") ?? "";
    this.encodingType = call.query.get("encoding-type");
    refuseUnless((this.encodingType ?? "url") === "url", "InvalidArgument", "encoding-type is url");
    this.askedLimit = call.integerParameter(limitName) ?? MAX_PAGE;
    this.limit = Math.min(this.askedLimit, MAX_PAGE);
  }

  encode(text: string | undefined): string | undefined {
    return text && this.encodingType ? encodePath(text) : text;
  }

  fields(): Fields {
    return {
      Prefix: this.encode(this.prefix),
      Delimiter: this.encode(this.delimiter || undefined),
      EncodingType: this.encodingType,
    };
  }

  folderFields(folders: readonly string[]): Fields {
    return { CommonPrefixes: folders.map((folder) => ({ Prefix: this.encode(folder) })) };
  }
}

/** Where the next page starts: after the later of the last key and the last folder. */
export function lastName(entries: readonly { key: string }[], folders: readonly string[]): string {
  const [key, folder] = [entries.at(-1)?.key ?? "", folders.at(-1) ?? ""];
  return Buffer.from(key).compare(Buffer.from(folder)) > 0 ? key : folder;
}

export function encodeToken(name: string): string {
  return Buffer.from(`1${name}`).toString("base64url");
}

export function decodeToken(token: string): string {
  const bytes = Buffer.from(token, "base64url");
  const name = bytes.toString("utf8", 1);
  refuseUnless(
    isUtf8(bytes) && encodeToken(name) === token,
    "InvalidArgument",
    "The continuation token provided is incorrect",
  );
  return name;
}

interface Page {
  readonly query: ListQuery;
  readonly count: number;
  readonly next: string | undefined;
  /** The answer, with `own` among its first fields and `extra` in each object's. */
  xml(root: string, own: Fields, entry: string, extra: Fields): string;
}

async function readPage(call: Call, startAfter: string): Promise<Page> {
  const query = new ListQuery(call, "max-keys");
  const { bucket } = call;
  const { prefix, delimiter, limit } = query;
  await call.exchange.admit(PAGE_MEMORY_BYTES);
  const { objects, folders, more }: wire.ListObjectsResponse =
    limit > 0
      ? await call.ask(ObjectsService.ListObjects, { bucket, prefix, delimiter, startAfter, limit })
      : await call.findBucket().then(() => ({ objects: [], folders: [], more: false }));
  const xml = (root: string, own: Fields, entry: string, extra: Fields): string =>
    result(root, {
      Name: bucket,
      ...query.fields(),
      ...own,
      MaxKeys: query.askedLimit,
      IsTruncated: more,
      [entry]: objects.map((object) => ({
        Key: query.encode(object.key),
        LastModified: timestamp(object.modifiedAtMs),
        ETag: etagOf(object),
        Size: object.size,
        StorageClass: "STANDARD",
        ...extra,
      })),
      ...query.folderFields(folders),
    });
  const next = more ? lastName(objects, folders) : undefined;
  return { query, count: objects.length + folders.length, next, xml };
}

export async function listObjects(call: Call): Promise<void> {
  const marker = call.query.get("marker") ?? "";
  const { query, next, xml } = await readPage(call, marker);
  const { prefix, encodingType } = query;
  const own = {
    // Some clients decode this one field and botocore does not, so it is encoded only where it must be.
    Prefix: encodingType ? prefix.replace(/[%+]|(?![\t\n])\p{Cc}/gu, encodeUri) : prefix,
    Marker: query.encode(marker),
    NextMarker: query.delimiter ? query.encode(next) : undefined,
  };
  await call.exchange.replyXml(xml("ListBucketResult", own, "Contents", { Owner: OWNER }));
}

export async function listObjectsV2(call: Call): Promise<void> {
  refuseUnless(call.query.get("list-type") === "2", "InvalidArgument", "list-type is 2");
  const [token, startAfter] = ["continuation-token", "start-after"].map((n) => call.query.get(n));
  const { query, count, next, xml } = await readPage(
    call,
    token ? decodeToken(token) : (startAfter ?? ""),
  );
  const own = {
    StartAfter: query.encode(startAfter),
    ContinuationToken: token,
    NextContinuationToken: next && encodeToken(next),
    KeyCount: count,
  };
  const extra = call.query.get("fetch-owner")?.toLowerCase() === "true" ? { Owner: OWNER } : {};
  await call.exchange.replyXml(xml("ListBucketResult", own, "Contents", extra));
}

export async function listObjectVersions(call: Call): Promise<void> {
  const [marker = "", version = ""] = ["key", "version-id"].map((name) =>
    call.query.get(`${name}-marker`),
  );
  refuseUnless(
    version === "" || (version === "null" && marker),
    "InvalidArgument",
    'version-id-marker can only be "null", with a key-marker',
  );
  const { query, next, xml } = await readPage(call, marker);
  const own = {
    KeyMarker: query.encode(marker),
    VersionIdMarker: version,
    NextKeyMarker: query.encode(next),
    NextVersionIdMarker: next && "null",
  };
  const extra = { VersionId: "null", IsLatest: true, Owner: OWNER };
  await call.exchange.replyXml(xml("ListVersionsResult", own, "Version", extra));
}
