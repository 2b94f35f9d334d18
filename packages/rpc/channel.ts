/** The way to one address, and when to give it up for a new one. */

import type { EventEmitter } from "node:events";
import { isIP } from "node:net";
import { checkServerIdentity } from "node:tls";
import { Client, connectivityState, credentials, type StatusObject, status } from "@grpc/grpc-js";
import type { Tls } from "../tls/index.js";
import { patchClient } from "./grpc-patches.js";
import type { RelayClient } from "./relay-client.js";
import type { Lane } from "./relay-lanes.js";
import { CHANNEL_OPTIONS, MAX_MESSAGE_BYTES, RETRY_BYTES } from "./transport.js";

/** grpc-js has no limit on connecting, and looks a name up again only after an attempt fails. */
const MAX_CONNECTING_MS = 5000;
/** That time is counted in ticks, so that a stall of this process is not held against the peer. */
const TICK_MS = 250;
/** A server's nghttp2 drops a connection, with all its calls, after a burst of 1000 cancellations. */
const MAX_CANCELLATIONS = 400;
const NAME_FOR_ADDRESSES = "address.invalid";

export interface LaneUse {
  relay?: RelayClient;
  /** The latest call that succeeded by itself, if it was quick. Its token can open a relay. */
  lastAlone?: { atMs: number; token: string | undefined };
  /** When the peer last turned out to be of a release without this lane. */
  unknownAtMs?: number;
}

export class Channel {
  readonly client: Client;
  readonly #lanes = new Map<Lane, LaneUse>();
  #calls = 0;
  #cancellations = 0;
  #connecting: NodeJS.Timeout | undefined;
  #stuck = false;
  #retired = false;

  constructor(address: string, tls: Tls | undefined) {
    const client = dial(address, address.startsWith("unix:") ? undefined : tls);
    this.client = patchClient(client, MAX_MESSAGE_BYTES, RETRY_BYTES);
  }

  use(lane: Lane): LaneUse {
    const use = this.#lanes.get(lane) ?? {};
    this.#lanes.set(lane, use);
    return use;
  }

  isSpent(): boolean {
    return this.#stuck || this.#cancellations >= MAX_CANCELLATIONS;
  }

  /** For each call that is made with `client`. */
  track(call: EventEmitter): void {
    this.#calls++;
    if (!this.#isReady()) this.#connecting ??= this.#startWaiting();
    call.once("status", ({ code }: StatusObject) => {
      if (code === status.CANCELLED || code === status.DEADLINE_EXCEEDED) this.#cancellations++;
      if (this.#isReady()) this.#stopWaiting();
      if (--this.#calls === 0 && this.#retired) this.client.close();
    });
  }

  close(): void {
    this.#endRelays();
    this.client.close();
  }

  /** Closes it once its calls have ended. */
  retire(): void {
    this.#retired = true;
    this.#endRelays();
    if (this.#calls === 0) this.client.close();
  }

  #endRelays(): void {
    for (const { relay } of this.#lanes.values()) relay?.end();
  }

  #startWaiting(): NodeJS.Timeout {
    let waitedMs = 0;
    return setInterval(() => {
      waitedMs += TICK_MS;
      if (waitedMs >= MAX_CONNECTING_MS) this.#giveUp();
    }, TICK_MS).unref();
  }

  #stopWaiting(): void {
    clearInterval(this.#connecting);
    this.#connecting = undefined;
  }

  /** Closing fails the calls that wait for a connection, so that their callers can try a new one. */
  #giveUp(): void {
    this.#stopWaiting();
    if (this.#isReady()) return;
    this.#stuck = true;
    this.close();
  }

  #isReady(): boolean {
    return this.client.getChannel().getConnectivityState(false) === connectivityState.READY;
  }
}

function dial(address: string, tls: Tls | undefined): Client {
  if (!tls) return new Client(address, credentials.createInsecure(), CHANNEL_OPTIONS);
  const host = address.replace(/^\[|\]?:\d+$/g, "");
  if (!isIP(host)) return new Client(address, tls.channelCredentials(), CHANNEL_OPTIONS);
  // grpc-js always names the server in the handshake, where TLS forbids an address and Node warns.
  const checked = tls.channelCredentials({
    checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
  });
  const options = { ...CHANNEL_OPTIONS, "grpc.ssl_target_name_override": NAME_FOR_ADDRESSES };
  return new Client(address, checked, options);
}
