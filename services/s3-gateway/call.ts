/** A request whose sender is known, with its way to the cluster. */
import type { BlockList } from "node:net";
import {
  type FoundObject,
  findObject,
  type Operation,
  Session,
  type Transport,
} from "../../packages/client/index.js";
import { hasErrorCode } from "../../packages/errors/index.js";
import { isId, type wire } from "../../packages/protocol/index.js";
import { type Method, ObjectsService } from "../../packages/rpc/index.js";
import { Gate } from "./auth/gate.js";
import type { Authority, Identity } from "./auth/identity.js";
import type { CorsCache } from "./cors/cache.js";
import { refuseUnless, S3Error } from "./errors.js";
import type { HashThread } from "./hashing/hash-thread.js";
import type { Exchange, Limits } from "./http/exchange.js";
import { originOf } from "./http/origin.js";
import type { Target } from "./http/target.js";

const MAX_KEY_BYTES = 1024;
const MAX_INT32 = 2 ** 31 - 1;

export interface Gateway extends Authority {
  readonly transport: Transport;
  readonly cors: CorsCache;
  readonly hashing: HashThread;
  readonly limits: Limits;
  readonly domains: readonly string[];
  readonly region: string;
  readonly proxies: BlockList;
}

export class Call {
  readonly gateway: Gateway;
  readonly exchange: Exchange;
  readonly bucket: string;
  readonly key: string;
  readonly query: ReadonlyMap<string, string>;
  /** With the x-amz- headers that a presigner moved into the query. A character is a byte. */
  readonly headers: ReadonlyMap<string, string>;
  readonly identity: Identity;
  /** The session is the gateway's own, and may do anything. So nothing is done unless this allows it. */
  readonly gate: Gate;
  readonly session: Session;
  readonly operation: Operation;

  constructor(
    gateway: Gateway,
    exchange: Exchange,
    target: Pick<Target, "bucket" | "key" | "parameters">,
    headers: ReadonlyMap<string, string>,
    identity: Identity,
  ) {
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
    this.headers = headers;
    this.identity = identity;
    this.session = new Session(gateway.transport, { requestId: exchange.id });
    this.operation = this.session.begin(exchange.signal);
    this.gate = new Gate(gateway.transport.buckets, gateway.keys, {
      ...{ identity, headers, query: this.query, sent: exchange.request.headers },
      origin: () => originOf(exchange.request, gateway.proxies),
    });
  }

  /** Of the request's own bucket. */
  get rules(): wire.BucketRules {
    return this.gate.stateOf(this.bucket).access.rules;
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

  /** Undefined if there is none. It does not ask whether the sender may know. */
  lookUp(request: wire.GetObjectRequestInput = {}): Promise<FoundObject | undefined> {
    const { bucket = this.bucket, key = this.key } = request;
    return findObject(this.session, this.operation, { ...request, bucket, key }).catch((error) => {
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

export function checkObjectName(key: string, versionId: string | undefined): void {
  refuseUnless(
    Buffer.byteLength(key) <= MAX_KEY_BYTES,
    "KeyTooLongError",
    `a key has at most ${MAX_KEY_BYTES} bytes`,
  );
  refuseUnless(
    versionId === undefined || versionId === "null" || isId("content", versionId),
    "InvalidArgument",
    "Invalid version id specified",
  );
}

export function mergedHeaders({ request }: Exchange, { parameters }: Target): Map<string, string> {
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
