import type { ClientDuplexStream, ServiceError } from "@grpc/grpc-js";
import { abortError, type ErrorCode, RegrowError } from "../errors/index.js";
import type { Answer, Call, Lane, Packer } from "./relay-lanes.js";

/** A relay takes calls for this long, so that its stream has a deadline like any other. */
const OPEN_MS = 30_000;
const MAX_RELAYED_TIMEOUT_MS = 60_000;
export const RELAY_LIFE_MS = OPEN_MS + MAX_RELAYED_TIMEOUT_MS;
/** Short, because an open stream holds up a server's shutdown, and this process's exit. */
const IDLE_MS = 250;

export interface RelayedCall extends Omit<Call, "id"> {
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
}

interface Unanswered {
  readonly sentAtMs: number;
  settle(outcome: Buffer | RegrowError): void;
}

/** The calling end of one Relay stream. */
export class RelayClient {
  readonly #stream: ClientDuplexStream<unknown, unknown>;
  readonly #address: string;
  readonly #lane: Lane;
  readonly #packer: Packer<Call>;
  /** A call that was given up stays until it is answered, so that a silent peer fills the relay. */
  readonly #unanswered = new Map<number, Unanswered>();
  readonly #awaited = new Set<number>();
  readonly #closesAtMs = performance.now() + OPEN_MS;
  readonly #idle: NodeJS.Timeout;
  #nextId = 0;
  #open = true;
  #ended = false;
  #accepted = false;

  constructor(
    stream: ClientDuplexStream<unknown, unknown>,
    lane: Lane,
    address: string,
    explain: (error: ServiceError) => RegrowError,
  ) {
    this.#stream = stream;
    this.#address = address;
    this.#lane = lane;
    this.#packer = lane.packer("calls", (message) => stream.writable && stream.write(message));
    this.#idle = setTimeout(() => this.end(), IDLE_MS);
    stream.on("metadata", () => (this.#accepted = true));
    stream.on("data", (message) => {
      try {
        for (const answer of lane.unpack<Answer>("answers", message)) this.#take(answer);
      } catch {
        this.#fail(new RegrowError("UNAVAILABLE", `${address} sent too many answers at once`));
        stream.cancel();
      }
    });
    stream.on("error", (error: ServiceError) => this.#fail(explain(error)));
    stream.on("end", () =>
      this.#fail(new RegrowError("UNAVAILABLE", `${address} closed the call`)),
    );
  }

  get takesCalls(): boolean {
    const [oldest] = this.#unanswered.values();
    if (performance.now() > this.#closesAtMs || this.#isSlow(oldest)) this.end();
    const { costly, maxUnanswered } = this.#lane;
    return this.#open && (this.#accepted || !costly) && this.#unanswered.size < maxUnanswered;
  }

  get open(): boolean {
    return this.#open;
  }

  call({ path, token, requestId, request, timeoutMs, signal }: RelayedCall): Promise<Buffer> {
    const id = this.#nextId++;
    this.#idle.refresh();
    this.#packer.add({ id, path, token, requestId, request }, request.length + token.length);
    return new Promise((resolve, reject) => {
      const settle = (outcome: Buffer | RegrowError): void => {
        if (!this.#awaited.delete(id)) return;
        if (this.#lane.costly && this.#unanswered.has(id)) this.end();
        this.#cancelIfForsaken();
        clearTimeout(timer);
        signal?.removeEventListener("abort", abort);
        if (outcome instanceof RegrowError) reject(outcome);
        else resolve(outcome);
      };
      const abort = (): void => settle(abortError(signal as AbortSignal));
      const late = (): void =>
        settle(new RegrowError("TIMEOUT", `${this.#address} did not answer in time`));
      const timer = setTimeout(late, Math.min(timeoutMs, MAX_RELAYED_TIMEOUT_MS));
      signal?.addEventListener("abort", abort);
      this.#unanswered.set(id, { sentAtMs: performance.now(), settle });
      this.#awaited.add(id);
    });
  }

  /** Takes no more calls. Those under way are still answered. */
  end(): void {
    if (!this.#open) return;
    this.#open = false;
    clearTimeout(this.#idle);
    this.#packer.flush();
    this.#stream.end();
    this.#cancelIfForsaken();
  }

  #take({ id, response, errorCode, errorMessage }: Answer): void {
    const call = this.#unanswered.get(id);
    this.#unanswered.delete(id);
    call?.settle(errorCode ? new RegrowError(errorCode as ErrorCode, errorMessage) : response);
    if (this.#isSlow(call)) this.end();
  }

  #isSlow(call: Unanswered | undefined): boolean {
    return call !== undefined && performance.now() - call.sentAtMs > this.#lane.quickWithinMs;
  }

  /** A silent peer must not keep the stream, and so this process, alive. */
  #cancelIfForsaken(): void {
    if (this.#open || this.#awaited.size > 0 || this.#ended) return;
    this.#ended = true;
    this.#stream.cancel();
  }

  #fail(error: RegrowError): void {
    this.#ended = true;
    this.end();
    for (const { settle } of this.#unanswered.values()) settle(error);
    this.#unanswered.clear();
  }
}
