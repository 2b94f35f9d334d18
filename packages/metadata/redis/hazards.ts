import { type Address, formatAddress } from "../url-parts.js";
import { type Access, Connection, Refusal, toFields } from "./connection.js";
import { freshReports } from "./quorum.js";
import type { Sentinels } from "./sentinels.js";

const REPLICA_SILENCE_MS = 1000;
const NEARLY_FULL = 0.9;

/** What endangers the data on one server. INFO tells what it can, since CONFIG is often disabled. */
export async function serverHazards(connection: Connection, grouped: boolean): Promise<string[]> {
  const [info, config] = await Promise.all([readInfo(connection), readConfig(connection)]);
  const found: string[] = [];
  if (info === undefined) {
    found.push("refuses INFO, so appendonly and maxmemory-policy cannot be checked");
  } else {
    if (info.aof_enabled !== "1") {
      found.push("has no AOF, so a restart loses acknowledged writes; set appendonly yes");
    }
    if (info.maxmemory_policy !== "noeviction") {
      found.push(
        `has the eviction policy ${info.maxmemory_policy}, so it may drop metadata when memory ` +
          "is short; set maxmemory-policy noeviction",
      );
    }
    const limit = Number(info.maxmemory);
    if (limit > 0 && Number(info.used_memory) >= NEARLY_FULL * limit) {
      found.push(
        "is full or nearly so, and takes no puts at its maxmemory; raise that, or delete objects",
      );
    }
    if (!grouped && Number(info.connected_slaves) > 0) {
      found.push(
        "has replicas that writes do not wait for, so a failover loses acknowledged writes; " +
          "use a redis+sentinel:// location",
      );
    }
  }
  if (config?.appendfsync === undefined) {
    found.push("refuses CONFIG GET, so it cannot be checked for appendfsync always");
  } else if (config.appendfsync !== "always") {
    found.push(
      `has appendfsync ${config.appendfsync}, so a power cut loses acknowledged writes; ` +
        "set appendfsync always",
    );
  }
  if (config?.["no-appendfsync-on-rewrite"] === "yes") {
    found.push("skips fsync while it rewrites its AOF; set no-appendfsync-on-rewrite no");
  }
  return found.map((hazard) => `Redis at ${connection.address} ${hazard}.`);
}

/** What endangers the data in a failover, the settings of each replica included. */
export async function groupHazards(sentinels: Sentinels, access: Access): Promise<string[]> {
  const { view, newest } = sentinels;
  if (newest === undefined) return [];
  const primary = formatAddress(newest.primary);
  const replicas = newest.members.filter(({ address }) => formatAddress(address) !== primary);
  const found: string[] = [];
  if (replicas.length === 0) {
    found.push("Sentinel knows of no replica, so every write is on one server only.");
  }
  if (new Set(replicas.map(({ priority }) => priority).filter(Boolean)).size > 1) {
    found.push(
      "The replicas differ in replica-priority, which Sentinel ranks above having the newest " +
        "data; give them all the same.",
    );
  }
  const answering = freshReports(view).length;
  if (answering <= view.listedSentinels / 2 || view.listedSentinels < newest.sentinelCount) {
    found.push(
      `The location lists ${view.listedSentinels} of ${newest.sentinelCount} Sentinels and ` +
        `${answering} answer, so a partition may be misjudged; list them all and keep them running.`,
    );
  }
  const perReplica = await Promise.all(
    replicas.map(({ address, down }) =>
      down
        ? `The replica at ${formatAddress(address)} is down and misses writes, which a second ` +
          "failure before it has caught up can lose."
        : replicaHazards(address, access),
    ),
  );
  return [...found, ...perReplica.flat()];
}

async function replicaHazards(address: Address, access: Access): Promise<string[]> {
  const connection = new Connection(address, access, REPLICA_SILENCE_MS);
  try {
    await connection.connect();
    await connection.authenticate();
    return await serverHazards(connection, true);
  } catch (error) {
    const { message } = error as Error;
    return [`The settings of the replica at ${connection.address} cannot be checked (${message}).`];
  } finally {
    connection.close();
  }
}

export async function readInfo(
  connection: Connection,
): Promise<Record<string, string> | undefined> {
  const text = await connection.text<string>("INFO").catch(ignoreRefusal);
  if (!text) return undefined;
  // A value may hold colons, as a replica's IPv6 address does.
  return Object.fromEntries(text.split("\r\n").map((line) => line.split(/:(.*)/, 2)));
}

function readConfig(connection: Connection): Promise<Record<string, string> | undefined> {
  return connection.text<string[]>("CONFIG", "GET", "*appendfsync*").then(toFields, ignoreRefusal);
}

function ignoreRefusal(error: unknown): undefined {
  if (error instanceof Refusal) return undefined;
  throw error;
}
