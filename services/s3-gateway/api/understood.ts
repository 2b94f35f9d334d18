/**
 * The parameters and headers that a request may carry. S3 keeps adding operations that differ from a
 * plain put, delete or get by only one of these, so whatever is not listed here is refused.
 */
import type { IncomingMessage } from "node:http";

/** Those that start with x-amz- count as headers. S3 leaves the rest of x- to its users. */
const GENERAL_ARGUMENTS = /^((versionId|AWSAccessKeyId|Signature)$|[xX]-)/;
/** Some presigners copy a put's headers into its link, or sign a get's parameters for a put too. */
const LINK_ARGUMENTS =
  /^(content-(type|md5|length|language|encoding|disposition)|cache-control|expires|response-[a-z-]+)$/i;
const READ_ARGUMENTS =
  /^(prefix|delimiter|encoding-type|fetch-owner|start-after|continuation-token|bucket-region|([a-z-]+-)?marker|max-[a-z]+|download|\d+)$/;

/** Headers that any write may carry, after "x-amz-". */
const GENERAL_HEADERS = [
  "algorithm|credential|date|expires|security-token|signature|signedheaders",
  "content-sha256|decoded-content-length|trailer|checksum-.*|sdk-checksum-algorithm|mp-object-size",
  "meta-.*|acl|(source-)?expected-bucket-owner|(metadata|tagging|object-annotation)-directive",
  // These ask for nothing that could fail to hold.
  "api-version|user-agent|te|request-payer|bypass-governance-retention|skip-destination-validation",
  "transition-default-minimum-object-size|confirm-remove-self-bucket-access|bucket-object-lock-token",
];
const GENERAL_HEADER = new RegExp(`^(x-amz-(${GENERAL_HEADERS.join("|")})|x-regrow-code)$`);

const CREATIONS = ["PutObject", "PostObject", "CopyObject", "CreateMultipartUpload"];
const PARTS = ["UploadPart", "UploadPartCopy", "CompleteMultipartUpload"];
const COMMITS = ["PutObject", "CopyObject", "CompleteMultipartUpload"];
/** Headers that change what a write does, and the operations that heed them. */
const PARTICULAR_HEADERS: readonly (readonly [header: RegExp, operations: readonly string[]])[] = [
  // Not CreateMultipartUpload: a client that gives its condition only there would overwrite unawares.
  [/^if-match$/, [...COMMITS, "DeleteObject"]],
  [/^if-(none-match|unmodified-since)$/, COMMITS],
  [/^x-amz-if-match-(size|last-modified-time)$/, ["DeleteObject"]],
  [
    /^x-amz-copy-source(-range|-if-(none-)?match|-if-(un)?modified-since)?$/,
    ["CopyObject", "UploadPartCopy"],
  ],
  [/^x-amz-(tagging|object-lock-(mode|retain-until-date|legal-hold))$/, CREATIONS],
  [/^x-amz-server-side-encryption(-customer-(algorithm|key|key-md5))?$/, [...CREATIONS, ...PARTS]],
  [
    /^x-amz-copy-source-server-side-encryption-customer-(algorithm|key|key-md5)$/,
    ["CopyObject", "UploadPartCopy"],
  ],
  [/^x-amz-bucket-object-lock-enabled$/, ["CreateBucket"]],
  [/^content-range$/, []],
];

function isRead({ method }: IncomingMessage): boolean {
  return method === "GET" || method === "HEAD";
}

/** Whether a parameter leaves the request the operation that its `subresources` make it. */
export function isArgument(
  request: IncomingMessage,
  name: string,
  value: string,
  subresources: readonly string[],
): boolean {
  if (GENERAL_ARGUMENTS.test(name) || LINK_ARGUMENTS.test(name)) return true;
  if (name === "id" && subresources.length > 0) return true;
  // A subresource has no value, so a read may carry any parameter that has one, as to defeat a cache.
  return isRead(request) && (value !== "" || READ_ARGUMENTS.test(name));
}

/** Whether the operation heeds the header, or loses nothing by ignoring it. */
export function isUnderstood(request: IncomingMessage, operation: string, name: string): boolean {
  if (isRead(request) || GENERAL_HEADER.test(name)) return true;
  const particular = PARTICULAR_HEADERS.find(([header]) => header.test(name));
  return particular ? particular[1].includes(operation) : !/^x-(amz|regrow)-/.test(name);
}
