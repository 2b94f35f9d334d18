// Whatever a benchmark starts is stopped, also when the run is interrupted.
import { Cluster } from "../support/cluster.mjs";

const running = new Set();

export async function withStoppable(resource, work) {
  running.add(resource);
  try {
    return await work(resource);
  } finally {
    running.delete(resource);
    await resource.stop();
  }
}

/** No node is declared dead, and nothing is moved, unless the benchmark says so. */
export function startQuietCluster(options) {
  const flags = { "dead-after": "1h", "rebalance-above": "1PiB", ...options.flags };
  return Cluster.start({ packing: true, ...options, flags });
}

export async function withCluster(options, work) {
  return withStoppable(await startQuietCluster(options), work);
}

export async function stopAll() {
  await Promise.allSettled([...running].map((resource) => resource.stop()));
}
