/// <reference types="node" preserve="true" />
/** The SDK's public types. */
import type { Readable } from "node:stream";

export interface ConnectOptions {
  /**
   * A coordinator's `host:port`, or several with commas between. Default: `REGROW_ENDPOINT`, or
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
}

/** A Node or web stream is such an iterable. */
export type Body = string | Uint8Array | ArrayBuffer | AsyncIterable<string | Uint8Array>;

export interface Progress {
  readonly bytes: number;
  /** Unknown for a put from a stream. */
  readonly totalBytes?: number;
}

export interface PutOptions extends CallOptions {
  readonly contentType?: string;
  readonly metadata?: Readonly<Record<string, string>>;
  readonly onProgress?: (progress: Progress) => void;
}

export interface GetOptions extends CallOptions {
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

export interface ObjectInfo extends ListedObject {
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
  /** These two say which bytes of the object it holds. */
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
  createBucket(name: string, options?: CreateBucketOptions): Promise<BucketInfo>;
  headBucket(name: string, options?: CallOptions): Promise<BucketInfo>;
  listBuckets(options?: CallOptions): Promise<BucketInfo[]>;
  /** The bucket must be empty. */
  deleteBucket(name: string, options?: CallOptions): Promise<void>;
  /** New objects get the code at once; old ones are converted in the background. */
  recodeBucket(name: string, code: string, options?: CallOptions): Promise<void>;

  /** Resolves once the object is durable. Do not change the body's bytes before then. */
  put(bucket: string, key: string, body: Body, options?: PutOptions): Promise<ObjectInfo>;
  get(bucket: string, key: string, options?: GetOptions): Promise<GetResult>;
  head(bucket: string, key: string, options?: CallOptions): Promise<ObjectInfo>;
  /** As `head`, with where each chunk is. */
  stat(bucket: string, key: string, options?: CallOptions): Promise<StatResult>;
  /** In UTF-8 byte order. */
  list(bucket: string, options?: ListOptions): AsyncGenerator<ListedObject, void>;
  /** Resolves to whether there was such an object when it looked; racing deletes may both say so. */
  delete(bucket: string, key: string, options?: CallOptions): Promise<boolean>;

  /** Cancels whatever is under way. */
  close(): Promise<void>;
}
