import { parseSpec } from "../codes/index.js";
import { newEncryption } from "../encryption/index.js";
import { hasErrorCode, RegrowError, requireArgument } from "../errors/index.js";
import {
  checkAttributes,
  checkBucketName,
  checkKey,
  checkKeyText,
  MAX_SEGMENT_BYTES,
  newId,
  objectName,
  type wire,
} from "../protocol/index.js";
import { ObjectsService } from "../rpc/index.js";
import { BUCKET_PARTS, NO_RULES } from "../rules/index.js";
import { findObject, getObject, statObject } from "./get.js";
import { Put } from "./put.js";
import { bucketInfo, listedObject, listedVersion, objectInfo } from "./results.js";
import { bucketRulesMessage, bucketRulesOf, objectRulesMessage } from "./rule-messages.js";
import { type Operation, Session, Transport } from "./session.js";
import { setRulesOnce } from "./setting-rules.js";
import type * as sdk from "./types.js";

const DEFAULT_SEGMENT_BYTES = 32 << 20;
const MIN_SEGMENT_BYTES = 64 << 10;
/** Above the version that an undelete brings back. */
const MAX_MARKERS = 10_000;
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

  createBucket(name: string, options: sdk.CreateBucketOptions = {}): Promise<sdk.CreatedBucket> {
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
      const bucket = await this.session.call(ObjectsService.CreateBucket, request, operation);
      return { ...bucketInfo(bucket), warnings: bucket.warnings };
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

  getBucketRules(name: string, { signal }: sdk.CallOptions = {}): Promise<sdk.BucketRules> {
    return this.session.run(signal, async (operation) => {
      const read = async (parts: string[]): Promise<sdk.BucketRules> => {
        const request = { name: checkBucketName(name), parts };
        const { rules } = await this.session.call(
          ObjectsService.GetBucketRules,
          request,
          operation,
        );
        return bucketRulesOf(rules ?? NO_RULES);
      };
      return read(BUCKET_PARTS).catch(async (error) => {
        if (!hasErrorCode(error, "PERMISSION_DENIED")) throw error;
        return {
          ...(await read(BUCKET_PARTS.filter((part) => part !== "policy"))),
          policy: undefined,
        };
      });
    });
  }

  setBucketRules(
    name: string,
    rules: sdk.BucketRules,
    { signal }: sdk.CallOptions = {},
  ): Promise<void> {
    return this.session.run(signal, async (operation) => {
      const request = { name: checkBucketName(name), ...bucketRulesMessage(rules) };
      await setRulesOnce(this.session, operation, ObjectsService.SetBucketRules, request);
    });
  }

  put(
    bucket: string,
    key: string,
    body: sdk.Body,
    options: sdk.PutOptions = {},
  ): Promise<sdk.ObjectInfo> {
    return this.session.run(options.signal, async (operation) => {
      const { contentType = "", metadata = {}, onProgress, encrypt, customerKey } = options;
      const { tags, retention, legalHold, publicRead } = options;
      const pairs = Object.entries(metadata).map(([name, value]) => ({ name, value }));
      const attributes = checkAttributes({ contentType, metadata: pairs, etag: "", headers: [] });
      const request = {
        ...{ ...named(bucket, key), body, segmentBytes: this.#segmentBytes, onProgress },
        attributes: () => attributes,
        rules: objectRulesMessage({
          tags,
          retention,
          legalHold: legalHold || undefined,
          publicRead,
        }).rules,
        encryption: encrypt || customerKey !== undefined ? newEncryption(customerKey) : undefined,
      };
      return objectInfo(await new Put(this.session, operation, request).run());
    });
  }

  async get(bucket: string, key: string, options: sdk.GetOptions = {}): Promise<sdk.GetResult> {
    named(bucket, key);
    return getObject(this.session, bucket, key, options);
  }

  head(
    bucket: string,
    key: string,
    { signal, versionId }: sdk.VersionOptions = {},
  ): Promise<sdk.ObjectInfo> {
    return this.session.run(signal, async (operation) =>
      objectInfo(await this.#object(bucket, key, operation, { versionId })),
    );
  }

  stat(
    bucket: string,
    key: string,
    { signal, versionId }: sdk.VersionOptions = {},
  ): Promise<sdk.StatResult> {
    return this.session.run(signal, (operation) =>
      statObject(this.session, { ...named(bucket, key), versionId }, operation),
    );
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

  async *listVersions(
    bucket: string,
    options: sdk.ListOptions = {},
  ): AsyncGenerator<sdk.ListedVersion, void> {
    checkBucketName(bucket);
    const prefix = checkKeyText(options.prefix ?? "", "prefix");
    for (
      let after = { startAfter: checkKeyText(options.startAfter ?? "", "key"), afterVersion: "" };
      ;
    ) {
      const page = await this.session.run(options.signal, (operation) =>
        this.session.call(ObjectsService.ListVersions, { bucket, prefix, ...after }, operation),
      );
      const versions = page.versions.map(listedVersion);
      yield* versions;
      if (!page.more) return;
      after = { startAfter: versions[versions.length - 1].key, afterVersion: page.lastVersion };
    }
  }

  delete(bucket: string, key: string, options: sdk.ChangeOptions = {}): Promise<boolean> {
    const { signal, versionId, bypassGovernance } = options;
    const permanently = versionId !== undefined;
    return this.session.run(signal, async (operation) => {
      try {
        const { contentId } = await this.#object(bucket, key, operation, {
          versionId,
          withMarkers: permanently,
        });
        const request = {
          bucket,
          key,
          contentId,
          permanently,
          bypassGovernance,
          markerId: newId("content"),
        };
        await this.session.call(ObjectsService.DeleteObject, request, operation);
        return true;
      } catch (error) {
        if (hasErrorCode(error, "NO_SUCH_KEY")) return false;
        throw error;
      }
    });
  }

  async undelete(
    bucket: string,
    key: string,
    { signal }: sdk.CallOptions = {},
  ): Promise<sdk.ObjectInfo> {
    const markers: sdk.ListedVersion[] = [];
    for await (const version of this.listVersions(bucket, { prefix: checkKey(key), signal })) {
      if (version.key !== key) break;
      requireArgument(
        markers.length <= MAX_MARKERS,
        `the key has over ${MAX_MARKERS} delete markers`,
      );
      if (version.deleteMarker) markers.push(version);
      else {
        // By its content: a marker called "null" may have given its name to a new put meanwhile.
        for (const { version: versionId } of markers)
          await this.delete(bucket, key, { versionId, signal });
        return this.head(bucket, key, { signal });
      }
    }
    throw new RegrowError("NO_SUCH_KEY", `${objectName(bucket, key)} has no version to bring back`);
  }

  setObjectRules(
    bucket: string,
    key: string,
    rules: sdk.ObjectRules,
    options: sdk.ChangeOptions = {},
  ): Promise<void> {
    const { signal, versionId, bypassGovernance } = options;
    return this.session.run(signal, async (operation) => {
      const changes = objectRulesMessage(rules);
      const { contentId } = await this.#object(bucket, key, operation, { versionId });
      const request = { bucket, key, contentId, bypassGovernance, ...changes };
      await setRulesOnce(this.session, operation, ObjectsService.SetObjectRules, request);
    });
  }

  close(): Promise<void> {
    return this.session.transport.close();
  }

  async #bucket(name: string, operation: Operation): Promise<wire.Bucket> {
    const request = { name: checkBucketName(name) };
    return (await this.session.call(ObjectsService.ListBuckets, request, operation)).buckets[0];
  }

  async #object(
    bucket: string,
    key: string,
    operation: Operation,
    which: Pick<wire.GetObjectRequestInput, "versionId" | "withMarkers">,
  ): Promise<wire.ObjectInfo> {
    return (await findObject(this.session, operation, { ...named(bucket, key), ...which })).object;
  }
}

function named(bucket: string, key: string): { bucket: string; key: string } {
  return { bucket: checkBucketName(bucket), key: checkKey(key) };
}

function canonical(code: string): string {
  requireArgument(typeof code === "string", "a code is a spec, such as zigzag:k=4,r=2");
  return parseSpec(code).canonical;
}
