/** The tables, which docs/metadata.md describes, and how they are made and checked. */
import { DatabaseError } from "pg";
import { newerLayout } from "../limits.js";
import { MetadataError } from "../store.js";
import { Conflict, type Session } from "./server-link.js";

export const LAYOUT = 1;
const DATA_TABLES = ["regrow_entries", "regrow_deferred"];
const TABLES = [...DATA_TABLES, "regrow_writers", "regrow_state"];
/** What making a table gives while another coordinator makes it too. */
const MADE_MEANWHILE = ["23505", "42P07", "42710"];

export interface Server {
  readonly engine: "PostgreSQL" | "CockroachDB" | "YugabyteDB";
  /**
   * Row locks make READ COMMITTED enough, and spare unrelated batches the false conflicts of
   * PostgreSQL's SERIALIZABLE. The distributed engines may lack that level, or have it turned off.
   */
  readonly isolation: "READ COMMITTED" | "SERIALIZABLE";
}

/** The tables, or the rows of regrow_state, are not there. */
export function isUnprepared(error: unknown): boolean {
  return error instanceof Unprepared || (error instanceof DatabaseError && error.code === "42P01");
}

class Unprepared extends Error {}

/** What each read and each batch learns of the server, since it may be another than before. */
export interface Standing {
  readonly layout: string | null;
  readonly standby: boolean;
}

export function checkStanding({ layout, standby }: Standing): void {
  if (standby) throw new Error("it is a standby");
  if (layout === null) throw new Unprepared();
  if (layout !== String(LAYOUT)) throw new MetadataError(newerLayout(layout, LAYOUT));
}

const STORED_LAYOUT = "(SELECT value FROM regrow_state WHERE name = 'layout')";

/** The columns of a Standing. The distributed engines have no standbys. */
export function standingColumns({ engine }: Server): string {
  const standby = engine === "PostgreSQL" ? "pg_is_in_recovery()" : "false";
  return `${STORED_LAYOUT} AS layout, ${standby} AS standby`;
}

/** Makes the tables if there are none. */
export async function prepare(session: Session): Promise<Server> {
  const { rows } = await session.query<Record<"version" | "level", string>>(
    "SELECT version() AS version, current_setting('default_transaction_isolation') AS level",
  );
  const [{ version, level }] = rows;
  const yugabyte = version.includes("-YB-") ? "YugabyteDB" : "PostgreSQL";
  const engine = version.includes("CockroachDB") ? "CockroachDB" : yugabyte;
  const strict = engine !== "PostgreSQL" || level === "serializable";
  const server: Server = { engine, isolation: strict ? "SERIALIZABLE" : "READ COMMITTED" };
  // Tables that another coordinator is making look damaged only for a moment.
  let found = await inspect(session, server);
  if (found === "damaged") found = await inspect(session, server);
  if (found === "damaged") {
    throw new MetadataError(
      `PostgreSQL at ${session.address} has lost part of the tables ${TABLES.join(", ")}, or the ` +
        "user has no rights on it; restore it, or drop all four and run `regrow recover`",
    );
  }
  if (found === "unused") await create(session, engine);
  await checkOrder(session);
  return server;
}

async function inspect(session: Session, server: Server): Promise<"sound" | "unused" | "damaged"> {
  const { rows } = await session.query<{ name: string }>(
    `SELECT DISTINCT table_name AS name FROM information_schema.tables
      WHERE table_name = ANY($1::text[]) AND table_schema = ANY(current_schemas(false))`,
    [TABLES],
  );
  const tables = rows.map(({ name }) => name);
  if (tables.includes("regrow_state")) {
    const [standing] = (await session.query<Standing>(`SELECT ${standingColumns(server)}`)).rows;
    if (standing.layout !== null) {
      checkStanding(standing);
      return tables.length === TABLES.length ? "sound" : "damaged";
    }
  }
  for (const table of tables.filter((name) => DATA_TABLES.includes(name))) {
    if ((await session.query(`SELECT 1 FROM ${table} LIMIT 1`)).rowCount) return "damaged";
  }
  return "unused";
}

/** One statement at a time, since the distributed engines make no tables in a transaction. */
async function create(session: Session, engine: Server["engine"]): Promise<void> {
  // YugabyteDB hashes a key that has no direction, and PostgreSQL takes none.
  const ordered = engine === "YugabyteDB" ? " ASC" : "";
  // By default a fifth of the rows must be dead, and reads of the queues would wade through them.
  const often = "autovacuum_vacuum_scale_factor = 0.01, autovacuum_analyze_scale_factor = 0.01";
  const statements = [
    "CREATE SEQUENCE IF NOT EXISTS regrow_order CACHE 1",
    `CREATE TABLE IF NOT EXISTS regrow_entries (
      key bytea NOT NULL, value bytea NOT NULL, PRIMARY KEY (key${ordered}))
      ${engine === "PostgreSQL" ? `WITH (${often})` : ""}`,
    `CREATE TABLE IF NOT EXISTS regrow_deferred (
      place bigint NOT NULL, batches bigint NOT NULL, changes bytea NOT NULL,
      PRIMARY KEY (place${ordered}))`,
    `CREATE TABLE IF NOT EXISTS regrow_writers (
      id text PRIMARY KEY, attempt bigint NOT NULL, used_at timestamptz NOT NULL)`,
    "CREATE TABLE IF NOT EXISTS regrow_state (name text PRIMARY KEY, value bigint NOT NULL)",
    `INSERT INTO regrow_state VALUES ('layout', ${LAYOUT}), ('sequence', 0)
      ON CONFLICT (name) DO NOTHING`,
  ];
  try {
    for (const statement of statements) await session.query(statement);
  } catch (error) {
    const raced = error instanceof DatabaseError && MADE_MEANWHILE.includes(error.code ?? "");
    throw raced ? new Conflict(error.message) : error;
  }
}

/** With a cache for each connection, a later transaction could draw a lower place. */
async function checkOrder(session: Session): Promise<void> {
  const { rows } = await session.query<{ cache_size: string | null }>(
    `SELECT cache_size FROM pg_sequences
      WHERE sequencename = 'regrow_order' AND schemaname = ANY(current_schemas(false))`,
  );
  if (rows.length > 0 && rows.every((row) => Number(row.cache_size ?? 1) <= 1)) return;
  throw new MetadataError(
    `the sequence regrow_order at ${session.address} must exist and have CACHE 1, or the journal ` +
      "would get changes out of order; YugabyteDB also needs --ysql_sequence_cache_minval=0",
  );
}
