/** What a request says of its Signature Version 4, in its headers or its query. */
import { formatTime } from "../../../packages/credentials/index.js";
import { refuseUnless, type S3Code, S3Error } from "../errors.js";
import { splitOnce } from "../http/target.js";

export const ALGORITHM = "AWS4-HMAC-SHA256";
export const UNSIGNED_PAYLOAD = "UNSIGNED-PAYLOAD";
const MAX_SKEW_MS = 15 * 60_000;
const MAX_EXPIRES_SECONDS = 7 * 86_400;

export interface Claim {
  readonly keyId: string;
  /** Day, region, "s3" and "aws4_request", with slashes between. */
  readonly scope: string;
  /** As 20130524T000000Z. */
  readonly time: string;
  readonly signedHeaders: readonly string[];
  readonly signature: string;
  /** The body's SHA-256, or a word for how else the body is sent. */
  readonly payload: string;
  readonly presigned: boolean;
}

/** Names are in lower case. A header that was repeated has several values. */
export type RequestHeaders = Readonly<Record<string, readonly string[] | undefined>>;

export function isPresigned(query: ReadonlyMap<string, string>): boolean {
  return ["Algorithm", "Credential", "Signature"].some((name) => query.has(`X-Amz-${name}`));
}

export function readClaim(
  headers: RequestHeaders,
  query: ReadonlyMap<string, string>,
  nowMs: number,
): Claim {
  const header = (name: string): string | undefined => headers[name]?.join(",");
  if (isPresigned(query)) return fromQuery(query, header, nowMs);
  return fromHeader(header("authorization") ?? "", header, nowMs);
}

export function requireTimely(atMs: number, nowMs: number): void {
  if (Math.abs(nowMs - atMs) <= MAX_SKEW_MS) return;
  throw new S3Error("RequestTimeTooSkewed", "the request's time is too far from the server's", {
    RequestTime: formatTime(atMs),
    ServerTime: new Date(nowMs).toISOString(),
    MaxAllowedSkewMilliseconds: MAX_SKEW_MS,
  });
}

type Lookup = (name: string) => string | undefined;

function fromHeader(authorization: string, header: Lookup, nowMs: number): Claim {
  const [algorithm, rest = ""] = splitOnce(authorization, " ");
  refuseUnless(algorithm === ALGORITHM, "InvalidArgument", `authorization must be ${ALGORITHM}`);
  const fields = new Map(
    rest.split(",").map((field) => splitOnce(field.trim(), "=") as [string, string | undefined]),
  );
  const date = header("x-amz-date") ?? header("date") ?? "";
  const atMs = /^\d{8}T/.test(date) ? parseTime(date) : Date.parse(date);
  refuseUnless(atMs >= 0, "AccessDenied", "a signature needs a valid x-amz-date or Date header");
  const time = formatTime(atMs);
  const signed = readFields((name) => fields.get(name), time, "AuthorizationHeaderMalformed");
  requireTimely(atMs, nowMs);
  const payload = header("x-amz-content-sha256");
  refuseUnless(payload !== undefined, "InvalidRequest", "x-amz-content-sha256 is missing");
  return { ...signed, payload, presigned: false };
}

function fromQuery(query: ReadonlyMap<string, string>, header: Lookup, nowMs: number): Claim {
  const code = "AuthorizationQueryParametersError";
  const field: Lookup = (name) => query.get(`X-Amz-${name}`);
  refuseUnless(field("Algorithm") === ALGORITHM, code, `X-Amz-Algorithm must be ${ALGORITHM}`);
  const [time, expires] = [field("Date") ?? "", field("Expires") ?? ""];
  const atMs = parseTime(time);
  refuseUnless(atMs >= 0, code, "X-Amz-Date must be like 20130524T000000Z");
  refuseUnless(
    /^-?\d+$/.test(expires) && Number(expires) <= MAX_EXPIRES_SECONDS,
    code,
    `X-Amz-Expires must be a number of seconds up to ${MAX_EXPIRES_SECONDS}`,
  );
  const signed = readFields(field, time, code);
  refuseUnless(atMs <= nowMs + MAX_SKEW_MS, "AccessDenied", "Request is not valid yet");
  refuseUnless(
    Number(expires) > 0 && nowMs < atMs + 1000 * Number(expires),
    "AccessDenied",
    "Request has expired",
  );
  const name = "x-amz-content-sha256";
  const given = signed.signedHeaders.includes(name) ? header(name) : field("Content-Sha256");
  return { ...signed, payload: given ?? UNSIGNED_PAYLOAD, presigned: true };
}

/** Any region will do: a client that is given only an endpoint cannot know ours. */
export function readFields(
  field: Lookup,
  time: string,
  code: S3Code,
): Omit<Claim, "payload" | "presigned"> {
  const [credential, names, signature] = ["Credential", "SignedHeaders", "Signature"].map(field);
  refuseUnless(credential && names && signature, code, "give Credential, SignedHeaders, Signature");
  const [keyId, scope = ""] = splitOnce(credential, "/");
  refuseUnless(
    /^\d{8}\/[\w.-]{0,64}\/s3\/aws4_request$/.test(scope),
    code,
    "the credential must be KEY/YYYYMMDD/REGION/s3/aws4_request",
  );
  refuseUnless(scope.startsWith(time.slice(0, 8)), code, "the credential is for another day");
  const signedHeaders = names.split(";");
  refuseUnless(new Set(signedHeaders).size === signedHeaders.length, code, "a header is repeated");
  return { keyId, scope, time, signedHeaders, signature };
}

export function parseTime(text: string): number {
  const iso = text.replace(/^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z$/, "$1-$2-$3T$4:$5:$6Z");
  return iso === text ? Number.NaN : Date.parse(iso);
}
