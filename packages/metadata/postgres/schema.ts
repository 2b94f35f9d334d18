/** The tables, which docs/metadata.md describes, and how they are made and checked. */
import { DatabaseError } from "pg";
import { newerLayout } from "../limits.js";
import { MetadataError } from "../store.js";
import { Conflict, type Session } from "./server-link.js";

export const LAYOUT = 1;
const TABLES = ["regrow_entries", "regrow_deferred", "regrow_writers", "regrow_state"];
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

/** The tables, or the row of regrow_state, are not there. */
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

export const STANDING =
  "(SELECT layout FROM regrow_state) AS layout, pg_is_in_recovery() AS standby";

/** Makes the tables if there are none. */
export async function prepare(session: Session): Promise<Server> {
  const { rows } = await session.query<Record<"version" | "level" | "found", string>>(
    `SELECT version() AS version, current_setting('default_transaction_isolation') AS level,
      (SELECT count(DISTINCT table_name) FROM information_schema.tables
        WHERE table_name = ANY($1::text[]) AND table_schema = ANY(current_schemas(false))) AS found`,
    [TABLES],
  );
  const [{ version, level, found }] = rows;
  const yugabyte = version.includes("-YB-") ? "YugabyteDB" : "PostgreSQL";
  const engine = version.includes("CockroachDB") ? "CockroachDB" : yugabyte;
  if (found === "0" || (await lacksState(session, Number(found)))) await create(session, engine);
  const strict = engine !== "PostgreSQL" || level === "serializable";
  return { engine, isolation: strict ? "SERIALIZABLE" : "READ COMMITTED" };
}

/** True if the tables were emptied, and can be used as new ones. Throws if only a part is lost. */
async function lacksState(session: Session, tables: number): Promise<boolean> {
  if (tables === TABLES.length) {
    const { rows } = await session.query<Standing & { used: boolean }>(
      `SELECT ${STANDING},
        EXISTS (SELECT 1 FROM regrow_entries) OR EXISTS (SELECT 1 FROM regrow_deferred) AS used`,
    );
    const [row] = rows;
    if (row.layout === null && !row.used) return true;
    if (row.layout !== null) {
      checkStanding(row);
      return false;
    }
  }
  throw new MetadataError(
    `PostgreSQL at ${session.address} has lost part of the tables ${TABLES.join(", ")}, or the ` +
      "user has no rights on it; restore it, or drop all four and run `regrow recover`",
  );
}

async function create(session: Session, engine: Server["engine"]): Promise<void> {
  // YugabyteDB hashes a key that has no direction, and PostgreSQL takes none.
  const ordered = engine === "YugabyteDB" ? " ASC" : "";
  // By default a fifth of the rows must be dead, and reads of the queues would wade through them.
  const vacuumed = engine === "PostgreSQL" ? "WITH (autovacuum_vacuum_scale_factor = 0.01)" : "";
  try {
    await session.query(
      `CREATE SEQUENCE IF NOT EXISTS regrow_order;
      CREATE TABLE IF NOT EXISTS regrow_entries (
        key bytea NOT NULL, value bytea NOT NULL, PRIMARY KEY (key${ordered})) ${vacuumed};
      CREATE TABLE IF NOT EXISTS regrow_deferred (
        place bigint NOT NULL, batches bigint NOT NULL, changes bytea NOT NULL,
        PRIMARY KEY (place${ordered}));
      CREATE TABLE IF NOT EXISTS regrow_writers (
        id text PRIMARY KEY, attempt bigint NOT NULL, used_at timestamptz NOT NULL);
      CREATE TABLE IF NOT EXISTS regrow_state (
        id bigint PRIMARY KEY, layout bigint NOT NULL, batches bigint NOT NULL);
      INSERT INTO regrow_state VALUES (1, ${LAYOUT}, 0) ON CONFLICT (id) DO NOTHING`,
    );
  } catch (error) {
    const raced = error instanceof DatabaseError && MADE_MEANWHILE.includes(error.code ?? "");
    throw raced ? new Conflict(error.message) : error;
  }
}
