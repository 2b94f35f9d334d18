import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";

const START_ATTEMPTS = 5;
const PATIENCE_MS = 90_000;
const LOG_CHARACTERS = 100_000;

export const redisAvailable = spawnSync("redis-server", ["--version"]).status === 0;

const running = new Set();
process.once("exit", () => {
  for (const child of running) child.kill("SIGKILL");
});

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Polls until `check` gives something truthy, and returns that. A throw counts as "not yet". */
export async function waitUntil(what, check) {
  let cause = null;
  for (const start = Date.now(); Date.now() - start < PATIENCE_MS; await sleep(50)) {
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`gave up waiting until ${what}`, { cause });
}

async function sendCommand(port, password, [name, ...args]) {
  const options = { password, protocol: 2, retryStrategy: null, enableReadyCheck: false };
  const client = new Redis(port, "127.0.0.1", { ...options, commandTimeout: 10_000 });
  client.on("error", () => {});
  try {
    return await client.call(name, ...args);
  } finally {
    client.disconnect();
  }
}

/** Resolves once this very process serves, so that another's on the same port cannot pass for it. */
function launch(args, onLog, onSpawn) {
  const child = spawn("redis-server", args, { stdio: ["ignore", "pipe", "pipe"] });
  running.add(child);
  onSpawn?.(child);
  child.once("exit", () => running.delete(child));
  return new Promise((resolve, reject) => {
    let log = "";
    const read = (text) => {
      onLog(text);
      log = (log + text).slice(-4000);
      if (/Ready to accept connections|Sentinel ID is/.test(log)) resolve(child);
    };
    child.stdout.on("data", read);
    child.stderr.on("data", read);
    child.once("error", reject);
    child.once("close", () => reject(new Error(`redis-server did not start:\n${log}`)));
  });
}

/** Runs redis-server on a free loopback port, in a folder of its own, with these config lines. */
export async function startRedisProcess(lines, { sentinel = false, password } = {}) {
  const dir = mkdtempSync(join(tmpdir(), "regrow-redis-"));
  const file = join(dir, "redis.conf");
  const args = sentinel ? [file, "--sentinel"] : [file];
  let port = 0;
  let child = null;
  let log = "";
  const onLog = (text) => {
    log = (log + text).slice(-LOG_CHARACTERS);
  };
  for (let attempt = 1; child === null; attempt++) {
    port = await freePort();
    const own = [`port ${port}`, "bind 127.0.0.1", `dir "${dir}"`];
    if (password) own.push(`requirepass "${password}"`);
    writeFileSync(file, `${[...own, ...lines].join("\n")}\n`);
    child = await launch(args, onLog).catch((error) => {
      if (attempt < START_ATTEMPTS && /already in use/.test(error.message)) return null;
      rmSync(dir, { recursive: true, force: true });
      throw error;
    });
  }
  const kill = async () => {
    if (!running.has(child)) return;
    child.kill("SIGKILL");
    await once(child, "exit");
  };
  return {
    port,
    dir,
    get pid() {
      return child.pid;
    },
    get alive() {
      return running.has(child);
    },
    /** The end of what it has logged, over all restarts. */
    get log() {
      return log;
    },
    signal: (name) => child.kill(name),
    command: (...command) => sendCommand(port, password, command),
    kill,
    /** Kills the server if it runs, and starts it on the same port and files. */
    async restart(extraArgs = []) {
      await kill();
      // Known from its start, so that a server which is still loading can be killed.
      await launch([...args, ...extraArgs], onLog, (spawned) => {
        child = spawned;
      });
    },
    async stop() {
      await kill();
      rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}
