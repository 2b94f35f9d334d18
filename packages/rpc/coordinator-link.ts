import { pause } from "../cancellation/index.js";
import { hasErrorCode, type RegrowError } from "../errors/index.js";
import type { Caller, Connections } from "./connections.js";
import { addressesIn } from "./endpoint.js";
import type { Method } from "./services.js";
import { isTlsFault } from "./status.js";

const ATTEMPT_TIMEOUT_MS = 10_000;
/** Long enough for a coordinator to restart, or for Sentinel to promote a replica. */
const DEFAULT_RETRY_MS = 20_000;
const FIRST_BACKOFF_MS = 25;
const MAX_BACKOFF_MS = 1000;
/** A coordinator that let an attempt time out is avoided for this long. */
const SILENT_MS = 60_000;
/** A call turns to such a one only after the others have refused it for this long. */
const PATIENCE_MS = 2000;

export interface LinkOptions extends Caller {
  readonly token?: string;
  readonly attemptTimeoutMs?: number;
  /** No new round of attempts starts after this long. */
  readonly retryMs?: number;
  /** Hears why a round of attempts failed, when another will follow. */
  readonly onRetry?: (error: RegrowError) => void;
}

/** Calls whichever coordinator answers. All their calls are safe to repeat. */
export class CoordinatorLink {
  readonly #connections: Connections;
  readonly #endpoints: string[];
  readonly #onRetry: LinkOptions["onRetry"];
  readonly #timedOutAtMs = new Map<string, number>();
  /** The last that answered. */
  #current = 0;

  /** `onRetry` hears of the retries of every call. */
  constructor(connections: Connections, endpoint: string, onRetry?: LinkOptions["onRetry"]) {
    this.#connections = connections;
    this.#endpoints = addressesIn(endpoint, connections.secure);
    this.#onRetry = onRetry;
  }

  get addresses(): readonly string[] {
    return this.#endpoints;
  }

  async call<Request, Response>(
    method: Method<Request, Response>,
    request: NoInfer<Request>,
    options: LinkOptions = {},
  ): Promise<Response> {
    const { signal, requestId, token, attemptTimeoutMs: timeoutMs = ATTEMPT_TIMEOUT_MS } = options;
    const { retryMs = DEFAULT_RETRY_MS } = options;
    const settings = {
      signal,
      requestId,
      token,
      timeoutMs,
      small: timeoutMs <= ATTEMPT_TIMEOUT_MS,
    };
    const startedAtMs = performance.now();
    for (let round = 1; ; round++) {
      const tryAll = performance.now() - startedAtMs >= Math.min(retryMs, PATIENCE_MS);
      const addresses = this.#order(tryAll);
      const failures: RegrowError[] = [];
      for (const address of addresses) {
        try {
          const response = await this.#connections.call(address, method, request, settings);
          this.#current = this.#endpoints.indexOf(address);
          this.#timedOutAtMs.delete(address);
          return response;
        } catch (error) {
          // It may be this coordinator's clock or secret that is wrong, so the next call tries another.
          if (hasErrorCode(error, "UNAUTHENTICATED")) {
            this.#current = (this.#endpoints.indexOf(address) + 1) % this.#endpoints.length;
          }
          if (signal?.aborted || !hasErrorCode(error, "UNAVAILABLE", "OVERLOADED", "TIMEOUT"))
            throw error;
          if (error.code === "TIMEOUT") this.#timedOutAtMs.set(address, performance.now());
          failures.push(error);
        }
      }
      const hopeless = performance.now() - startedAtMs >= retryMs || failures.every(isTlsFault);
      if (hopeless && addresses.length === this.#endpoints.length) throw failures.at(-1);
      for (const hear of [options.onRetry, this.#onRetry]) hear?.(failures.at(-1) as RegrowError);
      const backoffMs = Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** round);
      await pause(backoffMs * (0.5 + Math.random() / 2), signal);
    }
  }

  /** Has the next call begin with another coordinator. */
  rotate(): void {
    this.#current = (this.#current + 1) % this.#endpoints.length;
  }

  /** One that is paused costs a whole timeout, where one that is dead refuses at once. */
  #order(tryAll: boolean): string[] {
    const all = this.#endpoints.map((_, i, list) => list[(this.#current + i) % list.length]);
    const isSilent = (address: string): boolean =>
      performance.now() - (this.#timedOutAtMs.get(address) ?? -Infinity) < SILENT_MS;
    const heard = all.filter((address) => !isSilent(address));
    return tryAll || heard.length === 0 ? [...heard, ...all.filter(isSilent)] : heard;
  }
}
