/// <reference types="node" preserve="true" />
/** The SDK's public types. */
import type { Readable } from "node:stream";
import type { BucketRules, ObjectRules } from "./rule-types.js";

export type * from "./rule-types.js";

export interface ConnectOptions {
  /**
   * A coordinator's `host:port` or URL, or several with commas between. Default: `REGROW_ENDPOINT`, or
   * else the cluster in `./.regrow/cluster.json`.
   */
  readonly endpoint?: string;
  /** Default: `REGROW_TOKEN`, or else that of the same file. */
  readonly token?: string;
  /** Use TLS, and trust the authority in this PEM file. Default: `REGROW_TLS_CA`; "" is no TLS. */
  readonly tlsCa?: string;
  /** A put holds up to two segments in memory. 64 KiB to 64 MiB; default 32 MiB. */
  readonly segmentBytes?: number;
  /** How long a call keeps trying while no coordinator answers. Default 20 s. */
  readonly retryMs?: number;
  /** Called each time that no coordinator has answered, and a call is about to try again. */
  readonly onRetry?: (error: Error) => void;
}

export interface CallOptions {
  /** For a time limit, pass `AbortSignal.timeout(ms)`. */
  readonly signal?: AbortSignal;
}

export type FailureDomain = "node" | "host" | "rack" | "zone";

export interface CreateBucketOptions extends CallOptions {
  /** Default `zigzag:k=4,r=2`. */
  readonly code?: string;
  /** No two chunks of a segment share one of these; a put is refused instead. Default `node`. */
  readonly failureDomain?: FailureDomain;
}

export interface BucketInfo {
  readonly name: string;
  readonly code: string;
  readonly failureDomain: FailureDomain;
  readonly createdAt: Date;
  readonly objects: number;
  /** The sum of its objects' sizes. */
  readonly bytes: number;
  /** The sum of its chunks, those not yet reclaimed included. */
  readonly storedBytes: number;
  /** Old versions and delete markers, which `objects` and `bytes` leave out. */
  readonly oldVersions: number;
  /** Segments that copies have shared with other buckets. No bucket can weaken them for the others by a recode. */
  readonly sharedSegments: number;
  /** The most that `storedBytes` may reach; 0 if there is no quota. */
  readonly quotaBytes: number;
}

export interface CreatedBucket extends BucketInfo {
  /** How its code does not suit the cluster as it is now, such as by needing more nodes. */
  readonly warnings: readonly string[];
}

/** A Node or web stream is such an iterable. */
export type Body = string | Uint8Array | ArrayBuffer | AsyncIterable<string | Uint8Array>;

export interface Progress {
  readonly bytes: number;
  /** Unknown for a put from a stream. */
  readonly totalBytes?: number;
}

export interface VersionOptions extends CallOptions {
  /** As `listVersions` gives it. Default: the current version. */
  readonly versionId?: string;
}

export interface ChangeOptions extends VersionOptions {
  /** Overrides a retention in governance mode, if the caller administers the bucket. */
  readonly bypassGovernance?: boolean;
}

export interface PutOptions extends CallOptions, ObjectRules {
  /** Encrypt it under the cluster's master key, even if that is not the bucket's default. */
  readonly encrypt?: boolean;
  /** Encrypt it under these 32 bytes, which the cluster never sees, and which each get must give. */
  readonly customerKey?: Uint8Array;
  readonly contentType?: string;
  readonly metadata?: Readonly<Record<string, string>>;
  readonly onProgress?: (progress: Progress) => void;
}

export interface GetOptions extends VersionOptions {
  readonly customerKey?: Uint8Array;
  /** Both are inclusive. `end` may lie past the last byte; `start` may not. */
  readonly range?: { readonly start?: number; readonly end?: number };
  /** Fetch whole stripes and check their digests, even where the range needs only part of one. */
  readonly verify?: boolean;
  readonly onProgress?: (progress: Progress) => void;
}

export interface ListOptions extends CallOptions {
  readonly prefix?: string;
  readonly startAfter?: string;
}

export interface ListedObject {
  readonly key: string;
  /** Of the whole object, also in the result of a get with a range. */
  readonly size: number;
  readonly modifiedAt: Date;
  /** Differs from one put to the next. */
  readonly version: string;
}

export interface ListedVersion extends ListedObject {
  /** Its `version`, or "null" if it was put while versioning was not enabled. */
  readonly versionId: string;
  readonly latest: boolean;
  readonly deleteMarker: boolean;
}

/** Of its rules, it has those that are set. */
export interface ObjectInfo extends ListedObject, ObjectRules {
  /** Only if it was put while versioning was enabled. */
  readonly versionId?: string;
  /** Whose key it is encrypted under, if it is. */
  readonly encryption?: "cluster" | "customer";
  readonly contentType: string | undefined;
  readonly metadata: Record<string, string>;
}

export interface GetResult extends ObjectInfo {
  /** Read it to its end, or destroy it. It fails with a RegrowError, and never ends short. */
  readonly body: Readable;
  /** The bytes in `body`. */
  readonly length: number;
}

export interface SegmentInfo {
  readonly id: string;
  /** These two say which bytes of the object it holds, after any encryption. */
  readonly offset: number;
  readonly size: number;
  /** If the segment is a pack, which other objects share: its size, and where this one starts. */
  readonly pack?: { readonly size: number; readonly start: number };
  readonly code: string;
  readonly chunks: readonly { index: number; node: string; bytes: number }[];
}

export interface StatResult extends ObjectInfo {
  readonly segments: readonly SegmentInfo[];
}

/** Every failure is a RegrowError. One client serves any number of calls at once. */
export interface Client {
  createBucket(name: string, options?: CreateBucketOptions): Promise<CreatedBucket>;
  headBucket(name: string, options?: CallOptions): Promise<BucketInfo>;
  listBuckets(options?: CallOptions): Promise<BucketInfo[]>;
  /** The bucket must be empty. */
  deleteBucket(name: string, options?: CallOptions): Promise<void>;
  /** New objects get the code at once; old ones are converted in the background. */
  recodeBucket(name: string, code: string, options?: CallOptions): Promise<void>;
  /** The policy is left out for a caller who may not read it. */
  getBucketRules(name: string, options?: CallOptions): Promise<BucketRules>;
  /** Sets those that are given, and resolves once they hold everywhere. */
  setBucketRules(name: string, rules: BucketRules, options?: CallOptions): Promise<void>;

  /** Resolves once the object is durable. Do not change the body's bytes before then. */
  put(bucket: string, key: string, body: Body, options?: PutOptions): Promise<ObjectInfo>;
  get(bucket: string, key: string, options?: GetOptions): Promise<GetResult>;
  head(bucket: string, key: string, options?: VersionOptions): Promise<ObjectInfo>;
  /** As `head`, with where each chunk is. */
  stat(bucket: string, key: string, options?: VersionOptions): Promise<StatResult>;
  /** In UTF-8 byte order. */
  list(bucket: string, options?: ListOptions): AsyncGenerator<ListedObject, void>;
  /** By key, and then newest first. */
  listVersions(bucket: string, options?: ListOptions): AsyncGenerator<ListedVersion, void>;
  /**
   * Resolves to whether there was such an object when it looked; racing deletes may both say so. In
   * a bucket with versioning it adds a delete marker, unless it names a version to remove for good.
   */
  delete(bucket: string, key: string, options?: ChangeOptions): Promise<boolean>;
  /** Removes the delete markers above the key's newest version, which is then current again. */
  undelete(bucket: string, key: string, options?: CallOptions): Promise<ObjectInfo>;
  /** Sets those that are given. */
  setObjectRules(
    bucket: string,
    key: string,
    rules: ObjectRules,
    options?: ChangeOptions,
  ): Promise<void>;

  /** Cancels whatever is under way. */
  close(): Promise<void>;
}
