/** The calling side of gRPC, as promises. Every call has a deadline, and fails as a RegrowError. */

import { Metadata, type ServiceError } from "@grpc/grpc-js";
import { LRUCache } from "lru-cache";
import { UNSIGNED_SERVICE_TOKEN } from "../credentials/index.js";
import { abortError, hasErrorCode, RegrowError, requireArgument } from "../errors/index.js";
import type { ServiceOptions } from "../service/index.js";
import type { Tls } from "../tls/index.js";
import { SMALL_BYTES } from "./batcher.js";
import { Channel } from "./channel.js";
import { RELAY_LIFE_MS, RelayClient } from "./relay-client.js";
import { LARGE_LANE, type Lane, SMALL_LANE } from "./relay-lanes.js";
import type { Method } from "./services.js";
import { fromStatus } from "./status.js";

const MAX_CHANNELS = 4096;
const UNKNOWN_LANE_MS = 60_000;
/** A relay is worth opening once calls follow each other this closely. */
const BUSY_WITHIN_MS = 100;
export const REQUEST_ID_HEADER = "regrow-request-id";

/** What the calls of one operation have in common. */
export interface Caller {
  readonly signal?: AbortSignal;
  /** Appears in the log of each service that the operation reaches. */
  readonly requestId?: string;
}

export interface CallOptions extends Caller {
  readonly timeoutMs: number;
  /** Used in place of the connections' own token. */
  readonly token?: string;
  /** It is quick, and within SMALL_BYTES each way, so it may share a stream with others. */
  readonly small?: boolean;
  /** It is quick, and carries one message of data to or from a storage node, so it may too. `small` comes first. */
  readonly large?: boolean;
}

export interface Upload<Request, Response> {
  /** Resolves once the message has left, and rejects if the call has failed. */
  send(request: Request): Promise<void>;
  /** Sends the last message, and waits for the answer. */
  finish(request: Request): Promise<Response>;
  cancel(): void;
}

/** The relay's stream was not let in, so none of its calls has run. */
class RelayRefused extends RegrowError {}

export class Connections {
  readonly #token: () => string | undefined;
  readonly #channels = new LRUCache<string, Channel>({
    max: MAX_CHANNELS,
    dispose: (channel) => (this.#closed ? channel.close() : channel.retire()),
  });
  readonly #tls: Tls | undefined;
  #closed = false;

  constructor(token: () => string | undefined, tls?: Tls) {
    this.#tls = tls;
    this.#token = token;
  }

  get secure(): boolean {
    return this.#tls !== undefined;
  }

  /** For a unary method, or a streaming one with a single message each way. */
  async call<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: NoInfer<Request>,
    options: CallOptions,
  ): Promise<Response> {
    const lane = options.small ? SMALL_LANE : options.large ? LARGE_LANE : undefined;
    if (!lane) return this.#callAlone(address, method, request, options);
    const channel = this.#channel(address, options);
    const relay = this.#relayOf(channel, lane, address);
    const token = this.#tokenOf(options);
    const bytes = relay && method.requestSerialize(request);
    if (relay && bytes && (lane.costly || bytes.length < 2 * SMALL_BYTES)) {
      const { timeoutMs, signal, requestId = "" } = options;
      try {
        const call = {
          path: method.path,
          token: token ?? "",
          requestId,
          request: bytes,
          timeoutMs,
          signal,
        };
        return method.responseDeserialize(await relay.call(call));
      } catch (error) {
        if (!(error instanceof RelayRefused)) throw error;
      }
    }
    const startedAtMs = performance.now();
    const response = await this.#callAlone(address, method, request, options);
    const atMs = performance.now();
    channel.use(lane).lastAlone =
      atMs - startedAtMs > lane.quickWithinMs ? undefined : { atMs, token };
    return response;
  }

  #relayOf(channel: Channel, lane: Lane, address: string): RelayClient | undefined {
    const use = channel.use(lane);
    if (use.relay?.takesCalls) return use.relay;
    const { lastAlone, unknownAtMs = -Infinity } = use;
    const nowMs = performance.now();
    const busy = lastAlone && nowMs - lastAlone.atMs <= BUSY_WITHIN_MS;
    if (use.relay?.open || !busy || nowMs - unknownAtMs < UNKNOWN_LANE_MS) return undefined;
    use.lastAlone = undefined;
    const { path, requestSerialize, responseDeserialize } = lane.method;
    const stream = channel.client.makeBidiStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      ...this.#settings({ token: lastAlone.token, timeoutMs: RELAY_LIFE_MS }),
    );
    channel.track(stream);
    use.relay = new RelayClient(stream, lane, address, (error) => {
      const failure = this.#failure(error, address, {});
      if (failure.code === "UNSUPPORTED_FORMAT") use.unknownAtMs = performance.now();
      // A costly lane has no calls until it has been let in, and their payloads are gone once sent.
      const refused =
        !lane.costly &&
        hasErrorCode(failure, "UNAUTHENTICATED", "OVERLOADED", "UNSUPPORTED_FORMAT");
      return refused ? new RelayRefused(failure.code, failure.message) : failure;
    });
    return use.relay.takesCalls ? use.relay : undefined;
  }

  #callAlone<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: NoInfer<Request>,
    options: CallOptions,
  ): Promise<Response> {
    return new Promise((resolve, reject) => {
      const channel = this.#channel(address, options);
      const call = channel.client.makeUnaryRequest(
        method.path,
        method.requestSerialize,
        method.responseDeserialize,
        request,
        ...this.#settings(options),
        (error, response) => {
          release();
          if (error) reject(this.#failure(error, address, options));
          else resolve(response as Response);
        },
      );
      channel.track(call);
      const release = cancelOnAbort(call, options);
    });
  }

  /** The call starts with the first `next`. Leaving the loop cancels it. */
  async *download<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: NoInfer<Request>,
    options: CallOptions,
  ): AsyncGenerator<Response, void> {
    const channel = this.#channel(address, options);
    const call = channel.client.makeServerStreamRequest(
      method.path,
      method.requestSerialize,
      method.responseDeserialize,
      request,
      ...this.#settings(options),
    );
    // The loop below hears errors while it runs; a cancellation comes after it.
    call.on("error", () => {});
    channel.track(call);
    const release = cancelOnAbort(call, options);
    try {
      yield* call;
    } catch (error) {
      throw this.#failure(error as ServiceError, address, options);
    } finally {
      release();
      call.cancel();
    }
  }

  upload<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    options: CallOptions,
  ): Upload<Request, Response> {
    let settle: (error: ServiceError | null, response?: Response) => void;
    const answer = new Promise<Response>((resolve, reject) => {
      settle = (error, response) => {
        release();
        if (error) reject(this.#failure(error, address, options));
        else resolve(response as Response);
      };
    });
    // Whichever of `send` and `finish` comes next reports the failure.
    answer.catch(() => {});
    const channel = this.#channel(address, options);
    const call = channel.client.makeClientStreamRequest(
      method.path,
      method.requestSerialize,
      method.responseDeserialize,
      ...this.#settings(options),
      (error, response) => settle(error, response),
    );
    call.on("error", () => {});
    channel.track(call);
    const release = cancelOnAbort(call, options);
    return {
      async send(request) {
        await Promise.race([answer, new Promise((sent) => call.write(request, sent))]);
      },
      finish(request) {
        call.end(request);
        return answer;
      },
      cancel: () => call.cancel(),
    };
  }

  close(): void {
    this.#closed = true;
    this.#channels.clear();
  }

  #channel(address: string, { signal }: Caller): Channel {
    if (signal?.aborted) throw abortError(signal);
    if (this.#closed) throw new RegrowError("CANCELLED", "the client is closed");
    let channel = this.#channels.get(address);
    if (!channel || channel.isSpent()) {
      channel = new Channel(address, this.#tls);
      this.#channels.set(address, channel);
    }
    return channel;
  }

  #tokenOf(options: CallOptions): string | undefined {
    const token = options.token || this.#token();
    // grpc-js would quote the token in its own error.
    requireArgument(
      !token || isHeaderText(token),
      "a token is 1 to 500 printable ASCII characters",
    );
    return token;
  }

  #settings(options: CallOptions): [Metadata, { deadline: number }] {
    const metadata = new Metadata();
    const token = this.#tokenOf(options);
    if (token) metadata.set("authorization", `Bearer ${token}`);
    const { requestId = "" } = options;
    if (isHeaderText(requestId)) metadata.set(REQUEST_ID_HEADER, requestId);
    return [metadata, { deadline: Date.now() + options.timeoutMs }];
  }

  #failure(error: ServiceError, address: string, { signal }: Caller): RegrowError {
    if (signal?.aborted) return abortError(signal);
    return fromStatus(error, address, this.secure);
  }
}

export function serviceConnections({ secrets, tls }: ServiceOptions): Connections {
  return new Connections(() => secrets.serviceToken() ?? UNSIGNED_SERVICE_TOKEN, tls);
}

function isHeaderText(text: string): boolean {
  return /^[ -~]{1,500}$/.test(text);
}

function cancelOnAbort(call: { cancel(): void }, { signal }: Caller): () => void {
  const cancel = (): void => call.cancel();
  signal?.addEventListener("abort", cancel);
  return () => signal?.removeEventListener("abort", cancel);
}
