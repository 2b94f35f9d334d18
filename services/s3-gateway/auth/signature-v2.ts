/** Signature Version 2, in a header or a query. It covers less of a request than Version 4 does. */
import { createHmac } from "node:crypto";
import { encodePath, sameSecret } from "../../../packages/credentials/index.js";
import { refuseUnless, S3Error } from "../errors.js";
import { decodeUri, type Target } from "../http/target.js";
import { requireTimely } from "./claim.js";
import type { SignedRequest } from "./signature.js";

/**
 * The parameters that are signed. S3's own list lacks the newer subresources, but then the holder of
 * a link for a put could make it set a retention.
 */
const SIGNED_PARAMETER = new RegExp(
  `^(response-[a-z-]+|${[
    "accelerate|acl|analytics|attributes|cors|delete|encryption|intelligent-tiering|inventory",
    "legal-hold|lifecycle|location|logging|metrics|notification|object-lock|ownershipControls",
    "partNumber|policy|policyStatus|publicAccessBlock|replication|requestPayment|restore|retention",
    "tagging|torrent|uploadId|uploads|versionId|versioning|versions|website",
  ].join("|")})$`,
);

export interface ClaimV2 {
  readonly keyId: string;
  readonly signature: string;
  /** The line that stands for the time in what is signed. */
  readonly time: string;
  /** Unknown for a link. */
  readonly signedAtMs: number | undefined;
}

export function readClaimV2(
  headers: ReadonlyMap<string, string>,
  query: ReadonlyMap<string, string>,
  nowMs: number,
): ClaimV2 {
  const authorization = headers.get("authorization");
  if (authorization === undefined) {
    const [keyId, signature, time = ""] = ["AWSAccessKeyId", "Signature", "Expires"].map((name) =>
      query.get(name),
    );
    refuseUnless(
      keyId && signature && /^-?\d{1,15}$/.test(time),
      "AccessDenied",
      "a link needs AWSAccessKeyId, Signature, and Expires in seconds",
    );
    refuseUnless(nowMs < 1000 * Number(time), "AccessDenied", "Request has expired");
    // Some clients leave a plus sign as it is, which a query takes for a space.
    return { keyId, signature: signature.replaceAll(" ", "+"), time, signedAtMs: undefined };
  }
  const [, keyId, signature] = /^AWS ([^:\s]+):(\S+)$/.exec(authorization) ?? [];
  refuseUnless(keyId, "InvalidArgument", "authorization must be AWS KEY:SIGNATURE");
  const date = headers.get("x-amz-date") ?? headers.get("date") ?? "";
  const signedAtMs = /\d\d:\d\d:\d\d/.test(date) ? Date.parse(date) : Number.NaN;
  refuseUnless(
    signedAtMs >= 0,
    "AccessDenied",
    "a signature needs a valid x-amz-date or Date header",
  );
  requireTimely(signedAtMs, nowMs);
  return { keyId, signature, time: headers.has("x-amz-date") ? "" : date, signedAtMs };
}

export function signsV2(signature: string, secret: string, text: Buffer): boolean {
  return sameSecret(signature, createHmac("sha1", secret).update(text).digest("base64"));
}

/** `headers` has the x-amz- headers that a presigner moved into the query. */
export function checkSignatureV2(
  { signature, time }: ClaimV2,
  secret: string,
  { method, target }: Omit<SignedRequest, "headers">,
  headers: ReadonlyMap<string, string>,
): void {
  const names = [...headers.keys()].sort();
  refuseUnless(
    !names.some((name) => name.startsWith("x-regrow-")),
    "AccessDenied",
    "Signature Version 2 cannot sign x-regrow- headers",
  );
  const own = names
    .filter((name) => name.startsWith("x-amz-"))
    .map((name) => `${name}:${headers.get(name)}`);
  // A line end in a link's parameter could pass for the start of another header.
  refuseUnless(
    !own.some((line) => line.includes("\n")),
    "InvalidArgument",
    "a header has a line end",
  );
  const head = [
    method,
    headers.get("content-md5") ?? "",
    headers.get("content-type") ?? "",
    time,
    ...own,
    "",
  ].join("\n");
  const resources = resourcesOf(target);
  // Clients differ on how they encode a header that is not ASCII.
  const matches = (resource: string, encoding: BufferEncoding): boolean =>
    signsV2(signature, secret, Buffer.concat([Buffer.from(head, encoding), Buffer.from(resource)]));
  if (resources.some((resource) => matches(resource, "latin1") || matches(resource, "utf8")))
    return;
  throw new S3Error("SignatureDoesNotMatch", "the signature is wrong: check the secret key", {
    StringToSign: head + resources[0],
  });
}

/** The forms in which clients sign one request's path and subresources. */
function resourcesOf({ path, bucket, key, hosted, parameters }: Target): string[] {
  const sent = hosted ? `/${bucket}${path}` : path;
  const paths =
    bucket && !key ? [`/${bucket}/`, `/${bucket}`] : [sent, encodePath(decodeUri(sent))];
  const signed = parameters
    .filter(([name]) => SIGNED_PARAMETER.test(name))
    .sort(([a], [b]) => (a < b ? -1 : 1));
  refuseUnless(
    !signed.some(([, value]) =>
      value
        .split("&")
        .slice(1)
        .some((it) => SIGNED_PARAMETER.test(it.split("=")[0])),
    ),
    "InvalidArgument",
    "a parameter's value could pass for another parameter",
  );
  const query = signed.map(([name, value]) => (value ? `${name}=${value}` : name)).join("&");
  const plain = paths.map((each) => (query ? `${each}?${query}` : each));
  // botocore signs a bucket's subresource as a part of its path, and then again.
  const repeated = key
    ? []
    : parameters.filter(
        ([name, value]) => (value === "" && SIGNED_PARAMETER.test(name)) || name === "list-type",
      );
  const doubled = repeated.map(
    ([name, value]) => `/${bucket}?${name}${value && `=${value}`}${query && `?${query}`}`,
  );
  return [...new Set([...plain, ...doubled])];
}
