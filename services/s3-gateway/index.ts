/** S3 on top of the SDK. It keeps nothing but caches of a second, so any number can run. */

import cluster from "node:cluster";
import type { BlockList } from "node:net";
import { repeat } from "../../packages/cancellation/index.js";
import { MemoryPool, Transport, transferMemory } from "../../packages/client/index.js";
import { asRegrowError, hasErrorCode } from "../../packages/errors/index.js";
import { ClusterService, serviceConnections } from "../../packages/rpc/index.js";
import { BUCKET_PARTS } from "../../packages/rules/index.js";
import type { RunningService, ServiceOptions } from "../../packages/service/index.js";
import { KeyCache } from "./auth/keys.js";
import type { Gateway } from "./call.js";
import { CorsCache } from "./cors/cache.js";
import { dispatch } from "./dispatch.js";
import { HashThread } from "./hashing/hash-thread.js";
import { Exchange } from "./http/exchange.js";
import { serve } from "./http/server.js";
import { reportToSupervisor } from "./processes/report.js";
import { superviseWorkers } from "./processes/supervisor.js";

/** For listings and XML bodies: one pool for the small ones, and another for the large. */
const DOCUMENT_BYTES = 32 << 20;
/** The wait is well within the minute after which common clients give up on an answer. */
const DOCUMENT_LIMITS = { maxWaiting: 256, maxWaitMs: 30_000 };
const PING_EVERY_MS = 2000;
const PING_RETRY_MS = 250;

export interface GatewayOptions extends ServiceOptions {
  readonly endpoint: string;
  readonly listen: string;
  /** BUCKET.DOMAIN names a bucket, for each of these and for localhost. */
  readonly domains: readonly string[];
  readonly region: string;
  readonly takesV2: boolean;
  /** Those whose X-Forwarded- headers say who the client is. */
  readonly proxies: BlockList;
  /** More than one are workers, which this process starts with its own command line. */
  readonly processes: number;
  /** For all the processes together. */
  readonly transferMemoryBytes: number;
  readonly clientTimeoutMs: number;
  /** How long requests under way get when the gateway stops. */
  readonly stopTimeoutMs: number;
}

export function startS3Gateway(options: GatewayOptions): Promise<RunningService> {
  if (options.processes === 1) return serveS3(options);
  if (cluster.isPrimary) return superviseWorkers(options.processes, options);
  return reportToSupervisor(serveS3(options), options.metrics);
}

async function serveS3(options: GatewayOptions): Promise<RunningService> {
  const memory = transferMemory(options.transferMemoryBytes / options.processes);
  const transport = new Transport(serviceConnections(options), options.endpoint, {
    memory,
    ruleParts: BUCKET_PARTS,
  });
  const { link } = transport;
  const { signal } = transport.closing;
  const gateway: Gateway = {
    transport,
    keys: new KeyCache(link, signal),
    cors: new CorsCache(link, signal),
    hashing: new HashThread(),
    limits: {
      small: new MemoryPool(DOCUMENT_BYTES, DOCUMENT_LIMITS),
      large: new MemoryPool(DOCUMENT_BYTES, DOCUMENT_LIMITS),
      clientTimeoutMs: options.clientTimeoutMs,
    },
    domains: ["localhost", ...options.domains.map((domain) => domain.toLowerCase())],
    region: options.region,
    takesV2: options.takesV2,
    proxies: options.proxies,
  };
  const server = await serve(options, (request, response) => {
    const exchange = new Exchange(request, response, gateway.limits);
    void dispatch(gateway, exchange, options);
    return exchange;
  });
  let ready = false;
  let lastComplaint = "";
  // Only a coordinator that accepts our secret says that there is no such key.
  const ping = (): Promise<number> =>
    link.call(ClusterService.FindKey, {}, { signal, retryMs: 0 }).then(() => PING_EVERY_MS);
  const pinging = repeat(signal, ping, (error) => {
    ready = hasErrorCode(error, "NOT_FOUND");
    const complaint = ready ? "" : asRegrowError(error).message;
    if (complaint && complaint !== lastComplaint) options.log.warn(`not ready: ${complaint}`);
    lastComplaint = complaint;
    return ready ? PING_EVERY_MS : PING_RETRY_MS;
  });
  return {
    details: { address: server.url.replace(/^\w+:\/\//, ""), url: server.url },
    isReady: () => ready,
    async close() {
      await server.close();
      await Promise.all([transport.close(), gateway.hashing.close(), pinging]);
    },
  };
}
