/** What a request's URL names. The path is never normalised: "a/../b" and "a//b" are keys. */
import { refuseUnless, S3Error } from "../errors.js";

export interface Target {
  /** As it was sent. */
  readonly path: string;
  /** Empty for the service itself. */
  readonly bucket: string;
  /** Empty for a bucket. */
  readonly key: string;
  /** The host names the bucket, and the path only the key. */
  readonly hosted: boolean;
  readonly parameters: readonly (readonly [name: string, value: string])[];
}

export function parseTarget(url: string, host: string, domains: readonly string[]): Target {
  const [path, query = ""] = splitOnce(url.replace(/^https?:\/\/[^/?]*/i, ""), "?");
  refuseUnless(path.startsWith("/"), "InvalidURI", "the path must start with a slash");
  const hosted = bucketInHost(host, domains);
  const [bucket, key = ""] = hosted ? [hosted, path.slice(1)] : splitOnce(path.slice(1), "/");
  refuseUnless(bucket !== "" || key === "", "InvalidURI", "the path names no bucket");
  const parameters = query
    .split("&")
    .filter((pair) => pair !== "")
    .map((pair) => {
      const [name, value = ""] = splitOnce(pair.replaceAll("+", " "), "=");
      return [decodeUri(name), decodeUri(value)] as const;
    });
  return {
    path,
    bucket: decodeUri(bucket),
    key: decodeUri(key),
    hosted: hosted !== "",
    parameters,
  };
}

/** The longest domain wins, so that "s3.localhost" can be a domain beside "localhost". */
function bucketInHost(host: string, domains: readonly string[]): string {
  const name = host.toLowerCase().replace(/\.?(:\d*)?$/, "");
  const [domain] = domains
    .filter((domain) => `.${name}`.endsWith(`.${domain}`))
    .sort((a, b) => b.length - a.length);
  return domain ? name.slice(0, -domain.length - 1) : "";
}

export function splitOnce(text: string, separator: string): [string, string?] {
  const at = text.indexOf(separator);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + separator.length)];
}

function percent(character: string): string {
  return `%${character.charCodeAt(0).toString(16).toUpperCase()}`;
}

/** `text` has one character for each byte, as Node gives URLs and headers. */
export function decodeUri(text: string): string {
  try {
    return decodeURIComponent(text.replace(/[\x80-\xff]/g, percent));
  } catch {
    throw new S3Error("InvalidURI", "the URI is not percent-encoded UTF-8");
  }
}
