import { isIP } from "node:net";
import { Redis } from "ioredis";
import type { MetadataTls } from "../options.js";
import { type Address, formatAddress } from "../url-parts.js";

export type Argument = string | number | Buffer;

export interface Access {
  readonly username: string;
  readonly password: string;
  readonly tls: MetadataTls | undefined;
}

const CONNECT_TIMEOUT_MS = 2000;
const KEEPALIVE_MS = 10_000;

/** The codes with which Node says that one end of a TLS connection does not accept the other. */
const TLS_REJECTION =
  /CERT|^UNABLE_TO_VERIFY|^INVALID_(CA|PURPOSE)$|ALERT_UNKNOWN_CA|WRONG_VERSION_NUMBER/;
/** Refusals that come of a server's state, and not of who asks or what is asked. */
const OF_STATE = /^(READONLY|LOADING|MASTERDOWN|NOSCRIPT|BUSY|UNBLOCKED|OOM|MISCONF|NOREPLICAS) /;

/** A connection failed for a reason that lasts until a setting or a certificate is changed. */
export class Misconfiguration extends Error {}

export function isTransient(error: Error): boolean {
  if (error instanceof Refusal) return OF_STATE.test(error.message);
  return !(error instanceof Misconfiguration);
}

/** Redis answered with an error. Any other failure of a command means that the connection is gone. */
export class Refusal extends Error {
  get code(): string {
    return this.message.split(" ", 1)[0];
  }
}

/**
 * One socket, never reopened. ioredis's own reconnection would resend a WAIT on a new socket, where
 * it covers nothing, or to another server.
 */
export class Connection {
  readonly address: string;
  readonly #client: Redis;
  readonly #access: Access;
  #failure: Error | undefined;

  /** The connection fails once Redis has owed a reply and said nothing for `silenceMs`. */
  constructor(address: Address, access: Access, silenceMs: number) {
    const { host, port } = address;
    this.address = formatAddress(address);
    this.#access = access;
    this.#client = new Redis({
      host,
      port,
      tls: access.tls && { ...access.tls, servername: isIP(host) === 0 ? host : undefined },
      lazyConnect: true,
      retryStrategy: null,
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      // No handshake by ioredis: it would carry on in database 0 after a failed SELECT, and print
      // to the console after a failed AUTH.
      protocol: 2,
      enableReadyCheck: false,
      disableClientInfo: true,
      connectTimeout: CONNECT_TIMEOUT_MS,
      socketTimeout: silenceMs,
      disconnectTimeout: 0,
      keepAlive: KEEPALIVE_MS,
    });
    this.#client.on("error", (error: NodeJS.ErrnoException) => {
      const kind = TLS_REJECTION.test(error.code ?? "") ? Misconfiguration : Error;
      this.close(error.message || (error.code ?? "connection failed"), kind);
    });
    this.#client.on("end", () => this.close("the connection was closed"));
  }

  /** Why the connection is gone, if it is. */
  get failure(): Error | undefined {
    return this.#failure;
  }

  async connect(): Promise<void> {
    await this.#client.connect().catch((error) => this.#fail(error));
  }

  async authenticate(): Promise<void> {
    const { username, password } = this.#access;
    if (username === "" && password === "") return;
    try {
      await this.text("AUTH", username || "default", password);
    } catch (error) {
      // The rest of the reply can quote the command's arguments.
      throw error instanceof Refusal ? new Refusal(`${error.code} authentication failed`) : error;
    }
  }

  text<T>(command: string, ...args: Argument[]): Promise<T> {
    return this.#client.call(command, args).catch((error) => this.#fail(error)) as Promise<T>;
  }

  binary<T>(command: string, args: Argument[]): Promise<T> {
    return this.#client.callBuffer(command, args).catch((error) => this.#fail(error)) as Promise<T>;
  }

  close(reason = "no longer needed", kind: new (text: string) => Error = Error): void {
    if (this.#failure !== undefined) return;
    this.#failure = new kind(`${this.address}: ${reason}`);
    if (this.#client.status !== "end") this.#client.disconnect();
  }

  /** Errors are made anew, because those of ioredis carry the command's arguments. */
  #fail(error: Error): never {
    // With this reply Redis turns the whole connection away.
    const crowded = error.message.startsWith("ERR max number of clients");
    if (error.name === "ReplyError" && !crowded) throw new Refusal(error.message);
    this.close(error.message);
    throw this.#failure;
  }
}

/** Redis sends a map as a list of names and values in turn. */
export function toFields(list: readonly string[]): Record<string, string> {
  const fields: Record<string, string> = {};
  for (let i = 0; i + 1 < list.length; i += 2) fields[list[i]] = list[i + 1];
  return fields;
}
