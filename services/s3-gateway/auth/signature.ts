import { createHash, timingSafeEqual } from "node:crypto";
import { encodePath, encodeUri, hmac, signingKey } from "../../../packages/credentials/index.js";
import { refuseUnless, S3Error } from "../errors.js";
import { decodeUri, type Target } from "../http/target.js";
import { ALGORITHM, type Claim, type RequestHeaders } from "./claim.js";

const EMPTY_SHA256 = createHash("sha256").digest("hex");

export interface SignedRequest {
  readonly method: string;
  readonly target: Target;
  readonly headers: RequestHeaders;
}

/** Checks a request's signature, and then those of its body's chunks, each chained to the last. */
export class SignatureChain {
  readonly #claim: Claim;
  readonly #key: Buffer;
  #previous: string;

  constructor(claim: Claim, secret: string) {
    this.#claim = claim;
    this.#previous = claim.signature;
    this.#key = signingKey(claim.scope, secret);
  }

  checkRequest(request: SignedRequest): void {
    const { signedHeaders, signature } = this.#claim;
    // Otherwise the holder of a presigned put could make it a copy of any object.
    const unsigned = ["host", ...Object.keys(request.headers).filter(mustBeSigned)].filter(
      (name) => !signedHeaders.includes(name),
    );
    if (unsigned.length > 0) {
      throw new S3Error("AccessDenied", "the request has headers that are not signed", {
        HeadersNotSigned: unsigned.join(", "),
      });
    }
    // Clients differ on whether they sign the path and non-ASCII headers as they send them.
    const { path } = request.target;
    const texts = [...new Set([encodePath(decodeUri(path)), path])].map((form) =>
      canonicalRequest(request, form, this.#claim),
    );
    const matches = (text: string, encoding: BufferEncoding): boolean =>
      this.#signs(signature, ALGORITHM, sha256(Buffer.from(text, encoding)));
    if (texts.some((text) => matches(text, "latin1") || matches(text, "utf8"))) return;
    throw new S3Error("SignatureDoesNotMatch", "the signature is wrong: check the secret key", {
      CanonicalRequest: texts[0],
    });
  }

  checkChunk(signature: string, dataSha256: string): void {
    this.#checkNext(signature, "PAYLOAD", `${EMPTY_SHA256}\n${dataSha256}`);
  }

  checkTrailer(signature: string, trailer: string): void {
    this.#checkNext(signature, "TRAILER", sha256(Buffer.from(trailer, "latin1")));
  }

  #checkNext(signature: string, kind: string, digests: string): void {
    refuseUnless(
      this.#signs(signature, `${ALGORITHM}-${kind}`, `${this.#previous}\n${digests}`),
      "SignatureDoesNotMatch",
      "the signature of a piece of the body is wrong",
    );
    this.#previous = signature;
  }

  #signs(signature: string, algorithm: string, subject: string): boolean {
    const { time, scope } = this.#claim;
    const expected = hmac(this.#key, `${algorithm}\n${time}\n${scope}\n${subject}`);
    return (
      /^[0-9a-f]{64}$/.test(signature) && timingSafeEqual(expected, Buffer.from(signature, "hex"))
    );
  }
}

function mustBeSigned(name: string): boolean {
  return /^x-(amz|regrow)-/.test(name) && name !== "x-amz-content-sha256";
}

function canonicalRequest(
  { method, target, headers }: SignedRequest,
  path: string,
  { signedHeaders, payload, presigned }: Claim,
): string {
  const order = (a: string, b: string): number => Number(a > b) - Number(a < b);
  const query = target.parameters
    .filter(([name]) => !(presigned && name === "X-Amz-Signature"))
    .map((pair) => pair.map(encodeUri))
    .sort((a, b) => order(a[0], b[0]) || order(a[1], b[1]))
    .map((pair) => pair.join("="));
  const lines = signedHeaders.map((name) => {
    const values = Object.hasOwn(headers, name) ? headers[name] : undefined;
    return `${name}:${(values ?? []).join(",").replace(/[ \t]+/g, " ")}\n`;
  });
  return [method, path, query.join("&"), lines.join(""), signedHeaders.join(";"), payload].join(
    "\n",
  );
}

function sha256(bytes: Buffer): string {
  return createHash("sha256").update(bytes).digest("hex");
}
