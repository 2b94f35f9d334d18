/** Every grpc-js option that we set, with its reason. */
import { type ChannelOptions, Server, type ServerInterceptor } from "@grpc/grpc-js";
import { patchServer } from "./grpc-patches.js";

/** One chunk's part of the largest stripe, with room to spare. */
export const MAX_MESSAGE_BYTES = 12 << 20;
/** Decoding can multiply a message's size by a hundred, so only those that carry data are large. */
const MAX_REQUEST_BYTES = 1 << 20;
/** Health checks are open to all. */
const MAX_HEALTH_REQUEST_BYTES = 1024;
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
/** Of one call. */
export const RETRY_BYTES = 2.25 * (1 << 20);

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
  // With no retry policy, this repeats only a call that never left, or was refused unprocessed.
  "grpc.enable_retries": 1,
  // For that, a call's messages are kept until it is answered or outgrows either of these. A write
  // that fits counts as sent at once, so a call's share is small: half a stripe, and its checksums.
  "grpc.per_rpc_retry_buffer_size": RETRY_BYTES,
  "grpc.retry_buffer_size": 16 << 20,
  // Otherwise http_proxy in the environment would send chunks through a proxy.
  "grpc.enable_http_proxy": 0,
  // So that closing a client closes its sockets.
  "grpc.use_local_subchannel_pool": 1,
};

export function createServer(interceptors: ServerInterceptor[]): Server {
  const options = { ...SHARED, "grpc.max_concurrent_streams": MAX_STREAMS, interceptors };
  return patchServer(new Server(options), WINDOW_BYTES, MAX_CONNECTIONS);
}

export function maxRequestBytes(path: string): number {
  if (!path.startsWith("/regrow.")) return MAX_HEALTH_REQUEST_BYTES;
  return CARRIES_DATA.includes(path) ? MAX_MESSAGE_BYTES : MAX_REQUEST_BYTES;
}
