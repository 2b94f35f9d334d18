import { parseSpec } from "../codes/index.js";
import { hasErrorCode, requireArgument } from "../errors/index.js";
import {
  checkAttributes,
  checkBucketName,
  checkKey,
  checkKeyText,
  MAX_SEGMENT_BYTES,
  newId,
  type wire,
} from "../protocol/index.js";
import { ObjectsService } from "../rpc/index.js";
import { getObject, statObject } from "./get.js";
import { Put } from "./put.js";
import { bucketInfo, listedObject, objectInfo } from "./results.js";
import { type Operation, Session, Transport } from "./session.js";
import type * as sdk from "./types.js";

const DEFAULT_SEGMENT_BYTES = 32 << 20;
const MIN_SEGMENT_BYTES = 64 << 10;
const FAILURE_DOMAINS = ["node", "host", "rack", "zone"];

export class ClusterClient implements sdk.Client {
  readonly session: Session;
  readonly #segmentBytes: number;

  constructor(options: sdk.ConnectOptions, session?: Session) {
    const { segmentBytes = DEFAULT_SEGMENT_BYTES } = options;
    requireArgument(
      Number.isInteger(segmentBytes) &&
        segmentBytes >= MIN_SEGMENT_BYTES &&
        segmentBytes <= MAX_SEGMENT_BYTES,
      `segmentBytes is ${MIN_SEGMENT_BYTES} to ${MAX_SEGMENT_BYTES}`,
    );
    this.#segmentBytes = segmentBytes;
    this.session = session ?? new Session(Transport.open(options));
  }

  createBucket(name: string, options: sdk.CreateBucketOptions = {}): Promise<sdk.BucketInfo> {
    return this.session.run(options.signal, async (operation) => {
      const { code, failureDomain = "node" } = options;
      requireArgument(
        FAILURE_DOMAINS.includes(failureDomain),
        `a failure domain is one of ${FAILURE_DOMAINS.join(", ")}`,
      );
      const request = {
        id: newId("bucket"),
        name: checkBucketName(name),
        code: code === undefined ? "" : canonical(code),
        failureDomain: failureDomain.toUpperCase() as wire.FailureDomain,
      };
      return bucketInfo(await this.session.call(ObjectsService.CreateBucket, request, operation));
    });
  }

  headBucket(name: string, { signal }: sdk.CallOptions = {}): Promise<sdk.BucketInfo> {
    return this.session.run(signal, async (operation) =>
      bucketInfo(await this.#bucket(name, operation)),
    );
  }

  listBuckets({ signal }: sdk.CallOptions = {}): Promise<sdk.BucketInfo[]> {
    return this.session.run(signal, async (operation) =>
      (await this.session.call(ObjectsService.ListBuckets, {}, operation)).buckets.map(bucketInfo),
    );
  }

  deleteBucket(name: string, { signal }: sdk.CallOptions = {}): Promise<void> {
    return this.session.run(signal, async (operation) => {
      const { id } = await this.#bucket(name, operation);
      await this.session.call(ObjectsService.DeleteBucket, { name, id }, operation);
    });
  }

  recodeBucket(name: string, code: string, { signal }: sdk.CallOptions = {}): Promise<void> {
    return this.session.run(signal, async (operation) => {
      const request = { name: checkBucketName(name), code: canonical(code) };
      await this.session.call(ObjectsService.RecodeBucket, request, operation);
    });
  }

  put(
    bucket: string,
    key: string,
    body: sdk.Body,
    options: sdk.PutOptions = {},
  ): Promise<sdk.ObjectInfo> {
    return this.session.run(options.signal, async (operation) => {
      const { contentType = "", metadata = {}, onProgress } = options;
      const pairs = Object.entries(metadata).map(([name, value]) => ({ name, value }));
      const attributes = checkAttributes({ contentType, metadata: pairs, etag: "", headers: [] });
      const request = { commit: () => ({ attributes }), onProgress, ...named(bucket, key) };
      const whole = { ...request, body, segmentBytes: this.#segmentBytes };
      return objectInfo(await new Put(this.session, operation, whole).run());
    });
  }

  async get(bucket: string, key: string, options: sdk.GetOptions = {}): Promise<sdk.GetResult> {
    named(bucket, key);
    return getObject(this.session, bucket, key, options);
  }

  head(bucket: string, key: string, { signal }: sdk.CallOptions = {}): Promise<sdk.ObjectInfo> {
    return this.session.run(signal, async (operation) =>
      objectInfo(await this.#object(bucket, key, operation)),
    );
  }

  stat(bucket: string, key: string, { signal }: sdk.CallOptions = {}): Promise<sdk.StatResult> {
    return this.session.run(signal, (operation) => {
      named(bucket, key);
      return statObject(this.session, bucket, key, operation);
    });
  }

  async *list(
    bucket: string,
    options: sdk.ListOptions = {},
  ): AsyncGenerator<sdk.ListedObject, void> {
    checkBucketName(bucket);
    const prefix = checkKeyText(options.prefix ?? "", "prefix");
    for (let startAfter = checkKeyText(options.startAfter ?? "", "key"); ; ) {
      const { objects, more } = await this.session.run(options.signal, (operation) =>
        this.session.call(ObjectsService.ListObjects, { bucket, prefix, startAfter }, operation),
      );
      yield* objects.map(listedObject);
      if (!more) return;
      startAfter = objects[objects.length - 1].key;
    }
  }

  delete(bucket: string, key: string, { signal }: sdk.CallOptions = {}): Promise<boolean> {
    return this.session.run(signal, async (operation) => {
      try {
        const { contentId } = await this.#object(bucket, key, operation);
        await this.session.call(ObjectsService.DeleteObject, { bucket, key, contentId }, operation);
        return true;
      } catch (error) {
        if (hasErrorCode(error, "NO_SUCH_KEY")) return false;
        throw error;
      }
    });
  }

  close(): Promise<void> {
    return this.session.transport.close();
  }

  async #bucket(name: string, operation: Operation): Promise<wire.Bucket> {
    const request = { name: checkBucketName(name) };
    return (await this.session.call(ObjectsService.ListBuckets, request, operation)).buckets[0];
  }

  async #object(bucket: string, key: string, operation: Operation): Promise<wire.ObjectInfo> {
    const { object } = await this.session.call(
      ObjectsService.GetObject,
      { ...named(bucket, key), readsSlices: true },
      operation,
    );
    return object as wire.ObjectInfo;
  }
}

function named(bucket: string, key: string): { bucket: string; key: string } {
  return { bucket: checkBucketName(bucket), key: checkKey(key) };
}

function canonical(code: string): string {
  requireArgument(typeof code === "string", "a code is a spec, such as zigzag:k=4,r=2");
  return parseSpec(code).canonical;
}
