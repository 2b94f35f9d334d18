import { setTimeout as sleep } from "node:timers/promises";
import { describeRedis, type RedisLocation } from "../location.js";
import { MetadataError } from "../store.js";
import { formatAddress } from "../url-parts.js";
import { type Access, Connection, isTransient, Misconfiguration, Refusal } from "./connection.js";
import { type Assurance, type Call, ReplicaAcks } from "./replica-acks.js";
import { SCRIPTS } from "./scripts.js";
import { Sentinels } from "./sentinels.js";

const RETRY_DELAY_MS = 100;
/** Refusals that come before a script has written anything: those that pass, and those that last. */
const PASSING = new Set(["READONLY", "LOADING", "MASTERDOWN", "NOSCRIPT", "BUSY", "UNBLOCKED"]);
const LASTING = new Set(["OOM", "MISCONF", "NOREPLICAS", "NOPERM", "WRONGTYPE"]);

export interface Session {
  readonly connection: Connection;
  /** Grows with each reconnect. */
  readonly number: number;
  readonly replicaAcks: ReplicaAcks | undefined;
}

export interface Request<T> {
  /** May be called again on a new session, so it must be safe to repeat. */
  send(session: Session): Promise<T>;
  readonly assurance?: Assurance;
  readonly writes?: boolean;
  readonly timeoutMs?: number;
}

interface Progress extends Call {
  expired: boolean;
  /** Attempts that Redis may have applied. */
  attempts: number;
  /** The connection that owes this call a reply. */
  awaited?: Connection;
  /** Whether waiting may mend the failure of the latest attempt. */
  transient: boolean;
}

export interface LinkSettings {
  readonly access: Access;
  readonly timeoutMs: number;
  warn(message: string): void;
}

/** Carries requests to the primary, across reconnects and failovers, each within its deadline. */
export class PrimaryLink {
  readonly description: string;
  readonly sentinels: Sentinels | undefined;
  readonly #location: RedisLocation;
  readonly #settings: LinkSettings;
  #connection: Connection | undefined;
  #session: Session | undefined;
  #connecting: Promise<Session> | undefined;
  #sessionCount = 0;
  #closed = false;

  constructor(location: RedisLocation, settings: LinkSettings) {
    this.description = describeRedis(location);
    this.#location = location;
    this.#settings = settings;
    if (location.kind === "redis+sentinel") {
      this.sentinels = new Sentinels(location, settings.access, () => this.#leaveDeposed());
    }
  }

  get sessionCount(): number {
    return this.#sessionCount;
  }

  run<T>(request: Request<T>): Promise<T> {
    const timeoutMs = request.timeoutMs ?? this.#settings.timeoutMs;
    const progress: Progress = {
      expired: false,
      attempts: 0,
      obstacle: "no answer",
      transient: true,
    };
    return new Promise<T>((resolve, reject) => {
      const fail = (reason: string): void => {
        const outcomeUnknown = request.writes === true && progress.attempts > 0;
        const { transient } = progress;
        reject(new MetadataError(`${this.description}: ${reason}`, { outcomeUnknown, transient }));
      };
      const timer = setTimeout(() => {
        progress.expired = true;
        // Otherwise abandoned commands could pile up in a slow connection.
        progress.awaited?.close("a call passed its deadline");
        fail(`gave up after ${timeoutMs} ms: ${progress.obstacle}`);
      }, timeoutMs);
      this.#persist(request, progress)
        .then(resolve, (error: Error) => fail(error.message))
        .finally(() => clearTimeout(timer));
    });
  }

  close(): void {
    this.#closed = true;
    this.sentinels?.close();
    this.#connection?.close();
  }

  async #persist<T>(request: Request<T>, progress: Progress): Promise<T> {
    while (!progress.expired) {
      let session: Session | undefined;
      try {
        session = await this.#currentSession();
        if (progress.expired) break;
        progress.transient = true;
        return await this.#attempt(request, progress, session);
      } catch (error) {
        progress.transient = isTransient(error as Error);
        if (error instanceof Refusal && !PASSING.has(error.code)) throw error;
        progress.obstacle = (error as Error).message;
        if (!progress.expired) session?.connection.close(progress.obstacle);
      }
      await sleep(RETRY_DELAY_MS);
    }
    throw new Error(progress.obstacle);
  }

  async #attempt<T>(request: Request<T>, progress: Progress, session: Session): Promise<T> {
    let reply: T;
    progress.attempts++;
    progress.awaited = session.connection;
    try {
      reply = await request.send(session);
    } catch (error) {
      if (error instanceof Refusal && (PASSING.has(error.code) || LASTING.has(error.code))) {
        progress.attempts--;
      }
      throw error;
    } finally {
      progress.awaited = undefined;
    }
    if (request.assurance) await session.replicaAcks?.confirm(request.assurance, progress);
    return reply;
  }

  async #currentSession(): Promise<Session> {
    if (this.#session !== undefined) {
      const { failure } = this.#session.connection;
      if (failure === undefined) return this.#session;
      this.#session = undefined;
      this.#settings.warn(`reconnecting to ${this.description} (${failure.message})`);
    }
    this.#connecting ??= this.#connect().finally(() => {
      this.#connecting = undefined;
    });
    return this.#connecting;
  }

  async #connect(): Promise<Session> {
    const { sentinels } = this;
    const address = (await sentinels?.primary()) ?? this.#location.addresses[0];
    if (this.#closed) throw new Error("the store is closed");
    // Half the deadline leaves time to resend what a silent connection swallowed.
    const connection = new Connection(address, this.#settings.access, this.#settings.timeoutMs / 2);
    this.#connection = connection;
    try {
      await connection.connect();
      await connection.authenticate();
      const [role] = await connection.text<[string]>("ROLE");
      if (role === "sentinel") {
        const text = `${connection.address} is a Sentinel (use redis+sentinel://), not a primary`;
        throw new Misconfiguration(text);
      }
      if (role !== "master") throw new Error(`${connection.address} is a replica, not a primary`);
      const { database } = this.#location;
      if (database !== 0) await connection.text("SELECT", database);
      await Promise.all(SCRIPTS.map(({ source }) => connection.text("SCRIPT", "LOAD", source)));
    } catch (error) {
      connection.close();
      throw error;
    }
    const replicaAcks = sentinels && new ReplicaAcks(connection, () => sentinels.view);
    this.#session = { connection, number: ++this.#sessionCount, replicaAcks };
    return this.#session;
  }

  #leaveDeposed(): void {
    const newest = this.sentinels?.newest;
    if (newest === undefined) return;
    // Sentinels of one epoch may spell the same server's address differently.
    const named = this.sentinels?.view.reports.some(
      ({ epoch, primary }) =>
        epoch === newest.epoch && formatAddress(primary) === this.#connection?.address,
    );
    if (!named) this.#connection?.close(`the primary is now ${formatAddress(newest.primary)}`);
  }
}
