/** Lets calls in, or refuses them, on their headers alone: a stranger's message is never read. */
import {
  type Metadata,
  ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
} from "@grpc/grpc-js";
import type { Principal } from "../credentials/index.js";
import { asRegrowError, RegrowError } from "../errors/index.js";
import type { ServiceOptions } from "../service/index.js";
import { REQUEST_ID_HEADER } from "./connections.js";
import { patchServerCall } from "./grpc-patches.js";
import { toStatus } from "./status.js";
import { maxRequestBytes } from "./transport.js";

/** Health checks are open to all, so they have a small bound of their own. */
export const MAX_HEALTH_CALLS = 256;
const MAX_REQUEST_ID_LENGTH = 64;

export interface ServerOptions extends ServiceOptions {
  /** Past this many calls at once, more are refused as OVERLOADED. */
  readonly maxCalls: number;
  /** Default: the cluster's secrets alone decide. */
  authenticate?(token: string | undefined): Promise<Principal>;
}

export interface Route {
  readonly method: string;
  guard?(principal: Principal): void;
}

/** What a caller says of itself. */
export interface Claims {
  readonly token: string | undefined;
  readonly requestId: string | undefined;
  isCertified(): boolean;
}

export function isCertified(
  call: Pick<ServerInterceptingCallInterface, "getAuthContext">,
): boolean {
  return call.getAuthContext().sslPeerCertificate !== undefined;
}

/** What logs and metrics say of a call. */
export interface Arrival {
  readonly method: string;
  readonly requestId: string | undefined;
  readonly startedAtMs: number;
}

export interface Admission extends Arrival {
  readonly principal: Principal;
  /** Gives the call's place to another. */
  leave(): void;
}

export class AdmissionControl {
  /** By path. Whatever else the server answers is a health check. */
  readonly routes = new Map<string, Route>();
  readonly #options: ServerOptions;
  readonly #onRefusal: (arrival: Arrival, error: unknown) => void;
  /** Calls that were let in, and whose handlers have not begun. */
  readonly #waiting = new Map<Metadata, Admission>();
  #calls = 0;
  #healthCalls = 0;

  constructor(options: ServerOptions, onRefusal: (arrival: Arrival, error: unknown) => void) {
    this.#options = options;
    this.#onRefusal = onRefusal;
  }

  readonly interceptor: ServerInterceptor = ({ path }, call) => {
    const route = this.routes.get(path);
    patchServerCall(call, maxRequestBytes(path));
    return route ? this.#guarded(call, route) : this.#open(call);
  };

  /** For the call's handler, which must `leave` when it ends. Nothing if the caller has gone. */
  claim(metadata: Metadata): Admission | undefined {
    const admission = this.#waiting.get(metadata);
    this.#waiting.delete(metadata);
    return admission;
  }

  /** Throws to refuse the call. */
  async admit(route: Route, claims: Claims): Promise<Admission> {
    const requestId = claims.requestId?.slice(0, MAX_REQUEST_ID_LENGTH);
    const startedAtMs = performance.now();
    const leave = (): void => void this.#calls--;
    try {
      if (++this.#calls > this.#options.maxCalls) throw overloaded(this.#options.maxCalls);
      const principal = await this.#authenticate(claims);
      route.guard?.(principal);
      return { method: route.method, requestId, startedAtMs, principal, leave };
    } catch (error) {
      leave();
      this.#onRefusal({ method: route.method, requestId, startedAtMs }, error);
      throw error;
    }
  }

  #guarded(call: ServerInterceptingCallInterface, route: Route): ServerInterceptingCall {
    let headers: Metadata;
    let ended = false;
    const onReceiveMetadata = async (metadata: Metadata, pass: (metadata: Metadata) => void) => {
      headers = metadata;
      const token = header(metadata, "authorization")?.replace(/^Bearer /i, "");
      let admission: Admission;
      try {
        const requestId = header(metadata, REQUEST_ID_HEADER);
        admission = await this.admit(route, {
          token,
          requestId,
          isCertified: () => isCertified(call),
        });
      } catch (error) {
        return call.sendStatus(toStatus(asRegrowError(error)));
      }
      if (ended) return admission.leave();
      this.#waiting.set(metadata, admission);
      pass(metadata);
    };
    // grpc-js reports every end of a call as a cancellation.
    const onCancel = (): void => {
      ended = true;
      this.claim(headers)?.leave();
    };
    return new ServerInterceptingCall(call, {
      start: (next) => next({ onReceiveMetadata, onCancel }),
    });
  }

  #open(call: ServerInterceptingCallInterface): ServerInterceptingCall {
    let counted = false;
    const onReceiveMetadata = (metadata: Metadata, pass: (metadata: Metadata) => void): void => {
      counted = true;
      if (++this.#healthCalls <= MAX_HEALTH_CALLS) pass(metadata);
      else call.sendStatus(toStatus(overloaded(MAX_HEALTH_CALLS)));
    };
    const onCancel = (): void => {
      if (counted) this.#healthCalls--;
    };
    return new ServerInterceptingCall(call, {
      start: (next) => next({ onReceiveMetadata, onCancel }),
    });
  }

  async #authenticate({ token, isCertified }: Claims): Promise<Principal> {
    const { authenticate, secrets, tls } = this.#options;
    const principal = authenticate ? await authenticate(token) : secrets.verify(token);
    const needsCertificate = tls && !secrets.open && principal.kind === "service";
    if (needsCertificate && !isCertified()) {
      throw new RegrowError(
        "UNAUTHENTICATED",
        "a service must show a certificate of the cluster's authority that is valid for client use",
      );
    }
    return principal;
  }
}

function overloaded(limit: number): RegrowError {
  return new RegrowError("OVERLOADED", `the service is at its limit of ${limit} calls`);
}

function header(metadata: Metadata, name: string): string | undefined {
  return metadata.get(name)[0]?.toString();
}
