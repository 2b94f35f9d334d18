// Free of vitest, so that scripts can use it too.
import { startRedisProcess, waitUntil } from "./redis-process.mjs";

const GROUP = "regrow";
const DURABLE = ["appendonly yes", "appendfsync always", 'save ""'];

/**
 * A durable Redis: `{ url, port, pid, command(), kill(), restart(), stop() }`. `kill` is SIGKILL,
 * `stop` also removes the files, and `config` adds or overrides lines of redis.conf.
 */
export async function startRedis({ config = [], password } = {}) {
  const server = await startRedisProcess([...DURABLE, ...config], { password });
  return Object.assign(server, { url: `redis://${userInfo(password)}127.0.0.1:${server.port}` });
}

/** A primary, its replicas and three Sentinels, ready to fail over. */
export async function startSentinelGroup({ replicas = 2, downAfterMs = 1000, password } = {}) {
  const servers = [];
  const sentinels = [];
  const stop = () => Promise.all([...sentinels, ...servers].map((member) => member.stop()));
  try {
    const config = ["repl-diskless-sync-delay 0", "databases 64"];
    if (password) config.push(`masterauth "${password}"`);
    servers.push(await startRedis({ config, password }));
    config.push(`replicaof 127.0.0.1 ${servers[0].port}`);
    while (servers.length <= replicas) servers.push(await startRedis({ config, password }));
    // Sentinel looks for new replicas only every ten seconds, so they must be there first.
    await untilFollowed(() => servers[0], replicas);
    const lines = [
      `sentinel monitor ${GROUP} 127.0.0.1 ${servers[0].port} 2`,
      `sentinel down-after-milliseconds ${GROUP} ${downAfterMs}`,
      `sentinel failover-timeout ${GROUP} 3000`,
      ...(password ? [`sentinel auth-pass ${GROUP} "${password}"`] : []),
    ];
    while (sentinels.length < 3) sentinels.push(await startRedisProcess(lines, { sentinel: true }));
    await untilAcquainted(sentinels, replicas);
  } catch (error) {
    await stop();
    throw error;
  }
  const hosts = sentinels.map(({ port }) => `127.0.0.1:${port}`).join(",");
  const primary = () => waitUntil("there is a primary", () => agreedPrimary(servers, sentinels));
  return {
    url: `redis+sentinel://${userInfo(password)}${hosts}/${GROUP}`,
    servers,
    sentinels,
    primary,
    /** Sends SIGKILL to the primary, and does not wait for the failover. */
    killPrimary: async () => (await primary()).kill(),
    /** Waits for a primary, restarts each killed server as its replica, and waits for the sync. */
    async restartKilled() {
      const current = await primary();
      for (const server of servers.filter(({ alive }) => !alive)) {
        await server.restart(["--replicaof", "127.0.0.1", String(current.port)]);
      }
      // Another failover may be under way, so the primary is looked up each time.
      await untilFollowed(() => agreedPrimary(servers, sentinels), replicas);
      await untilAcquainted(sentinels, replicas);
    },
    stop,
  };
}

function userInfo(password) {
  return password ? `:${encodeURIComponent(password)}@` : "";
}

function askAll(sentinels, question) {
  const live = sentinels.filter(({ alive }) => alive);
  return Promise.all(live.map((sentinel) => sentinel.command("SENTINEL", question, GROUP)));
}

async function agreedPrimary(servers, sentinels) {
  const named = await askAll(sentinels, "GET-MASTER-ADDR-BY-NAME");
  return servers.find(({ alive, port }) => alive && named.every(([, p]) => Number(p) === port));
}

function untilFollowed(findPrimary, replicas) {
  return waitUntil("the replicas follow", async () => {
    const primary = await findPrimary();
    await primary.command("PUBLISH", "started", "");
    const [, , followers] = await primary.command("ROLE");
    return followers.filter(([, , offset]) => Number(offset) > 0).length === replicas;
  });
}

function untilAcquainted(sentinels, replicas) {
  const field = (list, name) => list[list.indexOf(name) + 1];
  const healthy = (replica) => field(replica, "flags") === "slave" && field(replica, "runid");
  return waitUntil("the Sentinels know each other and the replicas", async () => {
    const peers = await askAll(sentinels, "SENTINELS");
    const known = await askAll(sentinels, "REPLICAS");
    return (
      peers.every((list) => list.length === sentinels.length - 1) &&
      known.every((list) => list.filter(healthy).length === replicas)
    );
  });
}
