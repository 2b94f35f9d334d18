/** CopyObject. A copy shares its source's bytes wherever their code and their encryption allow. */
import { hasErrorCode } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Call } from "../call.js";
import { refuseUnless, S3Error } from "../errors.js";
import { parseAlgorithm } from "../hashing/checksums.js";
import { result } from "../xml/writer.js";
import {
  attributesFrom,
  checksumFields,
  checksumOf,
  NO_ATTRIBUTES,
  withDigests,
} from "./attributes.js";
import { writeCondition } from "./conditions.js";
import {
  copyBytes,
  describeCopy,
  findSource,
  mayShare,
  type Source,
  shareBytes,
  sourceHeaders,
} from "./copy-source.js";
import { chooseEncryption, customerKeyIn, SSE } from "./encryption.js";
import { admitPut, describeNewVersion } from "./new-version.js";
import { tagsInHeader } from "./tags.js";
import type { Destination } from "./transfers.js";

/** An SDK put has no MD5. A copy of one gets it only if that costs next to nothing. */
const MAX_MD5_BYTES = 64 << 10;

function replaces({ headers }: Call, name: string): boolean {
  const value = headers.get(name) ?? "COPY";
  refuseUnless(/^(COPY|REPLACE)$/.test(value), "InvalidArgument", `${name} is COPY or REPLACE`);
  return value === "REPLACE";
}

function tagsOfCopy(
  call: Call,
  { bucket, key, versionId, object: { rules } }: Source,
): wire.Pair[] {
  if (replaces(call, "x-amz-tagging-directive")) return tagsInHeader(call);
  if (!rules?.tags.length) return [];
  call.gate.require({ bucket, key, versionId, action: "GetObjectTagging", existing: rules });
  return rules.tags;
}

async function copy(call: Call, source: Source, to: Destination): Promise<wire.ObjectInfo> {
  const { object } = source;
  const [checksum, etag, whole] = [
    checksumOf(object),
    object.attributes?.etag ?? "",
    { start: 0, end: object.size },
  ];
  const known = to.algorithm === checksum?.algorithm && (etag || object.size > MAX_MD5_BYTES);
  const [own, other] = [customerKeyIn(call), customerKeyIn(call, true)];
  const sameKeys =
    to.encryption?.customer === object.encryption?.customer &&
    own?.toString("hex") === other?.toString("hex");
  if (known && sameKeys && mayShare(call, source)) {
    const attributes = withDigests(to.attributes, etag, checksum);
    const shared = await shareBytes(call, source, whole, { ...to, attributes });
    if (shared) return shared;
  }
  const isMd5 = /^[0-9a-f]{32}$/.test(etag) && !other;
  return copyBytes(call, source, whole, {
    ...to,
    attributes: { ...to.attributes, etag: isMd5 ? etag : "" },
  });
}

export async function copyObject(call: Call): Promise<void> {
  const { headers } = call;
  const replace = replaces(call, "x-amz-metadata-directive");
  refuseUnless(
    !headers.has("x-amz-copy-source-range"),
    "InvalidArgument",
    "only a part can be copied from a range",
  );
  const asked = parseAlgorithm(headers.get("x-amz-checksum-algorithm"));
  const source = await findSource(call);
  const { object } = source;
  const rules = admitPut(call, tagsOfCopy(call, source), `${source.bucket}/${source.key}`);
  const ontoItself =
    source.bucket === call.bucket && source.key === call.key && source.versionId === undefined;
  const changes = ["x-amz-storage-class", SSE, `${SSE}-customer-key`].some((name) =>
    headers.has(name),
  );
  refuseUnless(
    !ontoItself || replace || asked || changes || (call.rules.encryption && !object.encryption),
    "InvalidRequest",
    "a copy of an object onto itself must change its metadata or its encryption",
  );
  const given = await writeCondition(call);
  const to = {
    rules,
    attributes: replace ? attributesFrom(headers) : (object.attributes ?? NO_ATTRIBUTES),
    // Changing an object's metadata must not bring its bytes back over a newer put, nor decrypt them.
    condition: ontoItself ? { ifContentId: object.contentId } : given,
    encryption: chooseEncryption(call, object.encryption?.customer === false),
    algorithm: asked ?? checksumOf(object)?.algorithm,
  };
  const made = await copy(call, source, to).catch((error) => {
    if (given || !hasErrorCode(error, "PRECONDITION_FAILED")) throw error;
    throw new S3Error("OperationAborted", "the object was replaced during the copy");
  });
  describeNewVersion(call, made, sourceHeaders(call, source));
  await call.exchange.replyXml(
    result("CopyObjectResult", { ...describeCopy(made), ...checksumFields(checksumOf(made)) }),
  );
}
