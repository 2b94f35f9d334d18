// Whatever a benchmark starts is stopped, also when the run is interrupted.
import { statSync } from "node:fs";
import { Cluster } from "../support/cluster.mjs";
import { eventually } from "../support/product.mjs";
import { pidsOf, timed } from "./measure.mjs";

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

/**
 * The last node's disk is replaced by an empty one. Time runs from the word that the old one is gone.
 * `during` is given the promise of the heal.
 */
export async function healDisk(cluster, during = async () => {}) {
  const node = cluster.nodes.at(-1);
  const { id } = node;
  const oldDisk = async () => (await cluster.admin.status()).nodes.find((each) => each.id === id);
  await node.kill();
  node.wipe();
  await cluster.revive();
  const lostBytes = (await oldDisk()).bytes;
  const cost = await timed(pidsOf(cluster), async () => {
    await cluster.admin.setNodeDuty(id, "REMOVED");
    const healed = eventually(async () => !(await oldDisk()), { timeoutMs: 600_000, everyMs: 250 });
    await Promise.all([healed, during(healed)]);
  });
  return { ...cost, lostBytes };
}

export function chunkBlocks({ nodes }) {
  const files = nodes.filter((node) => node.running).flatMap((node) => node.chunkFiles());
  const blocksOf = (path) => statSync(path, { throwIfNoEntry: false })?.blocks ?? 0;
  return 512 * files.reduce((sum, path) => sum + blocksOf(path), 0);
}

export async function stopAll() {
  await Promise.allSettled([...running].map((resource) => resource.stop()));
}
