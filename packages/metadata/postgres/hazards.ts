/** What endangers the data on a PostgreSQL server. */
import type { Server } from "./schema.js";
import type { Session } from "./server-link.js";

const SETTINGS = [
  "fsync",
  "synchronous_commit",
  "full_page_writes",
  "synchronous_standby_names",
  "autovacuum",
] as const;

type Settings = Partial<Record<(typeof SETTINGS)[number], string>>;

/** A user without `pg_monitor` sees only its name. */
interface Standby {
  readonly name: string;
  readonly sync_state: string | null;
}

/** `hosts` is how many the location lists. */
export async function serverHazards(
  session: Session,
  { engine }: Server,
  hosts: number,
): Promise<string[]> {
  // The distributed engines replicate by consensus, and have none of these settings.
  if (engine !== "PostgreSQL") return [];
  const { rows } = await session.query<{ name: string; setting: string }>(
    "SELECT name, setting FROM pg_settings WHERE name = ANY($1::text[])",
    [SETTINGS],
  );
  const settings: Settings = Object.fromEntries(rows.map(({ name, setting }) => [name, setting]));
  const standbys = await session.query<Standby>(
    `SELECT application_name AS name, sync_state FROM pg_stat_replication
      WHERE state IS DISTINCT FROM 'backup' ORDER BY 1 LIMIT 16`,
  );
  const found = [...diskHazards(settings), ...standbyHazards(settings, standbys.rows, hosts)];
  return found.map((hazard) => `PostgreSQL at ${session.address} ${hazard}.`);
}

function diskHazards(settings: Settings): string[] {
  const consequences = {
    fsync: "a power cut can destroy the metadata",
    synchronous_commit: "a crash loses acknowledged writes",
    full_page_writes: "a power cut can leave pages half written",
    autovacuum: "its tables grow without end",
  };
  return Object.entries(consequences)
    .filter(([name]) => settings[name as keyof Settings] === "off")
    .map(([name, consequence]) => `has ${name} off, so ${consequence}; set ${name} = on`);
}

function standbyHazards(settings: Settings, standbys: readonly Standby[], hosts: number): string[] {
  const loses = "so a failover loses acknowledged writes";
  if (!settings.synchronous_standby_names) {
    const text = `has only asynchronous standbys, ${loses}; set synchronous_standby_names`;
    return standbys.length > 0 || hosts > 1 ? [text] : [];
  }
  const level = settings.synchronous_commit;
  if (level === "local" || level === "remote_write") {
    return [
      `has synchronous_commit ${level}, so a failover can lose acknowledged writes; set it on`,
    ];
  }
  if (standbys.length === 0) return ["has no synchronous standby connected, so every write waits"];
  if (standbys.length > 1 && standbys.some(({ sync_state }) => sync_state === null)) {
    return ["does not show which standbys are synchronous; grant pg_monitor to regrow's user"];
  }
  return standbys
    .filter(({ sync_state }) => sync_state === "async" || sync_state === "potential")
    .map(
      ({ name }) =>
        `has the asynchronous standby ${JSON.stringify(name)}, whose promotion would lose acknowledged writes`,
    );
}
