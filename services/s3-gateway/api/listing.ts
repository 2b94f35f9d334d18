import { isUtf8 } from "node:buffer";
import { encodePath, encodeUri } from "../../../packages/credentials/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { ObjectsService } from "../../../packages/rpc/index.js";
import { type Call, checkObjectName } from "../call.js";
import { refuseUnless } from "../errors.js";
import { typeOf } from "../hashing/checksums.js";
import { element, type Fields, result, timestamp } from "../xml/writer.js";
import { OWNER } from "./acl.js";
import { checksumOf, etagOf } from "./attributes.js";
import { versionIdOf } from "./finding.js";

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

function objectFields(query: ListQuery, object: wire.ObjectInfo): Fields {
  const checksum = checksumOf(object);
  return {
    Key: query.encode(object.key),
    LastModified: timestamp(object.modifiedAtMs),
    ETag: etagOf(object),
    ChecksumAlgorithm: checksum?.algorithm,
    ChecksumType: checksum && typeOf(checksum),
    Size: object.size,
    StorageClass: "STANDARD",
  };
}

interface Page {
  readonly query: ListQuery;
  readonly count: number;
  readonly next: string | undefined;
  /** The answer, with `own` among its first fields and `extra` in each object's. */
  xml(own: Fields, extra: Fields): string;
}

async function readPage(call: Call, startAfter: string): Promise<Page> {
  const query = new ListQuery(call, "max-keys");
  const { bucket } = call;
  const { prefix, delimiter, limit } = query;
  await call.exchange.admit(PAGE_MEMORY_BYTES);
  const { objects, folders, more }: wire.ListObjectsResponse =
    limit > 0
      ? await call.ask(ObjectsService.ListObjects, { bucket, prefix, delimiter, startAfter, limit })
      : { objects: [], folders: [], more: false };
  const xml = (own: Fields, extra: Fields): string =>
    result("ListBucketResult", {
      Name: bucket,
      ...query.fields(),
      ...own,
      MaxKeys: query.askedLimit,
      IsTruncated: more,
      Contents: objects.map((object) => ({ ...objectFields(query, object), ...extra })),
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
  await call.exchange.replyXml(xml(own, { Owner: OWNER }));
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
  await call.exchange.replyXml(xml(own, extra));
}

export async function listObjectVersions(call: Call): Promise<void> {
  const [startAfter = "", afterVersion = ""] = ["key", "version-id"].map((name) =>
    call.query.get(`${name}-marker`),
  );
  refuseUnless(
    !afterVersion || startAfter,
    "InvalidArgument",
    "version-id-marker needs a key-marker",
  );
  checkObjectName("", afterVersion || undefined);
  const { bucket } = call;
  const query = new ListQuery(call, "max-keys");
  const { prefix, delimiter, limit } = query;
  await call.exchange.admit(PAGE_MEMORY_BYTES);
  const request = { bucket, prefix, delimiter, startAfter, afterVersion, limit };
  const { versions, folders, more, lastVersion }: wire.ListVersionsResponse =
    limit > 0
      ? await call.ask(ObjectsService.ListVersions, request)
      : { versions: [], folders: [], more: false, lastVersion: "" };
  const objects = versions.map(({ object }) => object as wire.ObjectInfo);
  const entries = objects.map((object, i) => {
    const fields = objectFields(query, object);
    const { Key, LastModified } = fields;
    const own = { Key, VersionId: versionIdOf(object), IsLatest: versions[i].latest, LastModified };
    return element(object.marker ? "DeleteMarker" : "Version", {
      ...own,
      ...(object.marker ? {} : fields),
      Owner: OWNER,
    });
  });
  await call.exchange.replyXml(
    result("ListVersionsResult", {
      Name: bucket,
      ...query.fields(),
      KeyMarker: query.encode(startAfter),
      VersionIdMarker: afterVersion,
      NextKeyMarker: more ? query.encode(lastName(objects, folders)) : undefined,
      NextVersionIdMarker: lastVersion || undefined,
      MaxKeys: query.askedLimit,
      IsTruncated: more,
      "#xml": entries.join(""),
      ...query.folderFields(folders),
    }),
  );
}
