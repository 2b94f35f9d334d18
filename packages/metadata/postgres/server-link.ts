/** Finds the primary among the hosts, and repeats work that failed for a passing reason. */
import { DatabaseError, Pool, type PoolClient, type QueryResult, type QueryResultRow } from "pg";
import { pause } from "../../cancellation/index.js";
import type { MetadataOptions } from "../options.js";
import { MetadataError } from "../store.js";
import { formatAddress } from "../url-parts.js";
import type { PostgresLocation } from "./location.js";
import { allowsPlainText, tlsSettings } from "./tls-settings.js";

/** More than a store uses at once, so that no call waits for the pool. */
const MAX_CONNECTIONS = 14;
const IDLE_MS = 30_000;
const CONNECT_TIMEOUT_MS = 2500;
const MAX_CONFLICT_PAUSE_MS = 50;
const RECONNECT_PAUSE_MS = 100;
/** A serialization failure, a deadlock, a lock that took too long, and a statement that was cancelled. */
const CONFLICT = /^(40001|40P01|55P03|57014)$/;
/** A broken connection, a server that is read-only, starting, stopping or full, and CockroachDB's unknown outcome. */
const AWAY = /^(08...|25006|25P03|25P04|53...|57P0.|40003)$/;
const NO_TLS = /does not support SSL/;
/** What Node and pg say when no later attempt with these settings can succeed. */
const MISCONFIGURED = /certificate|password|SASL|not support SSL|SSL routines|PEM/i;
/** PgBouncer gives every refusal the code of a broken protocol. */
const REFUSED_LOGIN =
  /authentication failed|no such (database|user)|SSL required|unsupported startup/;

/** Another transaction came first. The work is rolled back, and runs again. */
export class Conflict extends Error {}

export interface Session {
  /** Of the server. */
  readonly address: string;
  /** The warnings that the server has sent in this session. */
  readonly warnings: string[];
  /** Several statements in one text, which then takes no values, give an array of results. */
  query<Row extends QueryResultRow>(text: string, values?: unknown[]): Promise<QueryResult<Row>>;
}

interface Route {
  readonly pool: Pool;
  readonly address: string;
}

export class ServerLink {
  /** How often a server has been left. */
  reconnects = 0;
  readonly #location: PostgresLocation;
  readonly #options: MetadataOptions;
  /** By host: why it last failed. */
  readonly #failures = new Map<string, string>();
  #host = 0;
  #plainText = false;
  #route: Route | undefined;
  #wasConnected = false;

  constructor(location: PostgresLocation, options: MetadataOptions) {
    this.#location = location;
    this.#options = options;
  }

  /**
   * `work` may run many times, on any host, until `timeoutMs` after `startedAtMs`. By default a silent
   * server gets half of that time, which leaves the rest for another.
   */
  async run<T>(
    work: (session: Session) => Promise<T>,
    startedAtMs: number,
    timeoutMs: number,
    silenceMs = timeoutMs / 2,
  ): Promise<T> {
    let conflict = "";
    for (let attempt = 1; performance.now() < startedAtMs + timeoutMs; attempt++) {
      this.#route ??= this.#openRoute();
      const route = this.#route;
      let client: PoolClient | undefined;
      try {
        client = await route.pool.connect();
        const result = await attemptOn(client, route.address, work, silenceMs);
        this.#wasConnected = true;
        this.#failures.clear();
        return result;
      } catch (error) {
        if (error instanceof MetadataError) throw error;
        if (isConflict(error)) conflict = (error as Error).message;
        else this.#leave(route, error as Error, client !== undefined);
        const conflictMs = Math.random() * Math.min(MAX_CONFLICT_PAUSE_MS, 2 ** attempt);
        await pause(isConflict(error) ? conflictMs : RECONNECT_PAUSE_MS);
      }
    }
    const causes = [...this.#failures].map(([address, text]) => `${address}: ${text}`).join("; ");
    const cause = causes || `it is busy${conflict && ` (${conflict})`}`;
    const text = `PostgreSQL did not serve the call within ${timeoutMs} ms: ${cause}`;
    throw new MetadataError(text, { transient: true });
  }

  /** Does not wait for a silent server to answer the goodbye. */
  close(): void {
    void this.#route?.pool.end().catch(() => {});
    this.#route = undefined;
  }

  /** Goes on to the next host, unless only the statement was at fault. Throws if this call cannot succeed. */
  #leave(route: Route, error: Error, connected: boolean): void {
    const text = error.message || ((error as NodeJS.ErrnoException).code ?? error.name);
    const downgrade = NO_TLS.test(text) && allowsPlainText(this.#location, this.#options.tls);
    const refusal = new MetadataError(`PostgreSQL at ${route.address}: ${text}`, { cause: error });
    const lasting = !downgrade && isLasting(error);
    if (this.#route === route && !(lasting && connected)) {
      this.close();
      this.#plainText = downgrade;
      if (!downgrade) this.#host = (this.#host + 1) % this.#location.addresses.length;
      if (this.#wasConnected) this.#options.onWarning?.(`lost ${refusal.message}`);
      this.#wasConnected = false;
      this.reconnects++;
    }
    if (lasting) throw refusal;
    if (!downgrade) this.#failures.set(route.address, text);
  }

  #openRoute(): Route {
    const location = this.#location;
    const address = location.addresses[this.#host];
    const pool = new Pool({
      ...address,
      database: location.database,
      user: location.username,
      password: location.password || undefined,
      options: location.options || undefined,
      application_name: location.applicationName,
      ssl: !this.#plainText && tlsSettings(location, address.host, this.#options.tls),
      connectionTimeoutMillis: location.connectTimeoutMs || CONNECT_TIMEOUT_MS,
      max: MAX_CONNECTIONS,
      idleTimeoutMillis: IDLE_MS,
      allowExitOnIdle: true,
      keepAlive: true,
    });
    // The next call that needs the connection reports its loss. Unheard, the event ends the process.
    pool.on("error", () => {});
    pool.on("connect", (client) => client.on("error", () => {}));
    return { pool, address: formatAddress(address) };
  }
}

async function attemptOn<T>(
  client: PoolClient,
  address: string,
  work: (session: Session) => Promise<T>,
  silenceMs: number,
): Promise<T> {
  const session = sessionOn(client, address, silenceMs);
  const onNotice = ({ code, message }: { code?: string; message?: string }): void => {
    if (!code?.startsWith("00") && !code?.startsWith("42")) session.warnings.push(message ?? "");
  };
  client.on("notice", onNotice);
  let sound = true;
  try {
    return await work(session);
  } catch (error) {
    const answered = [DatabaseError, Conflict, MetadataError].some((it) => error instanceof it);
    sound = answered && (await session.query("ROLLBACK").then(Boolean, () => false));
    throw error;
  } finally {
    client.off("notice", onNotice);
    client.release(!sound);
  }
}

/** Statements have no names, since PgBouncer may give each transaction another server process. */
function sessionOn(client: PoolClient, address: string, silenceMs: number): Session {
  return {
    address,
    warnings: [],
    query(text, values) {
      const query = { text, values, query_timeout: silenceMs };
      return client.query(query);
    },
  };
}

function isConflict(error: unknown): boolean {
  return (
    error instanceof Conflict || (error instanceof DatabaseError && CONFLICT.test(error.code ?? ""))
  );
}

function isLasting(error: Error): boolean {
  const { message } = error;
  if (!(error instanceof DatabaseError))
    return !("syscall" in error) && MISCONFIGURED.test(message);
  const standby = error.code === "0A000" && /standby/.test(message);
  return REFUSED_LOGIN.test(message) || !(standby || AWAY.test(error.code ?? ""));
}
