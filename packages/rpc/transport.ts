/** Every grpc-js option that we set, with its reason. */
import type { Http2Server, Http2Stream, ServerHttp2Session } from "node:http2";
import {
  type ChannelOptions,
  type Client,
  Server,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
} from "@grpc/grpc-js";
import { releaseWhenSent } from "./gathered.js";
import { MessageReader } from "./message-reader.js";

/** One chunk's part of the largest stripe, with room to spare. */
const MAX_MESSAGE_BYTES = 12 << 20;
/** Decoding can multiply a message's size by a hundred, so only those that carry data are large. */
const MAX_REQUEST_BYTES = 1 << 20;
const CARRIES_DATA = [
  "/regrow.v1.Storage/WriteChunk",
  "/regrow.v1.Storage/AppendJournal",
  "/regrow.v1.Relay/LargeCalls",
];
/** Every node and agent of the largest cluster, and as many clients. */
const MAX_CONNECTIONS = 16_384;
/** On one connection. A client holds further calls back until there is room. */
export const MAX_STREAMS = 4096;
/** The default of 64 KiB caps a stream at 3 MB/s over a 20 ms link. */
export const WINDOW_BYTES = 8 << 20;

const SHARED: ChannelOptions = {
  "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
  "grpc.max_send_message_length": MAX_MESSAGE_BYTES,
  // A peer that vanished without closing its socket is dropped within 40 s.
  "grpc.keepalive_time_ms": 20_000,
  "grpc.keepalive_timeout_ms": 20_000,
  "grpc.enable_channelz": 0,
};

export const CHANNEL_OPTIONS: ChannelOptions = {
  ...SHARED,
  "grpc-node.flow_control_window": WINDOW_BYTES,
  // A caller has calls waiting, and perhaps a new address to try, so it gives up within 15 s.
  "grpc.keepalive_time_ms": 5000,
  "grpc.keepalive_timeout_ms": 10_000,
  // A restarted peer, or a pod at a new address, is found again within about a second.
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 1000,
  "grpc.dns_min_time_between_resolutions_ms": 1000,
  "grpc.service_config_disable_resolution": 1,
  // Built-in retries keep a copy of every message sent; callers know better what to repeat.
  "grpc.enable_retries": 0,
  // Otherwise http_proxy in the environment would send chunks through a proxy.
  "grpc.enable_http_proxy": 0,
  // So that closing a client closes its sockets.
  "grpc.use_local_subchannel_pool": 1,
};

interface ServerInternals {
  commonServerOptions: { settings?: object };
  createHttp2Server(credentials: unknown): Http2Server;
}

/** grpc-js has no public option for a server's receive window. transport.test.ts guards this. */
export function createServer(interceptors: ServerInterceptor[]): Server {
  const server = new Server({
    ...SHARED,
    "grpc.max_concurrent_streams": MAX_STREAMS,
    interceptors,
  });
  const internals = server as unknown as ServerInternals;
  const options = internals.commonServerOptions;
  options.settings = { ...options.settings, initialWindowSize: WINDOW_BYTES };
  const create = internals.createHttp2Server.bind(server);
  const sessions = new Set<ServerHttp2Session>();
  internals.createHttp2Server = (credentials) => {
    const http2 = create(credentials);
    http2.maxConnections = MAX_CONNECTIONS;
    return http2.on("session", (session: ServerHttp2Session) => {
      session.setLocalWindowSize(WINDOW_BYTES);
      sessions.add(session.once("close", () => sessions.delete(session)));
    });
  };
  // Without channelz, grpc-js keeps no list of the sessions that this is meant to end.
  const forceShutdown = server.forceShutdown.bind(server);
  server.forceShutdown = () => {
    forceShutdown();
    for (const session of sessions) session.destroy();
  };
  return server;
}

export function maxRequestBytes(path: string): number {
  return CARRIES_DATA.includes(path) ? MAX_MESSAGE_BYTES : MAX_REQUEST_BYTES;
}

interface CallInternals {
  maxReceiveMessageSize: number;
  decoder: MessageReader;
  /** A server's call has the first, and a client's the second. */
  stream?: Http2Stream;
  http2Stream?: Http2Stream;
}

function tune(call: CallInternals, maxBytes: number): void {
  call.decoder = new MessageReader(maxBytes);
  const stream = call.stream ?? call.http2Stream;
  if (stream) releaseWhenSent(stream);
}

/**
 * A message longer than `maxBytes` is refused on its length alone. grpc-js has only one limit for a
 * whole server. transport.test.ts guards this too.
 */
export function tuneServerCall(call: ServerInterceptingCallInterface, maxBytes: number): void {
  const internals = call as unknown as CallInternals;
  internals.maxReceiveMessageSize = maxBytes;
  tune(internals, maxBytes);
}

interface Subchannel {
  createCall(...args: unknown[]): CallInternals;
}

interface ChannelInternals {
  internalChannel?: { subchannelPool?: { getOrCreateSubchannel(...args: unknown[]): Subchannel } };
}

/** The pool is the client's own, so no other user of grpc-js in this process is affected. */
export function tuneClient(client: Client): Client {
  const pool = (client.getChannel() as ChannelInternals).internalChannel?.subchannelPool;
  if (!pool) return client;
  const getOrCreate = pool.getOrCreateSubchannel.bind(pool);
  pool.getOrCreateSubchannel = (...args) => {
    const subchannel = getOrCreate(...args);
    const { createCall } = Object.getPrototypeOf(subchannel) as Subchannel;
    subchannel.createCall = (...callArgs) => {
      const call = createCall.apply(subchannel, callArgs);
      tune(call, MAX_MESSAGE_BYTES);
      return call;
    };
    return subchannel;
  };
  return client;
}
