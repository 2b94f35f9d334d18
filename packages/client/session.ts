import { randomUUID } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { childController } from "../cancellation/index.js";
import type { SegmentReader } from "../chunk/index.js";
import { abortError, asRegrowError, RegrowError, requireArgument } from "../errors/index.js";
import type { wire } from "../protocol/index.js";
import {
  type Caller,
  Connections,
  CoordinatorLink,
  type LinkOptions,
  type Method,
  ObjectsService,
} from "../rpc/index.js";
import type { BucketPart, RulesCache } from "../rules/index.js";
import { Tls } from "../tls/index.js";
import { type BucketState, bucketStates } from "./bucket-states.js";
import { findCluster } from "./discovery.js";
import { type TransferMemory, transferMemory } from "./memory-pool.js";
import { Nodes } from "./nodes.js";
import { PutBatcher } from "./put-batcher.js";
import { TransferQueue } from "./transfer-queue.js";
import type { ConnectOptions } from "./types.js";

/** How long closing waits for reports and aborts that are on their way. */
const NOTIFICATION_MS = 2000;
const MAX_NOTIFICATIONS = 256;
/** Puts have three quarters of the first. Stalled readers reach the second, so it is smaller. */
const MEMORY_BYTES = { total: 1 << 30, reading: 128 << 20 };

/** An SDK call under way. */
export interface Operation extends Caller {
  readonly signal: AbortSignal;
  /** Cancels whatever is left of it. Every operation must end so. */
  end(reason?: RegrowError): void;
}

interface TransportOptions {
  readonly retryMs?: number;
  readonly onRetry?: LinkOptions["onRetry"];
  readonly tls?: Tls;
  readonly memory?: TransferMemory;
  /** The parts of buckets' rules to keep at hand, beside what a put needs. */
  readonly ruleParts?: BucketPart[];
}

/** The connections of one client, which sessions of several users may share. */
export class Transport {
  readonly nodes: Nodes;
  readonly link: CoordinatorLink;
  readonly retryMs: number | undefined;
  readonly memory: TransferMemory;
  readonly buckets: RulesCache<BucketState>;
  readonly transfers = new TransferQueue();
  readonly smallPuts = new PutBatcher();
  readonly closing = childController();
  readonly notifications = new Set<Promise<unknown>>();
  readonly tls: Tls | undefined;

  constructor(
    connections: Connections,
    endpoint: string,
    { retryMs, onRetry, tls, memory, ruleParts = [] }: TransportOptions = {},
  ) {
    requireArgument(retryMs === undefined || retryMs >= 0, "retryMs cannot be negative");
    this.nodes = new Nodes(connections);
    this.link = new CoordinatorLink(connections, endpoint, onRetry);
    this.retryMs = retryMs;
    this.memory = memory ?? transferMemory(MEMORY_BYTES.total, MEMORY_BYTES.reading);
    this.buckets = bucketStates(this.link, ruleParts, { retryMs, signal: this.closing.signal });
    this.tls = tls;
  }

  static open(options: ConnectOptions): Transport {
    const { endpoint, token } = findCluster(options);
    const caFile = options.tlsCa ?? process.env.REGROW_TLS_CA;
    const tls = caFile ? new Tls({ caFile }) : undefined;
    return new Transport(new Connections(() => token, tls), endpoint, {
      retryMs: options.retryMs,
      onRetry: options.onRetry,
      tls,
    });
  }

  async close(): Promise<void> {
    this.closing.abort(new RegrowError("CANCELLED", "the client is closed"));
    // Lets the operations just cancelled send their aborts.
    await setImmediate();
    await Promise.all(this.notifications);
    this.nodes.connections.close();
    this.tls?.close();
  }
}

/** Calls to the cluster as one user. `identity` overrides the transport's token, and request ids. */
export class Session {
  readonly transport: Transport;
  readonly nodes: Nodes;
  readonly #identity: { token?: string; requestId?: string };

  constructor(transport: Transport, identity: { token?: string; requestId?: string } = {}) {
    this.transport = transport;
    this.nodes = transport.nodes;
    this.#identity = identity;
  }

  /** Sessions with the same token have the same rights. */
  get token(): string | undefined {
    return this.#identity.token;
  }

  begin(signal?: AbortSignal): Operation {
    const controller = childController(signal, this.transport.closing.signal);
    return {
      signal: controller.signal,
      requestId: this.#identity.requestId ?? randomUUID(),
      end: (reason) => controller.abort(reason ?? ENDED),
    };
  }

  call<Request, Response>(
    method: Method<Request, Response>,
    request: NoInfer<Request>,
    options: LinkOptions,
  ): Promise<Response> {
    const { link, retryMs } = this.transport;
    return link.call(method, request, { retryMs, token: this.#identity.token, ...options });
  }

  /** Runs `work` as one operation, whose every failure is a RegrowError. */
  async run<T>(
    signal: AbortSignal | undefined,
    work: (operation: Operation) => Promise<T>,
  ): Promise<T> {
    const operation = this.begin(signal);
    try {
      return await work(operation);
    } catch (error) {
      throw operation.signal.aborted ? abortError(operation.signal) : asRegrowError(error);
    } finally {
      operation.end();
    }
  }

  /** A reader that tells the coordinator of the damage and the failures that it meets. */
  reader(bucket: string, segment: wire.LocatedSegment, caller: Caller): SegmentReader {
    const report = (request: wire.ReportDamageRequestInput): void =>
      this.notify(ObjectsService.ReportDamage, request, caller);
    return this.nodes.reader(segment, {
      requestId: caller.requestId,
      onDamage: (chunk, reason) => report({ damage: [{ chunk, reason }] }),
      onFailure: (nodeId, error) => {
        if (this.nodes.takeComplaint(nodeId, error)) report({ bucket, failedNodes: [nodeId] });
      },
    });
  }

  /** Tells the coordinator something that it would find out anyway, only later. */
  notify<Request>(
    method: Method<Request, unknown>,
    request: NoInfer<Request>,
    { requestId }: Caller,
  ): void {
    if (this.transport.notifications.size >= MAX_NOTIFICATIONS) return;
    const sent = this.call(method, request, {
      requestId,
      retryMs: 0,
      attemptTimeoutMs: NOTIFICATION_MS,
    })
      .catch(() => {})
      .finally(() => this.transport.notifications.delete(sent));
    this.transport.notifications.add(sent);
  }
}

const ENDED = new RegrowError("CANCELLED", "the operation has ended");
