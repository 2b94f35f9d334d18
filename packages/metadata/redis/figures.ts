import type { ServerFigures } from "../store.js";
import { formatAddress } from "../url-parts.js";
import type { Connection } from "./connection.js";
import { readInfo } from "./hazards.js";
import type { Report } from "./quorum.js";

/** `group` is what a Sentinel last said, if there are Sentinels. */
export async function readFigures(
  primary: Connection,
  group: Report | undefined,
): Promise<ServerFigures> {
  const info = await readInfo(primary);
  if (info === undefined) return {};
  const memory = {
    memoryBytes: Number(info.used_memory),
    maxMemoryBytes: Number(info.maxmemory) || undefined,
  };
  if (group === undefined) return memory;
  // A replica that is still being sent its first copy protects nothing.
  const online = Object.keys(info).filter(
    (name) => /^slave\d+$/.test(name) && info[name].includes("state=online"),
  );
  // One server can be listed under two addresses, and its run id tells.
  const servers = new Set(
    group.members.map(({ runId, address }) => runId || formatAddress(address)),
  );
  // Sentinels that restart forget a replica that is down, but a group needs one in any case.
  return { ...memory, replicas: online.length, replicasWanted: Math.max(1, servers.size - 1) };
}
