/** Applies buckets' rules to one request, with what only the gateway knows of it. */
import type { IncomingHttpHeaders } from "node:http";
import type { BucketState } from "../../../packages/client/index.js";
import { type Principal, requireRight } from "../../../packages/credentials/index.js";
import { hasErrorCode } from "../../../packages/errors/index.js";
import { checkBucketName, quote } from "../../../packages/protocol/index.js";
import {
  type Caller,
  onVersion,
  type Request,
  RIGHT_OF,
  type RulesCache,
} from "../../../packages/rules/index.js";
import { refuseUnless, S3Error } from "../errors.js";
import type { Origin } from "../http/origin.js";
import type { Identity } from "./identity.js";
import type { KeyCache } from "./keys.js";

/** Only a write has these as facts, or a read could meet a condition by a header that it ignores. */
const WRITE_HEADERS = ["acl", "metadata-directive", "storage-class", "server-side-encryption"]
  .concat("server-side-encryption-customer-algorithm")
  .map((name) => `x-amz-${name}`);
const LIST_PARAMETERS = ["prefix", "delimiter", "max-keys"];
const JUDGEMENT_MS = 1000;

interface Evidence {
  readonly identity: Identity;
  readonly headers: ReadonlyMap<string, string>;
  readonly query: ReadonlyMap<string, string>;
  /** The HTTP request's own headers, which for a form are not its fields. */
  readonly sent: IncomingHttpHeaders;
  origin(): Origin;
}

export interface Wish extends Request {
  readonly bucket: string;
  readonly versionId?: string;
}

export class Gate implements Caller {
  readonly principal: Principal | undefined;
  readonly #buckets: RulesCache<BucketState>;
  readonly #evidence: Evidence;
  readonly #states = new Map<string, BucketState>();
  readonly #keys: KeyCache;
  readonly #granted: Wish[] = [];
  readonly #arrivedAtMs = Date.now();
  #judgedAtMs = performance.now();

  constructor(buckets: RulesCache<BucketState>, keys: KeyCache, evidence: Evidence) {
    this.#keys = keys;
    const { key } = evidence.identity;
    this.principal = key && { kind: "key", id: key.id, grants: key.grants };
    this.#buckets = buckets;
    this.#evidence = evidence;
  }

  get origin(): Origin {
    return this.#evidence.origin();
  }

  /** For what no policy can allow. */
  requireKey(): Principal {
    refuseUnless(this.principal, "AccessDenied", "anonymous requests are refused here");
    return this.principal;
  }

  /** The first check in a bucket, which reads its rules. The other methods go by those. */
  async enter(wish: Wish): Promise<void> {
    const { bucket, action } = wish;
    try {
      this.#states.set(bucket, await this.#buckets.of(checkBucketName(bucket)));
    } catch (error) {
      if (!hasErrorCode(error, "NO_SUCH_BUCKET", "INVALID_ARGUMENT")) throw error;
      if (this.principal) requireRight(this.principal, RIGHT_OF[action], bucket);
      throw new S3Error("NoSuchBucket", `there is no bucket ${quote(bucket)}`, {
        BucketName: bucket,
      });
    }
    this.require(wish);
  }

  stateOf(bucket: string): BucketState {
    const state = this.#states.get(bucket);
    if (!state) throw new Error("the request has not entered this bucket");
    return state;
  }

  allows(wish: Wish): boolean {
    return this.stateOf(wish.bucket).access.allows(this, this.#request(wish));
  }

  require(wish: Wish): void {
    this.stateOf(wish.bucket).access.require(this, this.#request(wish));
    this.#granted.push(wish);
  }

  /** For the end of a body, which may have taken days: the key and the rules must still allow it. */
  async judgeAgain(): Promise<void> {
    if (performance.now() - this.#judgedAtMs < JUDGEMENT_MS) return;
    this.#judgedAtMs = performance.now();
    const { key } = this.#evidence.identity;
    if (key) await this.#keys.find(key.id);
    for (const bucket of this.#states.keys())
      this.#states.set(bucket, await this.#buckets.of(bucket));
    for (const wish of this.#granted.splice(0)) this.require(wish);
  }

  fact(key: string): string | undefined {
    const { identity, sent } = this.#evidence;
    const { authType, version, signedAtMs, payload } = identity;
    switch (key) {
      case "aws:sourceip":
        return this.origin.address;
      case "aws:securetransport":
        return String(this.origin.secure);
      case "aws:referer":
        return sent.referer;
      case "aws:useragent":
        return sent["user-agent"];
      case "s3:authtype":
        return authType;
      case "s3:signatureversion":
        return version;
      case "s3:signatureage":
        // A signature that does not say when it was made may be of any age.
        return version && String(this.#arrivedAtMs - (signedAtMs ?? 0));
      case "s3:x-amz-content-sha256":
        return payload;
      default:
        return undefined;
    }
  }

  #request(wish: Wish): Request {
    const { action, versionId, provisional } = wish;
    const { headers, query } = this.#evidence;
    const facts: Record<string, string | undefined> = { ...wish.facts };
    if (!provisional) {
      facts["s3:versionid"] = versionId;
      if (action.startsWith("ListBucket"))
        for (const name of LIST_PARAMETERS) facts[`s3:${name}`] = query.get(name);
      if (action.startsWith("Put"))
        for (const name of WRITE_HEADERS) facts[`s3:${name}`] = headers.get(name);
    }
    return { ...wish, action: versionId === undefined ? action : onVersion(action), facts };
  }
}
