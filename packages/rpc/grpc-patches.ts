/**
 * All that regrow does to grpc-js beyond its public interface. docs/performance.md has what each
 * patch gains, and regrow works without any of them.
 *
 * To take a new release of grpc-js, change its version here and in package.json, read its source for
 * the members that the interfaces below name and for its uses of a serialised message, and run this
 * package's tests and `npm run bench -- patches`.
 */
import type { Http2Server, Http2Stream, ServerHttp2Session } from "node:http2";
import { type Client, Server, type ServerInterceptingCallInterface } from "@grpc/grpc-js";
import { release } from "../memory/index.js";
import { MessageReader } from "./message-reader.js";
import { type Encoded, joined, LARGE_BYTES } from "./payloads.js";

export const TESTED_VERSION = "1.14.7";
export const PATCHES = ["window", "decoder", "release"] as const;
type Patch = (typeof PATCHES)[number];

interface ServerInternals {
  createHttp2Server(credentials: unknown): Http2Server;
}

interface CallInternals {
  /** Only a server's call has it. It bounds decompression. */
  maxReceiveMessageSize?: number;
  decoder: MessageReader;
  /** A server's call has the first, and a client's the second. */
  stream?: Http2Stream;
  http2Stream?: Http2Stream;
}

interface Subchannel {
  createCall(...args: unknown[]): CallInternals;
}

interface ChannelInternals {
  internalChannel?: { subchannelPool?: { getOrCreateSubchannel(...args: unknown[]): Subchannel } };
}

/** `wanted` is REGROW_GRPC_PATCHES: names with commas between, or `none`. Unset, it means all. */
export function choosePatches(version: string, wanted: string | undefined): ReadonlySet<Patch> {
  const names = wanted ? wanted.split(",").map((name) => name.trim()) : [...PATCHES];
  const unknown = names.find((name) => name !== "none" && !PATCHES.includes(name as Patch));
  if (unknown !== undefined) {
    process.emitWarning(
      `REGROW_GRPC_PATCHES names ${JSON.stringify(unknown)}; choose from ${PATCHES.join(", ")}, or none`,
    );
  }
  const patches = PATCHES.filter((patch) => names.includes(patch));
  const isTested = version === TESTED_VERSION && "createHttp2Server" in Server.prototype;
  if (isTested || patches.length === 0) return new Set(patches);
  process.emitWarning(
    `regrow is tested with @grpc/grpc-js ${TESTED_VERSION} as published, and has ${version}, so it keeps to the public interface, which is slower`,
  );
  return new Set();
}

const patches = choosePatches(
  require("@grpc/grpc-js/package.json").version,
  process.env.REGROW_GRPC_PATCHES,
);

/** `window`: grpc-js has no option for a server's receive window, nor for its connections. */
export function patchServer(server: Server, windowBytes: number, maxConnections: number): Server {
  if (!patches.has("window")) return server;
  const internals = server as unknown as ServerInternals;
  const create = internals.createHttp2Server.bind(server);
  internals.createHttp2Server = (credentials) => {
    const http2 = create(credentials);
    http2.maxConnections = maxConnections;
    http2.updateSettings({ initialWindowSize: windowBytes });
    return http2.on("session", (session: ServerHttp2Session) =>
      session.setLocalWindowSize(windowBytes),
    );
  };
  return server;
}

/** Applies `decoder` and `release` to a call that a server has received. */
export function patchServerCall(call: ServerInterceptingCallInterface, maxBytes: number): void {
  patchCall(call as unknown as CallInternals, maxBytes, 0);
}

/** The same for a client's calls. The pool is the client's own, so other clients are not affected. */
export function patchClient(client: Client, maxBytes: number, retryBytes: number): Client {
  if (!patches.has("decoder") && !patches.has("release")) return client;
  const pool = (client.getChannel() as ChannelInternals).internalChannel?.subchannelPool;
  if (!pool) return client;
  const getOrCreate = pool.getOrCreateSubchannel.bind(pool);
  pool.getOrCreateSubchannel = (...args) => {
    const subchannel = getOrCreate(...args);
    const { createCall } = Object.getPrototypeOf(subchannel) as Subchannel;
    subchannel.createCall = (...callArgs) => {
      const call = createCall.apply(subchannel, callArgs);
      patchCall(call, maxBytes, retryBytes);
      return call;
    };
    return subchannel;
  };
  return client;
}

/**
 * `decoder`: grpc-js has one size limit for a whole server, where this gives each call its own, and
 * so refuses a long message before any of it is held. MessageReader says what else it saves.
 */
function patchCall(call: CallInternals, maxBytes: number, retryBytes: number): void {
  if (patches.has("decoder")) {
    call.decoder = new MessageReader(maxBytes);
    if (call.maxReceiveMessageSize !== undefined) call.maxReceiveMessageSize = maxBytes;
  }
  const stream = call.stream ?? call.http2Stream;
  if (stream && patches.has("release")) releaseWhenSent(stream, retryBytes);
}

type Write = (bytes: Buffer, done: (error?: Error | null) => void) => boolean;

/**
 * `release`: grpc-js copies each message into a new buffer, and writes that. This frees a large one
 * without waiting for a collection, once the call has sent too much to be repeated. The buffer of a
 * failed write may still be in use.
 */
function releaseWhenSent(stream: Http2Stream, retryBytes: number): void {
  const write: Write = stream.write.bind(stream);
  let sentBytes = 0;
  let previous: Buffer | undefined;
  (stream as { write: Write }).write = (bytes, done) => {
    sentBytes += bytes.length;
    if (bytes.length < LARGE_BYTES || sentBytes <= retryBytes) return write(bytes, done);
    return write(bytes, (error) => {
      // grpc-js reads a buffer's length once more, a tick after the next write has ended.
      if (previous) setImmediate(release, previous);
      previous = error || stream.destroyed || stream.closed ? undefined : bytes;
      done(error);
    });
  };
}

/** With `release`, that copy is also the only one: grpc-js is given a large message in its parts. */
export function asMessage(message: Encoded): Buffer {
  return patches.has("release") ? (message as Buffer) : joined(message);
}
