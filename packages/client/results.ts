/** From the wire's messages to the SDK's results. */
import type { wire } from "../protocol/index.js";
import { objectRulesOf } from "./rule-messages.js";
import type {
  BucketInfo,
  FailureDomain,
  ListedObject,
  ListedVersion,
  ObjectInfo,
} from "./types.js";

export function listedObject({
  key,
  size,
  modifiedAtMs,
  contentId,
}: wire.ObjectInfo): ListedObject {
  return { key, size, modifiedAt: new Date(modifiedAtMs), version: contentId };
}

export function listedVersion(
  version: wire.ListVersionsResponse["versions"][number],
): ListedVersion {
  const object = version.object as wire.ObjectInfo;
  const versionId = object.versioned ? object.contentId : "null";
  return {
    ...listedObject(object),
    versionId,
    latest: version.latest,
    deleteMarker: object.marker,
  };
}

export function objectInfo(object: wire.ObjectInfo): ObjectInfo {
  const { contentType, metadata = [] } = object.attributes ?? {};
  const { versioned, contentId, encryption, rules } = object;
  return Object.assign(listedObject(object), {
    ...(versioned && { versionId: contentId }),
    ...(encryption && {
      encryption: encryption.customer ? ("customer" as const) : ("cluster" as const),
    }),
    ...(rules && objectRulesOf(rules)),
    contentType: contentType || undefined,
    metadata: Object.fromEntries(metadata.map(({ name, value }) => [name, value])),
  });
}

export function bucketInfo(bucket: wire.Bucket): BucketInfo {
  const { name, code, objects, bytes, storedBytes, oldVersions, sharedSegments } = bucket;
  const failureDomain = bucket.failureDomain.toLowerCase() as FailureDomain;
  return {
    name,
    code,
    failureDomain,
    createdAt: new Date(bucket.createdAtMs),
    objects,
    bytes,
    storedBytes,
    oldVersions,
    sharedSegments,
    quotaBytes: bucket.quotaBytes,
  };
}
