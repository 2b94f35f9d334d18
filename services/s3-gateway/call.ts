/** A request whose signature is good, with its way to the cluster. */
import { type Operation, Session, type Transport } from "../../packages/client/index.js";
import { type Principal, requireRight } from "../../packages/credentials/index.js";
import { hasErrorCode } from "../../packages/errors/index.js";
import { checkBucketName, quote, type wire } from "../../packages/protocol/index.js";
import { type Method, ObjectsService } from "../../packages/rpc/index.js";
import { type Claim, readClaim } from "./auth/claim.js";
import type { KeyCache } from "./auth/keys.js";
import { SignatureChain } from "./auth/signature.js";
import type { CorsCache } from "./cors/cache.js";
import { refuseUnless, S3Error } from "./errors.js";
import type { HashThread } from "./hashing/hash-thread.js";
import type { Exchange, Limits } from "./http/exchange.js";
import type { Target } from "./http/target.js";

const MAX_KEY_BYTES = 1024;
const MAX_INT32 = 2 ** 31 - 1;

export interface Gateway {
  readonly transport: Transport;
  readonly keys: KeyCache;
  readonly cors: CorsCache;
  readonly hashing: HashThread;
  readonly limits: Limits;
  readonly domains: readonly string[];
  readonly region: string;
}

interface Signer {
  readonly claim: Claim;
  readonly signatures: SignatureChain;
  readonly key: wire.KeyRecord;
}

export class Call {
  readonly gateway: Gateway;
  readonly exchange: Exchange;
  readonly bucket: string;
  readonly key: string;
  readonly query: ReadonlyMap<string, string>;
  /** With the x-amz- headers that a presigner moved into the query. A character is a byte. */
  readonly headers: ReadonlyMap<string, string>;
  readonly claim: Claim;
  readonly signatures: SignatureChain;
  readonly principal: Principal;
  readonly session: Session;
  readonly operation: Operation;

  static async authenticate(gateway: Gateway, exchange: Exchange, target: Target): Promise<Call> {
    const { headersDistinct: headers, method = "" } = exchange.request;
    const claim = readClaim(headers, new Map(target.parameters), Date.now());
    const key = await gateway.keys.find(claim.keyId);
    const signatures = new SignatureChain(claim, key.secret);
    signatures.checkRequest({ method, target, headers });
    return new Call(gateway, exchange, target, { claim, signatures, key });
  }

  private constructor(gateway: Gateway, exchange: Exchange, target: Target, signer: Signer) {
    const { id, secret, grants } = signer.key;
    this.gateway = gateway;
    this.exchange = exchange;
    this.bucket = target.bucket;
    this.key = target.key;
    this.query = new Map(target.parameters);
    // A signature does not fix the order of a repeated parameter, and so not which one counts.
    refuseUnless(
      this.query.size === target.parameters.length,
      "InvalidArgument",
      "a query parameter is repeated",
    );
    this.headers = mergedHeaders(exchange, target);
    this.claim = signer.claim;
    this.signatures = signer.signatures;
    this.principal = { kind: "key", grants };
    this.session = new Session(gateway.transport, {
      token: `${id}:${secret}`,
      requestId: exchange.id,
    });
    this.operation = this.session.begin(exchange.signal);
  }

  /** The coordinator checks too, unless it has no secret. This refuses before any body is sent. */
  authorize(right: wire.Right, bucket: string): void {
    requireRight(this.principal, right, bucket);
    try {
      checkBucketName(bucket);
    } catch {
      throw new S3Error("NoSuchBucket", `there is no bucket ${quote(bucket)}`);
    }
  }

  ask<Request, Response>(
    method: Method<Request, Response>,
    request: NoInfer<Request>,
  ): Promise<Response> {
    return this.session.call(method, request, this.operation);
  }

  async findBucket(): Promise<wire.Bucket> {
    return (await this.ask(ObjectsService.ListBuckets, { name: this.bucket })).buckets[0];
  }

  async findObject(key = this.key): Promise<wire.ObjectInfo> {
    const request = { bucket: this.bucket, key, readsSlices: true };
    const { object } = await this.ask(ObjectsService.GetObject, request);
    return object as wire.ObjectInfo;
  }

  findObjectIfAny(key = this.key): Promise<wire.ObjectInfo | undefined> {
    return this.findObject(key).catch((error) => {
      if (hasErrorCode(error, "NO_SUCH_KEY")) return undefined;
      throw error;
    });
  }

  integerParameter(name: string): number | undefined {
    return parseInteger(name, this.query.get(name) || undefined, MAX_INT32);
  }

  integerHeader(name: string): number | undefined {
    return parseInteger(name, this.headers.get(name), Number.MAX_SAFE_INTEGER);
  }
}

export function parseInteger(
  name: string,
  text: string | undefined,
  most: number,
): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text) && Number(text) <= most) return Number(text);
  throw new S3Error("InvalidArgument", `${name} must be a whole number from 0 to ${most}`, {
    ArgumentName: name,
    ArgumentValue: text,
  });
}

/** An object's one version is called "null", as in any bucket that never had versioning. */
export function checkObjectName(key: string, versionId: string | undefined): void {
  refuseUnless(
    Buffer.byteLength(key) <= MAX_KEY_BYTES,
    "KeyTooLongError",
    `a key has at most ${MAX_KEY_BYTES} bytes`,
  );
  refuseUnless((versionId ?? "null") === "null", "InvalidArgument", "Invalid version id specified");
}

function mergedHeaders({ request }: Exchange, { parameters }: Target): Map<string, string> {
  const headers = new Map(
    Object.entries(request.headersDistinct).map(([name, values = []]) => [name, values.join(",")]),
  );
  for (const [given, value] of parameters) {
    const name = given.toLowerCase();
    // The JavaScript SDK presigns a put with the CRC of the empty body that it has at the time.
    const isPlaceholder = name.startsWith("x-amz-checksum-crc") && /^A+=+$/.test(value);
    if (name.startsWith("x-amz-") && !isPlaceholder && !headers.has(name))
      headers.set(name, Buffer.from(value).toString("latin1"));
  }
  return headers;
}
