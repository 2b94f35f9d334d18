// PostgreSQL and PgBouncer as processes on loopback. Free of vitest, so that scripts can use it too.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import {
  appendFileSync,
  chmodSync,
  chownSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import pg from "pg";
import { freePort, waitUntil } from "./redis-process.mjs";

const DEBIAN = "/usr/lib/postgresql";
const LOG_CHARACTERS = 100_000;
const USER = "regrow";
/** Neither program runs as root. */
const OWNER = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};

function findProgram(name) {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => b - a) : [];
  const folders = [
    ...(process.env.PATH ?? "").split(delimiter),
    ...versions.map((version) => join(DEBIAN, version, "bin")),
    "/usr/sbin",
  ];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

const SERVER = findProgram("postgres");
const tool = (name) => join(realpathSync(SERVER), "..", name);
export const postgresAvailable = SERVER !== undefined;
export const pgBouncerAvailable = findProgram("pgbouncer") !== undefined;

const running = new Set();
process.once("exit", () => {
  for (const child of running) child.kill("SIGQUIT");
});

function newFolder() {
  const dir = mkdtempSync(join(tmpdir(), "regrow-postgres-"));
  if (OWNER.uid) chownSync(dir, OWNER.uid, OWNER.gid);
  return dir;
}

function writePrivately(path, contents) {
  writeFileSync(path, contents);
  chmodSync(path, 0o600);
  if (OWNER.uid) chownSync(path, OWNER.uid, OWNER.gid);
}

const runTool = (name, args) => promisify(execFile)(tool(name), args, { ...OWNER, cwd: "/" });

/** A process that is ready once its log matches. SIGQUIT ends it at once, as a crash would. */
function daemon(program, args, ready) {
  let [child, log] = [null, ""];
  const kill = async () => {
    if (!running.has(child)) return;
    child.kill("SIGQUIT");
    await once(child, "close");
  };
  const restart = async () => {
    await kill();
    const own = spawn(program, args, { ...OWNER, cwd: "/", stdio: ["ignore", "ignore", "pipe"] });
    child = own;
    running.add(own);
    const from = `${Date.now()} started\n`;
    log += from;
    await new Promise((resolve, reject) => {
      own.stderr.on("data", (text) => {
        log = (log + text).slice(-LOG_CHARACTERS);
        if (ready.test(log.slice(Math.max(0, log.lastIndexOf(from))))) resolve();
      });
      own.once("error", reject);
      own.once("close", () => {
        running.delete(own);
        reject(new Error(`${program} did not start:\n${log.slice(-2000)}`));
      });
    });
  };
  return {
    kill,
    restart,
    get pid() {
      return child.pid;
    },
    get log() {
      return log;
    },
  };
}

/** The server whose files are, or will be, in `dir`/data. */
function serverIn(dir, port, password) {
  const data = join(dir, "data");
  const args = ["-D", data, "-p", port, "-h", "127.0.0.1", "-k", dir].map(String);
  const server = daemon(SERVER, args, /ready to accept (read-only )?connections/);
  const login = password ? `${USER}:${encodeURIComponent(password)}` : USER;
  const connect = async (database = "postgres") => {
    const client = new pg.Client({ host: dir, port, user: USER, database, ssl: false });
    client.on("error", () => {});
    await client.connect();
    return client;
  };
  return Object.assign(server, {
    ...{ dir, data, port, connect },
    origin: `postgres://${login}@127.0.0.1:${port}`,
    url: `postgres://${login}@127.0.0.1:${port}/postgres`,
    async sql(text, database) {
      const client = await connect(database);
      return (await client.query(text).finally(() => client.end())).rows;
    },
    /** Changes a setting, and waits until new connections have it. */
    async set(name, value) {
      await server.sql(`ALTER SYSTEM SET ${name} = '${value}'`);
      await server.sql("SELECT pg_reload_conf()");
      const shows = async () => (await server.sql(`SHOW ${name}`))[0][name] === value;
      await waitUntil(`${name} is ${value}`, shows);
    },
    async stop() {
      await server.kill();
      rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
    },
  });
}

/**
 * A durable server: `{ url, origin, port, pid, sql(), set(), kill(), restart(), stop() }`. Its
 * collation is English, so it does not sort text by bytes. `config` has more lines of
 * postgresql.conf, `files` more files beside that, and `access` replaces the rule for TCP.
 */
export async function startPostgres({ config = [], password, files = {}, access } = {}) {
  const server = serverIn(newFolder(), await freePort(), password);
  const { data } = server;
  try {
    const locale = ["--locale=C", "--locale-provider=icu", "--icu-locale=en-US", "-E", "UTF8"];
    await runTool("initdb", ["-D", data, "-U", USER, "--no-sync", "-A", "trust", ...locale]);
    appendFileSync(join(data, "postgresql.conf"), `${config.join("\n")}\n`);
    const rule = access ?? `host all all 127.0.0.1/32 ${password ? "scram-sha-256" : "trust"}`;
    const rules = ["local all all trust", "host replication all 127.0.0.1/32 trust", rule];
    for (const [name, contents] of Object.entries({ ...files, "pg_hba.conf": rules.join("\n") }))
      writePrivately(join(data, name), contents);
    await server.restart();
    if (password) await server.sql(`ALTER USER ${USER} PASSWORD '${password}'`);
    return server;
  } catch (error) {
    await server.stop();
    throw error;
  }
}

/** Makes `server` a new copy of the primary, and resolves once it follows that. */
async function follow(server, primary) {
  await server.kill();
  rmSync(server.data, { recursive: true, force: true });
  const source = ["-h", "127.0.0.1", "-p", String(primary.port), "-U", USER];
  await runTool("pg_basebackup", ["-D", server.data, ...source, "-R", "-c", "fast", "--no-sync"]);
  await server.restart();
  const streams = "SELECT 1 FROM pg_stat_replication WHERE state = 'streaming'";
  await waitUntil("the standby follows", async () => (await primary.sql(streams)).length > 0);
}

/** A primary and its standby, both in `url`. `failOver` does what a manager such as Patroni would. */
export async function startPostgresPair({ synchronous = true } = {}) {
  const first = await startPostgres();
  const pair = {
    primary: first,
    standby: serverIn(newFolder(), await freePort()),
    /** Crashes the primary and promotes the standby, which takes no writes until it has one too. */
    async failOver() {
      await pair.primary.kill();
      await pair.standby.sql("SELECT pg_promote()");
      [pair.primary, pair.standby] = [pair.standby, pair.primary];
      await follow(pair.standby, pair.primary);
    },
    stop: () => Promise.all([pair.primary.stop(), pair.standby.stop()]),
  };
  try {
    // The standby gets the setting with its copy.
    if (synchronous) await first.set("synchronous_standby_names", "*");
    await follow(pair.standby, first);
  } catch (error) {
    await pair.stop();
    throw error;
  }
  const url = `postgres://${USER}@127.0.0.1:${pair.standby.port},127.0.0.1:${first.port}/postgres`;
  return Object.assign(pair, { url });
}

/** PgBouncer in transaction mode, with fewer server connections than two stores would like. */
export async function startPgBouncer(server) {
  const [dir, port] = [newFolder(), await freePort()];
  const lines = [
    ...["[databases]", `* = host=127.0.0.1 port=${server.port}`, "[pgbouncer]"],
    ...["listen_addr = 127.0.0.1", `listen_port = ${port}`, "unix_socket_dir ="],
    ...["auth_type = trust", `auth_file = ${dir}/users`, "pool_mode = transaction"],
    ...["default_pool_size = 3", "server_round_robin = 1", "server_idle_timeout = 1"],
    // Whatever a client left in a session would then be seen to be lost.
    ...["server_reset_query = DISCARD ALL", "server_reset_query_always = 1"],
  ];
  writePrivately(join(dir, "users"), `"${USER}" ""\n`);
  writePrivately(join(dir, "pgbouncer.ini"), `${lines.join("\n")}\n`);
  const bouncer = daemon(findProgram("pgbouncer"), [join(dir, "pgbouncer.ini")], /process up/);
  await bouncer.restart();
  return {
    origin: `postgres://${USER}@127.0.0.1:${port}`,
    async stop() {
      await bouncer.kill();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}
