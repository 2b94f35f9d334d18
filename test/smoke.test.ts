// The main job on real processes. The slow tier's clusters go into everything else.
import { expect, it } from "vitest";
import {
  expectObjects,
  expectReadableWithout,
  MiB,
  putObjects,
  repairTotals,
  startCluster,
} from "./support/fixtures.js";
import { eventually } from "./support/product.mjs";

it("puts, loses a disk, repairs it at the bound, and gets with two more nodes down", async () => {
  const cluster = await startCluster({ nodes: 6 });
  await cluster.client.createBucket("b", { code: "zigzag:k=4,r=2" });
  const objects = await putObjects(cluster, "b", [MiB, 4 * MiB, 8 * MiB]);

  const [lost, ...others] = cluster.nodes;
  await Promise.all([lost.kill(), lost.agent.kill()]);
  lost.wipe();
  await expectObjects(cluster, "b", objects);

  await cluster.revive();
  await eventually(() => lost.chunkFiles().length === objects.size);
  await cluster.whole();
  // The disk held a quarter of each object, and each of five helpers sends half of that.
  expect(await repairTotals(cluster)).toMatchObject({
    fallbacks: 0,
    downloadedBytes: (2.5 * 13 * MiB) / 4,
  });
  await expectReadableWithout(cluster, others.slice(0, 2), "b", objects);
});
