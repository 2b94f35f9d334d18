/** Every operation: the requests that are one, and what it is judged as. */
import type { Action } from "../../../packages/rules/index.js";
import type { Call } from "../call.js";
import * as acl from "./acl.js";
import * as buckets from "./buckets.js";
import { completeMultipartUpload } from "./completing.js";
import { copyObject } from "./copying.js";
import * as cors from "./cors.js";
import { deleteObject, deleteObjects } from "./deleting.js";
import * as encryption from "./encryption.js";
import * as lifecycle from "./lifecycle.js";
import * as listing from "./listing.js";
import * as locking from "./locking.js";
import * as multipart from "./multipart.js";
import { uploadPartCopy } from "./part-copies.js";
import * as policies from "./policies.js";
import { getObject, getObjectAttributes } from "./reading.js";
import * as tags from "./tags.js";
import { deleteFeature, FEATURES, getFeature, putFeature } from "./unconfigured.js";
import { getBucketVersioning, putBucketVersioning } from "./versioning.js";
import { putObject, uploadPart } from "./writing.js";

export interface Check {
  readonly action: Action;
  /** The operation goes on to judge the request in full, or is a step of an upload whose creation was. */
  readonly provisional?: boolean;
  /** The request may name a version. */
  readonly versions?: boolean;
}

/** An action alone is all that is checked. With "key" or "own", the operation checks for itself, for keys only or for anyone. */
export type Checking = Action | Check | "key" | "own";

/** A pattern is the method, the level, the subresources in order, and "copy" if there is a source. */
type Row = readonly [
  pattern: string,
  name: string,
  check: Checking,
  run: (call: Call) => Promise<void>,
];

const onVersion = (action: Action): Check => ({ action, provisional: true, versions: true });
const PUTTING: Check = { action: "PutObject", provisional: true };

const UNCONFIGURED = Object.entries(FEATURES).flatMap(([name, feature]): Row[] => {
  const [path, setting] = [`bucket ${name}`, `Put${feature.setting}` as const];
  const deleting = name === "website" ? "DeleteBucketWebsite" : setting;
  return [
    [
      `GET ${path}`,
      "GetUnconfigured",
      `Get${feature.setting}`,
      (call) => getFeature(call, name, feature),
    ],
    [`PUT ${path}`, "PutUnconfigured", setting, (call) => putFeature(call, name, feature)],
    ...("root" in feature
      ? []
      : [[`DELETE ${path}`, "DeleteUnconfigured", deleting, deleteFeature] as const]),
  ];
});

// biome-ignore format: one line for each operation
export const ROWS: readonly Row[] = [
  ["GET service", "ListBuckets", "key", buckets.listBuckets],
  ["PUT bucket", "CreateBucket", "key", buckets.createBucket],
  ["HEAD bucket", "HeadBucket", "ListBucket", buckets.headBucket],
  ["DELETE bucket", "DeleteBucket", "DeleteBucket", buckets.deleteBucket],
  ["GET bucket location", "GetBucketLocation", "GetBucketLocation", buckets.getBucketLocation],
  ["GET bucket", "ListObjects", "ListBucket", listing.listObjects],
  ["GET bucket list-type", "ListObjectsV2", "ListBucket", listing.listObjectsV2],
  ["GET bucket versions", "ListObjectVersions", "ListBucketVersions", listing.listObjectVersions],
  ["GET bucket uploads", "ListMultipartUploads", "ListBucketMultipartUploads", multipart.listMultipartUploads],
  ["POST bucket delete", "DeleteObjects", "own", deleteObjects],
  ["GET bucket cors", "GetBucketCors", "GetBucketCORS", cors.getBucketCors],
  ["PUT bucket cors", "PutBucketCors", "PutBucketCORS", cors.putBucketCors],
  ["DELETE bucket cors", "DeleteBucketCors", "PutBucketCORS", cors.deleteBucketCors],
  ["GET bucket acl", "GetBucketAcl", "GetBucketAcl", acl.getBucketAcl],
  ["PUT bucket acl", "PutBucketAcl", { action: "PutBucketAcl", provisional: true }, acl.putBucketAcl],
  ["GET bucket policy", "GetBucketPolicy", "GetBucketPolicy", policies.getBucketPolicy],
  ["PUT bucket policy", "PutBucketPolicy", "PutBucketPolicy", policies.putBucketPolicy],
  ["DELETE bucket policy", "DeleteBucketPolicy", "DeleteBucketPolicy", policies.deleteBucketPolicy],
  ["GET bucket policyStatus", "GetBucketPolicyStatus", "GetBucketPolicyStatus", policies.getBucketPolicyStatus],
  ["GET bucket publicAccessBlock", "GetPublicAccessBlock", "GetBucketPublicAccessBlock", policies.getPublicAccessBlock],
  ["PUT bucket publicAccessBlock", "PutPublicAccessBlock", "PutBucketPublicAccessBlock", policies.putPublicAccessBlock],
  ["DELETE bucket publicAccessBlock", "DeletePublicAccessBlock", "PutBucketPublicAccessBlock", policies.deletePublicAccessBlock],
  ["GET bucket versioning", "GetBucketVersioning", "GetBucketVersioning", getBucketVersioning],
  ["PUT bucket versioning", "PutBucketVersioning", "PutBucketVersioning", putBucketVersioning],
  ["GET bucket object-lock", "GetObjectLockConfiguration", "GetBucketObjectLockConfiguration", locking.getObjectLockConfiguration],
  ["PUT bucket object-lock", "PutObjectLockConfiguration", "PutBucketObjectLockConfiguration", locking.putObjectLockConfiguration],
  ["GET bucket tagging", "GetBucketTagging", "GetBucketTagging", tags.getBucketTagging],
  ["PUT bucket tagging", "PutBucketTagging", "PutBucketTagging", tags.putBucketTagging],
  ["DELETE bucket tagging", "DeleteBucketTagging", "PutBucketTagging", tags.deleteBucketTagging],
  ["GET bucket lifecycle", "GetBucketLifecycleConfiguration", "GetLifecycleConfiguration", lifecycle.getBucketLifecycle],
  ["PUT bucket lifecycle", "PutBucketLifecycleConfiguration", "PutLifecycleConfiguration", lifecycle.putBucketLifecycle],
  ["DELETE bucket lifecycle", "DeleteBucketLifecycle", "PutLifecycleConfiguration", lifecycle.deleteBucketLifecycle],
  ["GET bucket encryption", "GetBucketEncryption", "GetEncryptionConfiguration", encryption.getBucketEncryption],
  ["PUT bucket encryption", "PutBucketEncryption", "PutEncryptionConfiguration", encryption.putBucketEncryption],
  ["DELETE bucket encryption", "DeleteBucketEncryption", "PutEncryptionConfiguration", encryption.deleteBucketEncryption],
  ["GET object", "GetObject", onVersion("GetObject"), getObject],
  ["GET object partNumber", "GetObject", onVersion("GetObject"), getObject],
  ["HEAD object", "HeadObject", onVersion("GetObject"), getObject],
  ["HEAD object partNumber", "HeadObject", onVersion("GetObject"), getObject],
  ["GET object attributes", "GetObjectAttributes", onVersion("GetObject"), getObjectAttributes],
  ["PUT object", "PutObject", PUTTING, putObject],
  ["PUT object copy", "CopyObject", PUTTING, copyObject],
  ["DELETE object", "DeleteObject", onVersion("DeleteObject"), deleteObject],
  ["GET object acl", "GetObjectAcl", onVersion("GetObjectAcl"), acl.getObjectAcl],
  ["PUT object acl", "PutObjectAcl", onVersion("PutObjectAcl"), acl.putObjectAcl],
  ["GET object tagging", "GetObjectTagging", onVersion("GetObjectTagging"), tags.getObjectTagging],
  ["PUT object tagging", "PutObjectTagging", onVersion("PutObjectTagging"), tags.putObjectTagging],
  ["DELETE object tagging", "DeleteObjectTagging", onVersion("DeleteObjectTagging"), tags.deleteObjectTagging],
  ["GET object retention", "GetObjectRetention", onVersion("GetObjectRetention"), locking.getObjectRetention],
  ["PUT object retention", "PutObjectRetention", onVersion("PutObjectRetention"), locking.putObjectRetention],
  ["GET object legal-hold", "GetObjectLegalHold", onVersion("GetObjectLegalHold"), locking.getObjectLegalHold],
  ["PUT object legal-hold", "PutObjectLegalHold", onVersion("PutObjectLegalHold"), locking.putObjectLegalHold],
  ["POST object uploads", "CreateMultipartUpload", PUTTING, multipart.createMultipartUpload],
  ["PUT object partNumber uploadId", "UploadPart", PUTTING, uploadPart],
  ["PUT object partNumber uploadId copy", "UploadPartCopy", PUTTING, uploadPartCopy],
  ["GET object uploadId", "ListParts", "ListMultipartUploadParts", multipart.listParts],
  ["POST object uploadId", "CompleteMultipartUpload", PUTTING, completeMultipartUpload],
  ["DELETE object uploadId", "AbortMultipartUpload", "AbortMultipartUpload", multipart.abortMultipartUpload],
  ...UNCONFIGURED,
];
