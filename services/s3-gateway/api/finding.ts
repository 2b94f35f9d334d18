/** Finds the version that a request names, and judges the request by it. */
import type { FoundObject } from "../../../packages/client/index.js";
import { encodeUri } from "../../../packages/credentials/index.js";
import { objectName, type wire } from "../../../packages/protocol/index.js";
import { type Action, currentExpiry } from "../../../packages/rules/index.js";
import type { Wish } from "../auth/gate.js";
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import type { Headers } from "../http/exchange.js";

export interface Named {
  readonly bucket: string;
  readonly key: string;
  readonly versionId: string | undefined;
}

export function namedBy({ bucket, key, query }: Call): Named {
  return { bucket, key, versionId: query.get("versionId") };
}

/** A request's wish on the version that it names. */
export function wishOn(call: Call, action: Action, { rules }: wire.ObjectInfo): Wish {
  return { ...namedBy(call), action, existing: rules };
}

/** `wish` completes the request that is judged. Whoever may not list the bucket does not learn what it lacks. */
export async function findVersion(
  call: Call,
  wish: Pick<Wish, "action" | "wanted" | "needsAdmin">,
  how: wire.GetObjectRequestInput = {},
  named = namedBy(call),
): Promise<FoundObject> {
  const { gate, exchange } = call;
  const { bucket, key, versionId } = named;
  const withMarkers = gate.stateOf(bucket).access.rules.versioning !== "UNVERSIONED";
  const found = await call.lookUp({ ...how, ...named, withMarkers });
  gate.require({ ...wish, ...named, existing: found?.object.rules ?? null });
  if (found && !found.object.marker) return found;
  gate.require({ bucket, action: "ListBucket", provisional: true });
  if (found)
    exchange.setHeaders({
      "x-amz-delete-marker": "true",
      "x-amz-version-id": versionIdOf(found.object),
    });
  if (versionId === undefined)
    throw new S3Error("NoSuchKey", `there is no object ${objectName(bucket, key)}`, { Key: key });
  if (!found) {
    const text = `there is no such version of ${objectName(bucket, key)}`;
    throw new S3Error("NoSuchVersion", text, { Key: key, VersionId: versionId });
  }
  exchange.setHeaders({
    Allow: "DELETE",
    "Last-Modified": new Date(found.object.modifiedAtMs).toUTCString(),
  });
  throw new S3Error("MethodNotAllowed", "the version is a delete marker", {
    ResourceType: "DeleteMarker",
  });
}

export function versionIdOf({ versioned, contentId }: wire.ObjectInfo): string {
  return versioned ? contentId : "null";
}

/** Undefined in a bucket that has never had versioning. */
export function shownVersionId(
  { versioning }: wire.BucketRules,
  object: wire.ObjectInfo,
): string | undefined {
  return object.versioned || versioning !== "UNVERSIONED" ? versionIdOf(object) : undefined;
}

export function versionHeader(call: Call, object: wire.ObjectInfo): Headers {
  return { "x-amz-version-id": shownVersionId(call.rules, object) };
}

/** Of a current version. */
export function expirationHeader({ rules }: Call, object: wire.ObjectInfo): Headers {
  const expiry = currentExpiry(rules.lifecycle, object);
  if (!expiry) return {};
  const date = new Date(expiry.atMs).toUTCString();
  return { "x-amz-expiration": `expiry-date="${date}", rule-id="${encodeUri(expiry.ruleId)}"` };
}
