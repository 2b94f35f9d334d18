/** The serving side of gRPC: handlers are async functions, and each call is checked and bounded. */

import {
  type handleBidiStreamingCall,
  logVerbosity,
  type MethodDefinition,
  type Server,
  ServerCredentials,
  type ServerDuplexStream,
  type ServiceDefinition,
  type sendUnaryData,
  setLogVerbosity,
} from "@grpc/grpc-js";
import { childController, OVER, untilAborted } from "../cancellation/index.js";
import type { Principal } from "../credentials/index.js";
import { asRegrowError, RegrowError, requireArgument } from "../errors/index.js";
import { checkListenAddress, hostOf, withIpv4Fallback } from "../service/index.js";
import {
  type Admission,
  AdmissionControl,
  type Arrival,
  isCertified,
  type ServerOptions,
} from "./admission.js";
import { Health } from "./health.js";
import { type Call, LARGE_LANE, type Lane, SMALL_LANE } from "./relay-lanes.js";
import { serveRelay } from "./relay-server.js";
import { briefly, toStatus } from "./status.js";
import { createServer, maxRequestBytes } from "./transport.js";

const SHUTDOWN_GRACE_MS = 3000;
const NOTABLE = ["IO_ERROR", "DAMAGED", "NOT_ENOUGH_NODES"];

export interface CallContext {
  readonly principal: Principal;
  /** Aborts when the caller cancels, or its deadline passes. */
  readonly signal: AbortSignal;
  readonly requestId: string | undefined;
  /** The caller's IP address, and whether it came over TLS. */
  readonly origin?: () => { address: string; secure: boolean };
}

type Received<M> = M extends { requestDeserialize(bytes: Buffer): infer T } ? T : never;
type Sent<M> = M extends { responseSerialize(value: infer T): Buffer } ? T : never;

/** `Uploads` and `Downloads` name the methods that stream requests, and responses. */
export type Handlers<Service, Uploads = never, Downloads = never> = {
  [Name in keyof Service]: (
    request: Name extends Uploads
      ? AsyncIterable<Received<Service[Name]>>
      : Received<Service[Name]>,
    context: CallContext,
  ) => Name extends Downloads ? AsyncIterable<Sent<Service[Name]>> : Promise<Sent<Service[Name]>>;
};

type AnyCall = ServerDuplexStream<unknown, unknown> & { request?: unknown };
type AnyMethod = MethodDefinition<unknown, unknown>;
type AnyHandler = (request: unknown, context: CallContext) => unknown;

export class RpcServer {
  readonly #options: ServerOptions;
  readonly #admissions: AdmissionControl;
  readonly #server: Server;
  readonly #health: Health;
  readonly #handlers = new Map<string, { method: AnyMethod; handler: AnyHandler }>();
  readonly #bound: string[] = [];
  readonly #stop = childController();

  constructor(options: ServerOptions) {
    this.#options = options;
    this.#admissions = new AdmissionControl(options, (arrival, error) =>
      this.#noteFailure(arrival, error, false),
    );
    this.#server = createServer([this.#admissions.interceptor]);
    this.#health = new Health(this.#server);
    this.#addLane(SMALL_LANE);
    // grpc-js would print, in plain text, errors that it also reports to us.
    if (!process.env.GRPC_VERBOSITY) setLogVerbosity(logVerbosity.NONE);
  }

  /** `guard` runs before a request to the service is read, and throws to refuse the caller. */
  add<Service extends object>(
    service: Service,
    handlers: Record<keyof Service, unknown>,
    guard?: (principal: Principal) => void,
  ): void {
    for (const [name, method] of Object.entries(service as ServiceDefinition)) {
      const handler = handlers[name as keyof Service] as AnyHandler;
      const serve = (call: AnyCall, respond?: sendUnaryData<unknown>): Promise<void> =>
        this.#serve(call, respond, (context) =>
          handler(
            method.requestStream ? decodeEach(method, call) : decode(method, call.request),
            context,
          ),
        );
      this.#handlers.set(method.path, { method, handler });
      this.#register(name, method, serve, guard);
    }
    if ("WriteChunk" in service) this.#addLane(LARGE_LANE);
  }

  /** Resolves to the address with its real port, which matters if it asks for port 0. */
  listen(address: string): Promise<string> {
    return withIpv4Fallback(address, (each) => this.#bind(each));
  }

  #bind(address: string): Promise<string> {
    const { secrets, tls } = this.#options;
    const isUnix = address.startsWith("unix:");
    if (!isUnix) checkListenAddress(address, secrets);
    return new Promise((resolve, reject) => {
      this.#server.bindAsync(
        address,
        tls?.serverCredentials() ?? ServerCredentials.createInsecure(),
        (error, port) => {
          if (!error) {
            const bound = isUnix ? address : `${hostOf(address)}:${port}`;
            this.#bound.push(bound);
            return resolve(bound);
          }
          const cause = /\bE[A-Z]{4,}\b/.exec(error.message)?.[0] ?? error.message;
          reject(
            new RegrowError("IO_ERROR", `cannot listen on ${address} (${cause})`, { cause: error }),
          );
        },
      );
    });
  }

  get serving(): boolean {
    return this.#health.serving;
  }

  setServing(serving: boolean): void {
    this.#health.serving = serving;
  }

  /** Lets calls under way finish, for a short while. */
  async close(): Promise<void> {
    this.#health.close();
    this.#stop.abort();
    await new Promise<void>((resolve) => {
      let timer: NodeJS.Timeout | undefined;
      this.#server.tryShutdown(() => resolve(clearTimeout(timer)));
      // Without channelz, `forceShutdown` leaves connections open, where `drain` ends them.
      for (const address of this.#bound) this.#server.drain(address, SHUTDOWN_GRACE_MS);
      timer = setTimeout(resolve, SHUTDOWN_GRACE_MS);
    });
    this.#server.forceShutdown();
  }

  #addLane(lane: Lane): void {
    this.#register(lane.name, lane.method, (stream) => this.#relay(stream, lane));
  }

  #register(
    name: string,
    method: AnyMethod,
    serve: (call: AnyCall) => Promise<void>,
    guard?: (principal: Principal) => void,
  ): void {
    const { path } = method;
    this.#admissions.routes.set(path, {
      method: name,
      guard,
    });
    // We decode, because grpc-js would call a damaged message an internal error.
    this.#server.addService(
      { [name]: { ...method, requestDeserialize: (bytes: Buffer) => bytes } },
      { [name]: serve as handleBidiStreamingCall<unknown, unknown> },
    );
  }

  async #serve(
    call: AnyCall,
    respond: sendUnaryData<unknown> | undefined,
    run: (context: CallContext) => unknown,
  ): Promise<void> {
    const admission = this.#admissions.claim(call.metadata);
    if (!admission) return;
    const context = contextOf(call, admission, this.#options);
    try {
      await this.#observed(admission, call, async () => {
        if (respond) respond(null, await run(context));
        else await sendAll(call, run(context) as AsyncIterable<unknown>, context.signal);
      });
    } catch (thrown) {
      const status = toStatus(asRegrowError(thrown));
      if (respond) respond(status);
      else call.emit("error", status);
    }
  }

  async #relay(stream: AnyCall, lane: Lane): Promise<void> {
    const admission = this.#admissions.claim(stream.metadata);
    if (!admission) return;
    const { signal, origin } = contextOf(stream, admission, this.#options);
    let certified: boolean | undefined;
    const isStreamCertified = (): boolean => (certified ??= isCertified(stream));
    const run = async ({ path, token, requestId, request }: Call): Promise<Buffer> => {
      const [route, found] = [this.#admissions.routes.get(path), this.#handlers.get(path)];
      if (!route || !found)
        throw new RegrowError("UNSUPPORTED_FORMAT", "the service has no such method");
      requireArgument(request.length <= maxRequestBytes(path), "the request is too large");
      const inner = await this.#admissions.admit(route, {
        isCertified: isStreamCertified,
        token,
        requestId: requestId || undefined,
      });
      const context = { principal: inner.principal, requestId: inner.requestId, signal, origin };
      return this.#observed(inner, stream, () =>
        runOnce(found.method, found.handler, request, context),
      );
    };
    try {
      const messages = decodeEach(lane.method, stream);
      await serveRelay(stream, lane, messages, run, { signal, stopping: this.#stop.signal });
    } catch (thrown) {
      stream.emit("error", toStatus(asRegrowError(thrown)));
    } finally {
      admission.leave();
    }
  }

  /** Does an admitted call's work, records how it went, and gives up its place. */
  async #observed<T>(admission: Admission, call: AnyCall, work: () => Promise<T>): Promise<T> {
    const { method, requestId, startedAtMs } = admission;
    try {
      const result = await work();
      this.#options.metrics.observe(method, "OK", startedAtMs);
      this.#options.log.debug({ method, requestId }, "call");
      return result;
    } catch (thrown) {
      this.#noteFailure(admission, thrown, call.cancelled);
      throw thrown;
    } finally {
      admission.leave();
    }
  }

  #noteFailure(
    { method, requestId, startedAtMs }: Arrival,
    thrown: unknown,
    cancelled: boolean,
  ): void {
    const { log, metrics } = this.#options;
    const { code, message } = asRegrowError(thrown);
    const fields = { method, requestId, code };
    metrics.observe(method, cancelled ? "CANCELLED" : code, startedAtMs);
    if (cancelled) log.debug(fields, "call cancelled");
    else if (code === "INTERNAL") log.error({ ...fields, err: thrown }, "call failed");
    else log[NOTABLE.includes(code) ? "warn" : "debug"](fields, briefly(message));
  }
}

/** Runs any kind of handler on one request, for one response. */
async function runOnce(
  method: AnyMethod,
  handler: AnyHandler,
  bytes: Buffer,
  context: CallContext,
): Promise<Buffer> {
  const request = decode(method, bytes);
  const requests = async function* (): AsyncGenerator<unknown> {
    yield request;
  };
  const result = handler(method.requestStream ? requests() : request, context);
  if (!method.responseStream) return method.responseSerialize(await result);
  const responses: unknown[] = [];
  for await (const response of result as AsyncIterable<unknown>)
    if (responses.push(response) > 1) break;
  requireArgument(responses.length === 1, "a relayed call must have one response");
  return method.responseSerialize(responses[0]);
}

function decode(method: MethodDefinition<unknown, unknown>, bytes: unknown): unknown {
  try {
    return method.requestDeserialize(bytes as Buffer);
  } catch (cause) {
    const text = `the request is not a valid message: ${(cause as Error).message}`;
    throw new RegrowError("INVALID_ARGUMENT", text, { cause });
  }
}

async function* decodeEach(
  method: MethodDefinition<unknown, unknown>,
  call: AnyCall,
): AsyncGenerator<unknown> {
  // Destroying the stream on an early exit would keep the status from the caller.
  for await (const bytes of call.iterator({ destroyOnReturn: false })) yield decode(method, bytes);
}

function contextOf(
  call: AnyCall,
  { principal, requestId }: Admission,
  { tls }: ServerOptions,
): CallContext {
  let controller: AbortController | undefined;
  return {
    principal,
    requestId,
    origin: () => ({ address: call.getPeer().replace(/:\d+$/, ""), secure: tls !== undefined }),
    // Made on demand: most handlers never ask, and a signal costs more than a small call should.
    get signal(): AbortSignal {
      if (!controller) {
        controller = childController();
        if (call.cancelled) controller.abort(OVER);
        else call.once("cancelled", () => controller?.abort(OVER));
      }
      return controller.signal;
    },
  };
}

async function sendAll(
  call: AnyCall,
  responses: AsyncIterable<unknown>,
  signal: AbortSignal,
): Promise<void> {
  for await (const response of responses) {
    signal.throwIfAborted();
    // One message at a time, so that a slow reader holds up the disk and not memory.
    await untilAborted(new Promise((sent) => call.write(response, sent)), signal);
  }
  call.end();
}
