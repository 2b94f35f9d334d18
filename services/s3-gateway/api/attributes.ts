/**
 * Between S3's headers and an object's attributes. `Attributes.headers` holds content headers and
 * at most one checksum under their lower-case header names; an upload's holds the checksum
 * algorithm and type that it was created with. The ETag is stored without its quotes.
 */
import { isUtf8 } from "node:buffer";
import type { wire } from "../../../packages/protocol/index.js";
import { refuseUnless } from "../errors.js";
import {
  ALGORITHMS,
  CHECKSUM_PREFIX,
  type Checksum,
  checksumHeader,
  typeOf,
} from "../hashing/checksums.js";
import type { Headers } from "../http/exchange.js";
import type { Fields } from "../xml/writer.js";

const METADATA_PREFIX = "x-amz-meta-";
const MAX_METADATA_BYTES = 2048;
/** With the metadata, an ETag and a checksum, within the cluster's limit on attributes. */
const MAX_CONTENT_HEADER_BYTES = 5120;
const DEFAULT_CONTENT_TYPE = "binary/octet-stream";
const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

export const CONTENT_HEADERS = [
  "Cache-Control",
  "Content-Disposition",
  "Content-Encoding",
  "Content-Language",
  "Expires",
];

export const NO_ATTRIBUTES: wire.Attributes = {
  contentType: "",
  metadata: [],
  etag: "",
  headers: [],
};

type Described = Pick<wire.ObjectInfo, "attributes">;

export function attributesFrom(given: ReadonlyMap<string, string>): wire.Attributes {
  const metadata = [...given]
    .filter(([name]) => name.startsWith(METADATA_PREFIX))
    .map(([name, value]) => ({
      name: name.slice(METADATA_PREFIX.length),
      value: decodeWord(textOf(value)),
    }));
  refuseUnless(
    metadata.every(({ name }) => HEADER_NAME.test(name)),
    "InvalidArgument",
    "a metadata name must be fit for a header",
  );
  refuseUnless(
    bytesIn(metadata) <= MAX_METADATA_BYTES,
    "MetadataTooLarge",
    `user metadata has at most ${MAX_METADATA_BYTES} bytes`,
  );
  const contentType = textOf(given.get("content-type") ?? "");
  const headers = CONTENT_HEADERS.map((header) => {
    const name = header.toLowerCase();
    const value = textOf(given.get(name) ?? "");
    return { name, value: name === "content-encoding" ? withoutFraming(value) : value };
  }).filter(({ value }) => value !== "");
  refuseUnless(
    bytesIn(headers) + Buffer.byteLength(contentType) <= MAX_CONTENT_HEADER_BYTES,
    "RequestHeaderSectionTooLarge",
    `content headers have at most ${MAX_CONTENT_HEADER_BYTES} bytes together`,
  );
  return { contentType, metadata, etag: "", headers };
}

/** The same description for other bytes. */
export function withDigests(
  attributes: wire.Attributes,
  etag: string,
  checksum: Checksum | undefined,
): wire.Attributes {
  const headers = attributes.headers.filter(({ name }) => !name.startsWith(CHECKSUM_PREFIX));
  if (checksum) headers.push({ name: checksumHeader(checksum.algorithm), value: checksum.value });
  return { ...attributes, etag, headers };
}

/** An SDK put has no MD5. The dash tells clients not to check the bytes against its ETag. */
export function bareEtag({ attributes, contentId }: Described & { contentId: string }): string {
  return attributes?.etag || `rg-${contentId}`;
}

export function etagOf(content: Described & { contentId: string }): string {
  return `"${bareEtag(content)}"`;
}

export function storedHeaders({ attributes }: Described): Map<string, string> {
  return new Map(attributes?.headers.map(({ name, value }) => [name, value]));
}

/** A caller of the coordinator can store any headers, and one bad object must not fail a listing. */
export function checksumOf(content: Described): Checksum | undefined {
  const headers = storedHeaders(content);
  const algorithm = ALGORITHMS.find((each) => headers.has(checksumHeader(each)));
  return algorithm && { algorithm, value: headers.get(checksumHeader(algorithm)) as string };
}

/** `whole` is the checksum of the object, if `checksum` is only that of a part of it. */
export function checksumHeaders(checksum: Checksum | undefined, whole = checksum): Headers {
  if (!checksum) return {};
  return {
    [checksumHeader(checksum.algorithm)]: checksum.value,
    "x-amz-checksum-type": whole && typeOf(whole),
  };
}

export function checksumField(checksum: Checksum | undefined): Fields {
  return checksum ? { [`Checksum${checksum.algorithm}`]: checksum.value } : {};
}

export function checksumFields(checksum: Checksum | undefined): Fields {
  return { ...checksumField(checksum), ChecksumType: checksum && typeOf(checksum) };
}

export function contentHeaders(object: Described): Headers {
  const { contentType, metadata } = object.attributes ?? NO_ATTRIBUTES;
  const stored = storedHeaders(object);
  const headers: Headers = { "Content-Type": headerValue(contentType || DEFAULT_CONTENT_TYPE) };
  for (const name of CONTENT_HEADERS) {
    const value = stored.get(name.toLowerCase());
    if (value !== undefined) headers[name] = headerValue(value);
  }
  // The SDK allows names that HTTP cannot carry, or cannot tell apart.
  let missing = 0;
  for (const { name, value } of metadata) {
    const header = METADATA_PREFIX + name.toLowerCase();
    if (!HEADER_NAME.test(name) || header in headers) missing++;
    else headers[header] = encodeWord(value);
  }
  return { ...headers, "x-amz-missing-meta": missing || undefined };
}

/** UTF-8, with a character for each byte. */
export function headerValue(text: string): string {
  return /(?!\t)\p{Cc}/u.test(text) ? encodeWord(text) : Buffer.from(text).toString("latin1");
}

function textOf(header: string): string {
  const bytes = Buffer.from(header, "latin1");
  return isUtf8(bytes) ? bytes.toString() : header;
}

/** S3 gives metadata that is not plain ASCII as an encoded word of RFC 2047. */
function encodeWord(text: string): string {
  return /^[\t -~]*$/.test(text) ? text : `=?UTF-8?B?${Buffer.from(text).toString("base64")}?=`;
}

/** Only a word that would be given back exactly as it came. */
function decodeWord(word: string): string {
  const text = Buffer.from(word.slice("=?UTF-8?B?".length), "base64").toString();
  return encodeWord(text) === word ? text : word;
}

function withoutFraming(encodings: string): string {
  return encodings
    .split(",")
    .filter((encoding) => encoding.trim().toLowerCase() !== "aws-chunked")
    .join(",")
    .trim();
}

function bytesIn(pairs: readonly wire.Pair[]): number {
  return pairs.reduce((sum, { name, value }) => sum + Buffer.byteLength(name + value), 0);
}
