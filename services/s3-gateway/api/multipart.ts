/** Multipart uploads, but for storing a part and completing. */

import { encodeUri } from "../../../packages/credentials/index.js";
import { withoutSecret } from "../../../packages/encryption/index.js";
import { hasErrorCode } from "../../../packages/errors/index.js";
import { newId, type wire } from "../../../packages/protocol/index.js";
import { ObjectsService } from "../../../packages/rpc/index.js";
import { uploadExpiry } from "../../../packages/rules/index.js";
import type { Call } from "../call.js";
import { refuseUnless, S3Error } from "../errors.js";
import { type Algorithm, isCrc, parseAlgorithm } from "../hashing/checksums.js";
import type { Headers } from "../http/exchange.js";
import { result, timestamp } from "../xml/writer.js";
import { OWNER } from "./acl.js";
import {
  attributesFrom,
  checksumField,
  checksumOf,
  etagOf,
  NO_ATTRIBUTES,
  storedHeaders,
} from "./attributes.js";
import { chooseEncryption, encryptionHeaders, SSE, unlocked } from "./encryption.js";
import { ListQuery, lastName, MAX_PAGE, PAGE_MEMORY_BYTES } from "./listing.js";
import { admitPut } from "./new-version.js";
import type { Destination } from "./transfers.js";

export const MAX_PARTS = 10_000;
const ALGORITHM_HEADER = "x-amz-checksum-algorithm";
export const TYPE_HEADER = "x-amz-checksum-type";
const TIME_DIGITS = 12;
const OWNED = { Initiator: OWNER, Owner: OWNER, StorageClass: "STANDARD" };

export function uploadOf({ bucket, key, query }: Call): wire.MultipartRef {
  return { bucket, key, uploadId: query.get("uploadId") ?? "" };
}

/** The checksum that an upload was created to have, if any. */
export function checksumPlan(upload: Pick<wire.Part, "attributes">): {
  algorithm?: Algorithm;
  type?: string;
} {
  const headers = storedHeaders(upload);
  return {
    algorithm: parseAlgorithm(headers.get(ALGORITHM_HEADER)),
    type: headers.get(TYPE_HEADER),
  };
}

export function partNumberOf(call: Call): number {
  const number = call.integerParameter("partNumber") ?? 0;
  refuseUnless(
    number >= 1 && number <= MAX_PARTS,
    "InvalidArgument",
    `partNumber is 1 to ${MAX_PARTS}`,
  );
  return number;
}

/** `given` is the algorithm of the checksum that comes with the part. */
export async function partDestination(
  call: Call,
  given: Algorithm | undefined,
): Promise<Destination> {
  const [upload, number] = [uploadOf(call), partNumberOf(call)];
  const found = await call.ask(ObjectsService.ListParts, { upload, withKey: true });
  const { algorithm = given } = checksumPlan(found);
  refuseUnless(
    !call.headers.has(SSE) || found.encryption?.customer === false,
    "InvalidArgument",
    `the upload was not created with ${SSE}`,
  );
  refuseUnless(
    !given || given === algorithm,
    "InvalidRequest",
    `the upload was created for ${algorithm} checksums, and the part has ${given}`,
  );
  const part = { uploadId: upload.uploadId, number };
  try {
    return {
      attributes: NO_ATTRIBUTES,
      algorithm,
      part,
      encryption: unlocked(call, found.encryption),
    };
  } catch (error) {
    if (!hasErrorCode(error, "PERMISSION_DENIED")) throw error;
    throw new S3Error("InvalidRequest", "the upload was created with another customer's key");
  }
}

function abortHeaders({ rules, key }: Call, createdAtMs: number): Headers {
  const expiry = uploadExpiry(rules.lifecycle, { key, createdAtMs });
  if (!expiry) return {};
  return {
    "x-amz-abort-date": new Date(expiry.atMs).toUTCString(),
    "x-amz-abort-rule-id": encodeUri(expiry.ruleId),
  };
}

/** The first `count` parts, or all that there are. */
export async function readParts(
  call: Call,
  request: { upload: wire.MultipartRef; completed: boolean },
  count = MAX_PARTS,
): Promise<wire.ListPartsResponse> {
  const parts: wire.Part[] = [];
  for (;;) {
    const rest = { afterNumber: parts.at(-1)?.number, limit: count - parts.length };
    const page = await call.ask(ObjectsService.ListParts, { ...request, ...rest });
    parts.push(...page.parts);
    if (!page.more || parts.length >= count) return { ...page, parts };
  }
}

export async function partsOfObject(
  call: Call,
  { key, contentId: uploadId }: wire.ObjectInfo,
  count: number,
): Promise<wire.Part[]> {
  const request = { upload: { bucket: call.bucket, key, uploadId }, completed: true };
  const { parts } = await readParts(call, request, count).catch((error) => {
    if (error.code !== "NO_SUCH_UPLOAD") throw error;
    throw new S3Error("ServiceUnavailable", "the object has just been replaced: try again");
  });
  return parts;
}

function plannedChecksum({ headers }: Call): Record<string, string> {
  const algorithm = parseAlgorithm(headers.get(ALGORITHM_HEADER));
  const asked = headers.get(TYPE_HEADER)?.toUpperCase();
  if (!algorithm) {
    refuseUnless(!asked, "InvalidRequest", `${TYPE_HEADER} needs ${ALGORITHM_HEADER}`);
    return {};
  }
  const types = [
    ...(algorithm === "CRC64NVME" ? [] : ["COMPOSITE"]),
    ...(isCrc(algorithm) ? ["FULL_OBJECT"] : []),
  ];
  const type = asked ?? types[0];
  refuseUnless(
    types.includes(type),
    "InvalidRequest",
    `with ${algorithm}, ${TYPE_HEADER} is ${types.join(" or ")}`,
  );
  return { [ALGORITHM_HEADER]: algorithm, [TYPE_HEADER]: type };
}

export async function createMultipartUpload(call: Call): Promise<void> {
  const { bucket, key } = call;
  const [rules, encryption, planned] = [
    admitPut(call),
    chooseEncryption(call),
    plannedChecksum(call),
  ];
  const attributes = attributesFrom(call.headers);
  attributes.headers.push(...Object.entries(planned).map(([name, value]) => ({ name, value })));
  // The uploads of a key are listed by id, and S3 lists them by age.
  const uploadId =
    Date.now().toString(16).padStart(TIME_DIGITS, "0") + newId("content").slice(TIME_DIGITS);
  await call.ask(ObjectsService.CreateMultipart, {
    upload: { bucket, key, uploadId },
    attributes,
    rules,
    encryption: encryption && withoutSecret(encryption),
  });
  call.exchange.setHeaders({
    ...planned,
    ...encryptionHeaders(call, encryption),
    ...abortHeaders(call, Date.now()),
  });
  await call.exchange.replyXml(
    result("InitiateMultipartUploadResult", { Bucket: bucket, Key: key, UploadId: uploadId }),
  );
}

export async function abortMultipartUpload(call: Call): Promise<void> {
  const upload = uploadOf(call);
  // The coordinator takes a second abort for a repeat of the first. To S3, the upload is gone.
  await call.ask(ObjectsService.ListParts, { upload });
  await call.ask(ObjectsService.AbortMultipart, upload);
  call.exchange.reply(204);
}

export async function listParts(call: Call): Promise<void> {
  const upload = uploadOf(call);
  const limit = Math.min(call.integerParameter("max-parts") ?? MAX_PAGE, MAX_PAGE);
  const afterNumber = call.integerParameter("part-number-marker") ?? 0;
  await call.exchange.admit(PAGE_MEMORY_BYTES);
  const page = await call.ask(ObjectsService.ListParts, { upload, afterNumber, limit });
  const { algorithm, type } = checksumPlan(page);
  call.exchange.setHeaders(abortHeaders(call, page.createdAtMs));
  await call.exchange.replyXml(
    result("ListPartsResult", {
      Bucket: upload.bucket,
      Key: upload.key,
      UploadId: upload.uploadId,
      ...OWNED,
      ChecksumAlgorithm: algorithm,
      ChecksumType: type,
      PartNumberMarker: afterNumber,
      NextPartNumberMarker: page.parts.at(-1)?.number ?? 0,
      MaxParts: limit,
      IsTruncated: limit > 0 && page.more,
      Part: page.parts.map((part) => ({
        PartNumber: part.number,
        LastModified: timestamp(part.modifiedAtMs),
        ETag: etagOf(part),
        Size: part.size,
        ...checksumField(checksumOf(part)),
      })),
    }),
  );
}

export async function listMultipartUploads(call: Call): Promise<void> {
  const { bucket } = call;
  const query = new ListQuery(call, "max-uploads");
  const { prefix, delimiter, limit } = query;
  const startAfter = call.query.get("key-marker") ?? "";
  const afterUploadId = call.query.get("upload-id-marker") ?? "";
  const request = { bucket, prefix, delimiter, startAfter, afterUploadId, limit };
  await call.exchange.admit(PAGE_MEMORY_BYTES);
  const { uploads, folders, more }: wire.ListMultipartsResponse =
    limit > 0
      ? await call.ask(ObjectsService.ListMultiparts, request)
      : { uploads: [], folders: [], more: false };
  const [next, last] = [lastName(uploads, folders), uploads.at(-1)];
  await call.exchange.replyXml(
    result("ListMultipartUploadsResult", {
      Bucket: bucket,
      KeyMarker: query.encode(startAfter),
      UploadIdMarker: afterUploadId,
      NextKeyMarker: query.encode(next),
      NextUploadIdMarker: last?.key === next ? last.uploadId : "",
      ...query.fields(),
      MaxUploads: limit,
      IsTruncated: more,
      Upload: uploads.map(({ key, uploadId, createdAtMs }) => ({
        Key: query.encode(key),
        UploadId: uploadId,
        ...OWNED,
        Initiated: timestamp(createdAtMs),
      })),
      ...query.folderFields(folders),
    }),
  );
}
