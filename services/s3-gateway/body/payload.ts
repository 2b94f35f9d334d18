/** A request's body, decoded, and checked against everything that the request says of it. */
import { UNSIGNED_PAYLOAD } from "../auth/claim.js";
import type { Call } from "../call.js";
import { notImplemented, refuseUnless, S3Error } from "../errors.js";
import {
  type Algorithm,
  CHECKSUM_PREFIX,
  type Checksum,
  checksumHeader,
  checksumIn,
  parseAlgorithm,
} from "../hashing/checksums.js";
import { Digests } from "../hashing/digests.js";
import { type Element, parseXml } from "../xml/reader.js";
import { ChunkedDecoder } from "./aws-chunked.js";

const MAX_XML_BYTES = 4 << 20;
/** The bytes, their text, its elements and the answer. */
const XML_MEMORY_FACTOR = 8;
const SIGNED_STREAM = /^STREAMING-AWS4-HMAC-SHA256-PAYLOAD(-TRAILER)?$/;
const UNSIGNED_STREAM = "STREAMING-UNSIGNED-PAYLOAD-TRAILER";

export interface PayloadRules {
  readonly maxBytes: number;
  readonly tooLarge: "EntityTooLarge" | "MaxMessageLengthExceeded";
  /** Checksum headers describe something other than this body. */
  readonly foreignChecksum?: boolean;
  /** In place of the request's body: the file of a form. */
  readonly source?: AsyncIterable<Buffer>;
}

export class Payload {
  readonly digests: Digests;
  /** Of the decoded bytes, if the request says. */
  readonly length: number | undefined;
  /** Of the checksum that the request brings or asks for. */
  readonly algorithm: Algorithm | undefined;
  readonly #call: Call;
  readonly #rules: PayloadRules;
  readonly #decoder: ChunkedDecoder | undefined;
  readonly #sha256: string | undefined;
  readonly #md5: string | undefined;
  readonly #checksum: Checksum | undefined;
  readonly #trailing: Algorithm | undefined;

  constructor(call: Call, rules: PayloadRules) {
    const { headers, identity, exchange } = call;
    this.#call = call;
    this.#rules = rules;
    this.#decoder = decoderFor(call);
    this.length = this.#decoder
      ? call.integerHeader("x-amz-decoded-content-length")
      : rules.source
        ? undefined
        : exchange.contentLength;
    this.#checkSize(this.length ?? 0);
    this.digests = new Digests(call.gateway.hashing, this.length, call.exchange.signal);
    this.#sha256 = /^[0-9a-f]{64}$/i.test(identity.payload)
      ? identity.payload.toLowerCase()
      : undefined;
    this.#md5 = headers.get("content-md5");
    refuseUnless(
      this.#md5 === undefined || /^[A-Za-z0-9+/]{22}==$/.test(this.#md5),
      "InvalidDigest",
      "Content-MD5 must be 16 bytes in base64",
    );
    this.#checksum = rules.foreignChecksum ? undefined : checksumIn(headers);
    this.#trailing = parseAlgorithm(
      headers.get("x-amz-trailer")?.toLowerCase().replace(CHECKSUM_PREFIX, ""),
    );
    refuseUnless(
      !this.#trailing || (this.#decoder && !this.#checksum),
      "InvalidRequest",
      "x-amz-trailer needs an aws-chunked body, and no checksum header",
    );
    // A link names the algorithm without knowing the body.
    refuseUnless(
      !exchange.request.headers["x-amz-sdk-checksum-algorithm"] ||
        rules.foreignChecksum ||
        this.#checksum ||
        this.#trailing,
      "InvalidRequest",
      "x-amz-sdk-checksum-algorithm needs an x-amz-checksum- header, or x-amz-trailer",
    );
    this.algorithm =
      this.#checksum?.algorithm ??
      this.#trailing ??
      parseAlgorithm(headers.get("x-amz-sdk-checksum-algorithm"));
    this.digests.want(this.algorithm);
    if (this.#sha256) this.digests.want("SHA256");
    if (this.#md5) this.digests.want("MD5");
  }

  get hasChecksum(): boolean {
    return Boolean(this.#md5 ?? this.#checksum ?? this.#trailing);
  }

  /** Throws, in place of ending, if any check fails. */
  async *read(): AsyncGenerator<Buffer, void> {
    let bytes = 0;
    for await (const piece of this.#rules.source ?? this.#call.exchange.body()) {
      for (const data of this.#decoder?.decode(piece) ?? [piece]) {
        bytes += data.length;
        this.#checkSize(bytes);
        refuseUnless(bytes <= (this.length ?? bytes), "IncompleteBody", "the body is too long");
        await this.digests.update(data);
        yield data;
      }
    }
    const trailers = this.#decoder?.end() ?? new Map<string, string>();
    refuseUnless(bytes === (this.length ?? bytes), "IncompleteBody", "the body is too short");
    await this.digests.end();
    this.#checkDigests(trailers);
    await this.#call.gate.judgeAgain();
  }

  #checkSize(bytes: number): void {
    const { maxBytes, tooLarge } = this.#rules;
    if (bytes > maxBytes)
      throw new S3Error(tooLarge, `the body has over ${maxBytes} bytes`, {
        MaxSizeAllowed: maxBytes,
      });
  }

  #checkDigests(trailers: ReadonlyMap<string, string>): void {
    const { digests } = this;
    refuseUnless(
      [...trailers.keys()].join() === (this.#trailing ? checksumHeader(this.#trailing) : ""),
      "MalformedTrailerError",
      "the trailers are not those that x-amz-trailer announced",
    );
    refuseUnless(
      !this.#sha256 || this.#sha256 === digests.result("SHA256", "hex"),
      "XAmzContentSHA256Mismatch",
      "the body does not match x-amz-content-sha256",
    );
    refuseUnless(
      !this.#md5 || this.#md5 === digests.result("MD5", "base64"),
      "BadDigest",
      "the body does not match Content-MD5",
    );
    const checksum = this.#checksum ?? checksumIn(trailers);
    refuseUnless(
      !checksum || checksum.value === digests.result(checksum.algorithm, "base64"),
      "BadDigest",
      `the body does not match its ${checksum?.algorithm} checksum`,
    );
  }
}

/** Content-Encoding alone proves nothing: clients send "aws-chunked" in it with plain bodies. */
function decoderFor({
  identity: { payload, signatures },
  headers,
}: Call): ChunkedDecoder | undefined {
  if (SIGNED_STREAM.test(payload)) {
    refuseUnless(signatures, "InvalidRequest", "a signed stream needs Signature Version 4");
    return new ChunkedDecoder(signatures);
  }
  if (payload === UNSIGNED_STREAM) return new ChunkedDecoder();
  if (payload.startsWith("STREAMING-AWS4-ECDSA")) throw notImplemented("Signature Version 4A");
  refuseUnless(
    payload === UNSIGNED_PAYLOAD || /^[0-9a-f]{64}$/i.test(payload),
    "InvalidArgument",
    `x-amz-content-sha256 must be a SHA-256, ${UNSIGNED_PAYLOAD} or a STREAMING- value`,
  );
  const framed =
    payload === UNSIGNED_PAYLOAD &&
    headers.has("x-amz-decoded-content-length") &&
    /aws-chunked/i.test(headers.get("content-encoding") ?? "");
  return framed ? new ChunkedDecoder() : undefined;
}

export interface XmlRules extends Pick<PayloadRules, "foreignChecksum"> {
  readonly needsChecksum?: boolean;
}

/** An empty body reads as an empty root element. */
export async function readXml(call: Call, root: string, rules: XmlRules = {}): Promise<Element> {
  const body = await readDocument(call, rules);
  return parseXml(body.length > 0 ? body : Buffer.from(`<${root}/>`), root);
}

export async function readDocument(call: Call, rules: XmlRules = {}): Promise<Buffer> {
  const limit = { maxBytes: MAX_XML_BYTES, tooLarge: "MaxMessageLengthExceeded" } as const;
  const payload = new Payload(call, { ...rules, ...limit });
  refuseUnless(
    payload.hasChecksum || !rules.needsChecksum,
    "InvalidRequest",
    "this request needs Content-MD5 or an x-amz-checksum- header",
  );
  const mostBytes = payload.length ?? MAX_XML_BYTES;
  await call.exchange.admit(XML_MEMORY_FACTOR * mostBytes);
  // One buffer, since a list of a million tiny pieces would take far more than their bytes.
  const body = Buffer.allocUnsafe(mostBytes);
  let length = 0;
  for await (const piece of payload.read()) length += piece.copy(body, length);
  return body.subarray(0, length);
}
