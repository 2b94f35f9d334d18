/** The actions that a policy may name, under S3's names, and the right that allows each without one. */
import type { wire } from "../protocol/index.js";

const ON_OBJECTS = {
  GetObject: "READ",
  GetObjectVersion: "READ",
  GetObjectAttributes: "READ",
  GetObjectVersionAttributes: "READ",
  GetObjectAcl: "READ",
  GetObjectVersionAcl: "READ",
  GetObjectTagging: "READ",
  GetObjectVersionTagging: "READ",
  GetObjectRetention: "READ",
  GetObjectLegalHold: "READ",
  PutObject: "WRITE",
  DeleteObject: "WRITE",
  DeleteObjectVersion: "WRITE",
  PutObjectAcl: "WRITE",
  PutObjectVersionAcl: "WRITE",
  PutObjectTagging: "WRITE",
  PutObjectVersionTagging: "WRITE",
  DeleteObjectTagging: "WRITE",
  DeleteObjectVersionTagging: "WRITE",
  PutObjectRetention: "WRITE",
  PutObjectLegalHold: "WRITE",
  AbortMultipartUpload: "WRITE",
  ListMultipartUploadParts: "WRITE",
  BypassGovernanceRetention: "ADMIN",
} as const;

/** Each has a Get, which needs the right to read, and a Put, which needs that to administer. */
const SETTINGS = [
  ...["BucketAcl", "BucketCORS", "BucketVersioning", "BucketTagging", "BucketPublicAccessBlock"],
  ...["BucketObjectLockConfiguration", "LifecycleConfiguration", "EncryptionConfiguration"],
  ...["BucketLogging", "BucketNotification", "BucketRequestPayment", "BucketOwnershipControls"],
  ...["BucketWebsite", "ReplicationConfiguration", "AccelerateConfiguration"],
  ...["AnalyticsConfiguration", "InventoryConfiguration", "MetricsConfiguration"],
  "IntelligentTieringConfiguration",
] as const;

const ON_BUCKETS = {
  ListBucket: "READ",
  ListBucketVersions: "READ",
  GetBucketLocation: "READ",
  GetBucketPolicyStatus: "READ",
  ListBucketMultipartUploads: "WRITE",
  GetBucketPolicy: "ADMIN",
  PutBucketPolicy: "ADMIN",
  DeleteBucketPolicy: "ADMIN",
  DeleteBucketWebsite: "ADMIN",
  DeleteBucket: "ADMIN",
} as const;

export type Action =
  | keyof typeof ON_OBJECTS
  | keyof typeof ON_BUCKETS
  | `${"Get" | "Put"}${(typeof SETTINGS)[number]}`;

export const RIGHT_OF = {
  ...ON_OBJECTS,
  ...ON_BUCKETS,
  ...Object.fromEntries(SETTINGS.map((name) => [`Get${name}`, "READ"])),
  ...Object.fromEntries(SETTINGS.map((name) => [`Put${name}`, "ADMIN"])),
} as Readonly<Record<Action, wire.Right>>;

export const ACTIONS = Object.keys(RIGHT_OF) as readonly Action[];

/** A policy may name these, since no request here is one of them. */
export const IDLE_ACTIONS = ["GetObjectTorrent", "GetObjectVersionTorrent", "RestoreObject"];

export function isOnObject(action: Action): boolean {
  return action in ON_OBJECTS;
}

/** The action that a request is when it names a version. */
export function onVersion(action: Action): Action {
  const named = action.replace("Object", "ObjectVersion");
  return named in ON_OBJECTS ? (named as Action) : action;
}
