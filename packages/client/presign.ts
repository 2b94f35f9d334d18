/** Makes a link to an object, for whoever has no key. It asks no server. */
import { createHash } from "node:crypto";
import {
  encodePath,
  encodeUri,
  formatTime,
  hmac,
  isKeyId,
  signingKey,
} from "../credentials/index.js";
import { requireArgument } from "../errors/index.js";
import { checkBucketName, checkKey } from "../protocol/index.js";

const MAX_SECONDS = 7 * 86_400;

export interface PresignOptions {
  /** The S3 gateway, as the link's user will reach it: `https://s3.example.com`. */
  readonly url: string;
  /** An access key's, whose rights the link has for as long as the key lasts. */
  readonly token: string;
  readonly method?: "GET" | "PUT";
  /** 1 s to 7 days; default an hour. */
  readonly expiresInSeconds?: number;
  readonly versionId?: string;
}

export function presign(bucket: string, key: string, options: PresignOptions): string {
  const { url, token, method = "GET", expiresInSeconds = 3600, versionId } = options;
  const [id, secret] = String(token).trim().split(":");
  requireArgument(
    isKeyId(id) && secret,
    "a link is signed by an access key's token: see `regrow key create`",
  );
  const base = URL.canParse(url) ? new URL(url) : undefined;
  requireArgument(
    base && /^https?:$/.test(base.protocol) && base.href === `${base.origin}/`,
    "the gateway's URL is http:// or https:// and a host, with nothing after it",
  );
  requireArgument(
    Number.isInteger(expiresInSeconds) && expiresInSeconds >= 1 && expiresInSeconds <= MAX_SECONDS,
    "a link lasts a whole number of seconds, and at most 7 days",
  );
  requireArgument(
    method === "GET" || (method === "PUT" && !versionId),
    "a link is for a GET, or for a PUT without a version",
  );
  const time = formatTime(Date.now());
  const scope = `${time.slice(0, 8)}/us-east-1/s3/aws4_request`;
  // A browser would resolve "." and ".." in the path, unless the slashes are encoded.
  const hasDots = /(^|\/)\.\.?(\/|$)/.test(checkKey(key));
  const [path, signedPath] = [hasDots ? encodeUri : encodePath, encodePath].map(
    (encode) => `/${checkBucketName(bucket)}/${encode(key)}`,
  );
  const query = [
    "X-Amz-Algorithm=AWS4-HMAC-SHA256",
    `X-Amz-Credential=${encodeUri(`${id}/${scope}`)}`,
    `X-Amz-Date=${time}`,
    `X-Amz-Expires=${expiresInSeconds}`,
    "X-Amz-SignedHeaders=host",
    ...(versionId ? [`versionId=${encodeUri(versionId)}`] : []),
  ].join("&");
  const request = [
    method,
    signedPath,
    query,
    `host:${base.host}\n`,
    "host",
    "UNSIGNED-PAYLOAD",
  ].join("\n");
  const text = [
    "AWS4-HMAC-SHA256",
    time,
    scope,
    createHash("sha256").update(request).digest("hex"),
  ];
  const signature = hmac(signingKey(scope, secret), text.join("\n")).toString("hex");
  return `${base.origin}${path}?${query}&X-Amz-Signature=${signature}`;
}
