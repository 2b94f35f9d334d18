/** What `import "regrow"` gives. */
import { ClusterClient } from "./client.js";
import type { Client, ConnectOptions } from "./types.js";

export { type ErrorCode, RegrowError } from "../errors/index.js";
export { tuneProcess } from "../memory/index.js";
export { type PresignOptions, presign } from "./presign.js";
export type {
  Body,
  BucketInfo,
  BucketRules,
  CallOptions,
  ChangeOptions,
  Client,
  ConnectOptions,
  CreateBucketOptions,
  CreatedBucket,
  FailureDomain,
  GetOptions,
  GetResult,
  LifecycleRule,
  ListedObject,
  ListedVersion,
  ListOptions,
  ObjectInfo,
  ObjectRules,
  Progress,
  PublicAccessBlock,
  PutOptions,
  RetentionMode,
  SegmentInfo,
  StatResult,
  Tags,
  VersionOptions,
} from "./types.js";

/** The connection is made by the first call, and made again whenever it breaks. */
export async function connect(options: ConnectOptions = {}): Promise<Client> {
  return new ClusterClient(options);
}
