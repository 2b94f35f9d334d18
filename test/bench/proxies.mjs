// Puts a cluster at a distance, behind the proxies of delay-proxy.mjs.
import { fork } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";

/** Both sides of a comparison go through the same proxies, which cost CPU time too. */
export function startProxies() {
  const child = fork(fileURLToPath(new URL("delay-proxy.mjs", import.meta.url)));
  const ask = async (message) => child.send(message) && (await once(child, "message"))[0];
  return { pid: child.pid, ask, stop: async () => child.kill("SIGKILL") };
}

/** Restarts each node behind a proxy, and returns a client that calls through proxies alone. */
export async function connectThrough(proxies, cluster) {
  for (const node of cluster.nodes) {
    await node.kill();
    node.flags.advertise = await proxies.ask({ target: node.address });
  }
  await cluster.revive();
  return cluster.connect({ endpoint: await proxies.ask({ target: cluster.endpoint }) });
}
