/** Conditional requests, in the order of RFC 9110, section 13.2.2. */
import { objectName, type wire } from "../../../packages/protocol/index.js";
import type { Call } from "../call.js";
import { refuseUnless, S3Error } from "../errors.js";
import { bareEtag } from "./attributes.js";

export function preconditionFailed(condition: string): S3Error {
  return new S3Error(
    "PreconditionFailed",
    "At least one of the pre-conditions you specified did not hold",
    { Condition: condition },
  );
}

/** S3 takes an ETag with or without its quotes. */
export function unquote(etag: string): string {
  return etag.trim().replace(/^"(.*)"$/, "$1");
}

export function matchesEtag(list: string, object: wire.ObjectInfo): boolean {
  return list.split(",").some((tag) => ["*", bareEtag(object)].includes(unquote(tag)));
}

function matchesWeakly(list: string, object: wire.ObjectInfo): boolean {
  return matchesEtag(list.replaceAll('W/"', '"'), object);
}

/** By how many seconds the object is newer. NaN, which fails every comparison, if it is no date. */
export function secondsAfter(date: string | undefined, { modifiedAtMs }: wire.ObjectInfo): number {
  // Date.parse finds a date in almost anything, and reads one without a zone as local time.
  const text = /\d\d:\d\d:\d\d/.test(date ?? "") ? `${date}`.replace(/:\d\d \d{4}$/, "$& GMT") : "";
  return Math.floor(modifiedAtMs / 1000) - Math.floor(Date.parse(text) / 1000);
}

function requireUnchanged({ headers }: Call, object: wire.ObjectInfo, prefix: string): void {
  const match = headers.get(`${prefix}if-match`);
  if (match !== undefined) {
    if (!matchesEtag(match, object)) throw preconditionFailed(`${prefix}If-Match`);
  } else if (secondsAfter(headers.get(`${prefix}if-unmodified-since`), object) > 0)
    throw preconditionFailed(`${prefix}If-Unmodified-Since`);
}

/** Throws if a precondition fails. False if the client already has this object. */
export function isWanted(call: Call, object: wire.ObjectInfo, prefix = ""): boolean {
  requireUnchanged(call, object, prefix);
  const noneMatch = call.headers.get(`${prefix}if-none-match`);
  if (noneMatch !== undefined) return !matchesWeakly(noneMatch, object);
  return !(secondsAfter(call.headers.get(`${prefix}if-modified-since`), object) <= 0);
}

/** Checks a write's conditions now, and returns what its commit must still find. */
export async function writeCondition(call: Call): Promise<wire.ConditionInput | undefined> {
  const { headers, bucket, key } = call;
  if (!["if-match", "if-none-match", "if-unmodified-since"].some((name) => headers.has(name)))
    return undefined;
  const object = (await call.lookUp())?.object;
  // The other conditions tell only whether the key is taken.
  if (
    headers.get("if-none-match") !== "*" ||
    headers.has("if-match") ||
    headers.has("if-unmodified-since")
  )
    call.gate.require({ bucket, key, action: "GetObject", existing: object?.rules ?? null });
  if (!object) {
    const text = `there is no object ${objectName(bucket, key)}`;
    refuseUnless(!headers.has("if-match"), "NoSuchKey", text);
    return { ifAbsent: true };
  }
  requireUnchanged(call, object, "");
  if (matchesWeakly(headers.get("if-none-match") ?? "", object))
    throw preconditionFailed("If-None-Match");
  return { ifContentId: object.contentId };
}
