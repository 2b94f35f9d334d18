import type { FoundObject } from "../../../packages/client/index.js";
import { release } from "../../../packages/memory/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Call } from "../call.js";
import { refuseUnless, S3Error } from "../errors.js";
import type { Checksum } from "../hashing/checksums.js";
import type { Headers } from "../http/exchange.js";
import { type Fields, result } from "../xml/writer.js";
import {
  bareEtag,
  CONTENT_HEADERS,
  checksumField,
  checksumFields,
  checksumHeaders,
  checksumOf,
  contentHeaders,
  etagOf,
  headerValue,
} from "./attributes.js";
import { isWanted, secondsAfter } from "./conditions.js";
import { encryptionHeaders, SSE, unlocked } from "./encryption.js";
import { expirationHeader, findVersion, versionHeader, wishOn } from "./finding.js";
import { MAX_PAGE } from "./listing.js";
import { lockHeaders } from "./locking.js";
import { partNumberOf, partsOfObject } from "./multipart.js";
import { parseRange, type Range, resolveRange, type Span } from "./ranges.js";
import { readSpan } from "./transfers.js";

const WHOLE = { start: 0, end: Number.MAX_SAFE_INTEGER };
const ATTRIBUTES = ["ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize"];

interface Selection extends Span {
  readonly partial: boolean;
  /** Of exactly these bytes. */
  readonly checksum?: Checksum;
  readonly partsCount?: number;
}

/** Also HeadObject. */
export async function getObject(call: Call): Promise<void> {
  const { exchange, bucket, headers } = call;
  const isHead = exchange.request.method === "HEAD";
  const range = parseRange(headers.get("range"));
  const partNumber = call.query.has("partNumber") ? partNumberOf(call) : undefined;
  refuseUnless(!(range && partNumber), "InvalidRequest", "give Range or partNumber, not both");
  const likely = range ?? WHOLE;
  const locate = isHead || partNumber || "suffixBytes" in likely ? {} : likely;
  const found = await findReadable(call, locate, !isHead);
  const { object } = found;
  const described = {
    ...validators(object),
    ...contentHeaders(object),
    ...ruleHeaders(call, object),
    ...overrides(call),
  };
  if (!isWanted(call, object)) {
    const { "Cache-Control": cacheControl, Expires } = described;
    return exchange.reply(304, { ...validators(object), "Cache-Control": cacheControl, Expires });
  }
  const selection = partNumber
    ? await selectPart(call, object, partNumber)
    : selectRange(call, object, range);
  const { start, end, partial, checksum } = selection;
  const withChecksum = headers.get("x-amz-checksum-mode")?.toUpperCase() === "ENABLED";
  const status = partial ? 206 : 200;
  const answer = {
    ...described,
    ...(withChecksum ? checksumHeaders(checksum, checksumOf(object)) : {}),
    "x-amz-mp-parts-count": selection.partsCount,
    "Accept-Ranges": "bytes",
    "Content-Range": partial ? `bytes ${start}-${end - 1}/${object.size}` : undefined,
    // Last, because Node re-encodes a Content-Disposition that follows it.
    "Content-Length": end - start,
  };
  if (isHead || start === end) return exchange.reply(status, answer);
  for await (const piece of readSpan(call, bucket, found, selection)) {
    // Only now, so that an object that cannot be read at all gets an error in words.
    if (!exchange.response.headersSent) {
      exchange.response.statusCode = status;
      exchange.setHeaders(answer);
    }
    await exchange.write(piece);
    release(piece);
  }
  exchange.response.end();
}

/** Even a head needs a customer's key. Only a get needs the cluster's. */
async function findReadable(
  call: Call,
  how: wire.GetObjectRequestInput,
  readsBytes: boolean,
): Promise<FoundObject> {
  refuseUnless(!call.headers.has(SSE), "InvalidArgument", `${SSE} is only for a put`);
  const withKey = readsBytes || call.headers.has(`${SSE}-customer-key`);
  const found = await findVersion(call, { action: "GetObject" }, { ...how, withKey });
  found.object.encryption = unlocked(call, found.object.encryption);
  return found;
}

function ruleHeaders(call: Call, object: wire.ObjectInfo): Headers {
  const tags = object.rules?.tags.length;
  const showsTags = tags && call.gate.allows(wishOn(call, "GetObjectTagging", object));
  return {
    ...versionHeader(call, object),
    ...encryptionHeaders(call, object.encryption),
    ...lockHeaders(call, object),
    ...(call.query.has("versionId") ? {} : expirationHeader(call, object)),
    "x-amz-tagging-count": showsTags ? tags : undefined,
  };
}

function validators(object: wire.ObjectInfo): Headers {
  return { ETag: etagOf(object), "Last-Modified": new Date(object.modifiedAtMs).toUTCString() };
}

function overrides({ query, identity }: Call): Headers {
  return Object.fromEntries(
    ["Content-Type", ...CONTENT_HEADERS].flatMap((name) => {
      const value = query.get(`response-${name.toLowerCase()}`);
      if (value === undefined) return [];
      // Otherwise anyone could have a public file served as a web page.
      refuseUnless(
        identity.key,
        "InvalidRequest",
        "an anonymous request cannot set the answer's headers",
      );
      return [[name, headerValue(value)]];
    }),
  );
}

function selectRange(call: Call, object: wire.ObjectInfo, range: Range | undefined): Selection {
  const { size } = object;
  const ifRange = call.headers.get("if-range") ?? etagOf(object);
  if (!range || (ifRange !== etagOf(object) && secondsAfter(ifRange, object) !== 0))
    return { start: 0, end: size, partial: false, checksum: checksumOf(object) };
  const span = resolveRange(range, size);
  if (span) return { ...span, partial: true };
  call.exchange.setHeaders({ "Content-Range": `bytes */${size}` });
  throw new S3Error("InvalidRange", "The requested range is not satisfiable", {
    RangeRequested: call.headers.get("range") ?? "",
    ActualObjectSize: size,
  });
}

/** Parts count from 1 in the object's order, whatever numbers they were uploaded under. */
async function selectPart(call: Call, object: wire.ObjectInfo, number: number): Promise<Selection> {
  const count = Math.max(1, object.parts);
  refuseUnless(number <= count, "InvalidPart", `the object's last part is number ${count}`);
  const parts = object.parts > 0 ? await partsOfObject(call, object, number) : [object];
  const part = parts[number - 1];
  const start = parts.slice(0, number - 1).reduce((sum, { size }) => sum + size, 0);
  return {
    start,
    end: start + part.size,
    partial: part.size > 0,
    checksum: checksumOf(object) && checksumOf(part),
    partsCount: object.parts || undefined,
  };
}

export async function getObjectAttributes(call: Call): Promise<void> {
  const { object } = await findReadable(call, {}, false);
  call.gate.require(wishOn(call, "GetObjectAttributes", object));
  const names = (call.headers.get("x-amz-object-attributes") ?? "").split(",").map((n) => n.trim());
  refuseUnless(
    names.every((name) => ATTRIBUTES.includes(name)),
    "InvalidArgument",
    `x-amz-object-attributes must list some of ${ATTRIBUTES.join(", ")}`,
  );
  const checksum = checksumOf(object);
  const withParts = object.parts > 0 && names.includes("ObjectParts");
  const all: Fields = {
    ETag: bareEtag(object),
    Checksum: checksum && checksumFields(checksum),
    ObjectParts: withParts ? await describeParts(call, object) : undefined,
    StorageClass: "STANDARD",
    ObjectSize: object.size,
  };
  const fields = Object.fromEntries(Object.entries(all).filter(([name]) => names.includes(name)));
  call.exchange.setHeaders({
    ...validators(object),
    ETag: undefined,
    ...versionHeader(call, object),
  });
  await call.exchange.replyXml(result("GetObjectAttributesResponse", fields));
}

async function describeParts(call: Call, object: wire.ObjectInfo): Promise<Fields> {
  const after = call.integerHeader("x-amz-part-number-marker") ?? 0;
  const limit = Math.min(call.integerHeader("x-amz-max-parts") ?? MAX_PAGE, MAX_PAGE);
  const last = Math.min(after + limit, object.parts);
  const parts = (await partsOfObject(call, object, last)).slice(after, last);
  return {
    PartsCount: object.parts,
    PartNumberMarker: after,
    NextPartNumberMarker: last,
    MaxParts: limit,
    IsTruncated: last < object.parts,
    Part: parts.map((part, i) => ({
      PartNumber: after + i + 1,
      Size: part.size,
      ...checksumField(checksumOf(part)),
    })),
  };
}
