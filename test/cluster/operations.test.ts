import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import {
  chunkFileCount,
  expectObjects,
  expectReadableWithout,
  keysOf,
  MiB,
  putObjects,
  repairTotals,
  sharedCluster,
} from "../support/fixtures.js";
import { eventually, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";

describe("operations", () => {
  let cluster;
  let objects;
  sharedCluster({ nodes: 7, flags: { "gc-grace": "1s", "dead-after": "8s" } }, async (started) => {
    cluster = started;
    await cluster.client.createBucket("b", { code: "rs:k=4,r=2" });
    objects = await putObjects(cluster, "b", [0, 10, 20 * MiB, ...Array(24).fill(MiB / 2)]);
  });
  const codesOf = async () => {
    const stats = await Promise.all(
      [...objects.keys()].map((key) => cluster.client.stat("b", key)),
    );
    return new Set(stats.flatMap(({ segments }) => segments.map(({ code }) => code)));
  };
  const stateOf = async ({ id }) =>
    (await cluster.admin.status()).nodes.find((node) => node.id === id)?.state;

  /** Slows the work down, and kills the coordinator and every agent once some of it is done. */
  async function crashMidway(start, progressOf) {
    const progress = async () => progressOf((await cluster.admin.status()).repair);
    const before = await progress();
    await cluster.admin.updateSettings({ clusterBytesPerSecond: MiB });
    await start();
    await eventually(async () => (await progress()) > before);
    await Promise.all(
      [...cluster.coordinators, ...cluster.nodes.map(({ agent }) => agent)].map((service) =>
        service.kill(),
      ),
    );
    await cluster.revive();
    await cluster.admin.updateSettings({ clusterBytesPerSecond: 0 });
  }

  it("counts usage by bucket", async () => {
    const [usage] = JSON.parse((await cluster.cli(["bucket", "ls", "--json"])).stdout);
    expect(usage).toMatchObject({
      name: "b",
      objects: 27,
      bytes: 32 * MiB + 10,
      storedBytes: 48 * MiB + 18,
    });
  });

  it("recodes a bucket across a crash, while it is read and written", async () => {
    const large = [...objects.keys()][2];
    const { body } = await cluster.client.get("b", large);
    await crashMidway(
      async () =>
        expect((await cluster.cli(["bucket", "recode", "b", "pm-mbr:n=6,k=3,d=4"])).code).toBe(0),
      (repair) => repair.recodedBytes,
    );
    const replaced = [...objects.keys()].at(-1);
    objects.set(replaced, seededBytes("replaced", MiB));
    await cluster.client.put("b", replaced, objects.get(replaced));
    await expectObjects(cluster, "b", objects);
    await cluster.whole();
    expect(await codesOf()).toEqual(new Set(["rs:k=3,r=3", "pm-mbr:n=6,k=3,d=4,form=cyclic"]));
    await eventually(() => chunkFileCount(cluster) === 6 * 26);
    // This read began before the recode, whose old chunks are all gone by now.
    expect(sha256(Buffer.concat(await body.toArray()))).toBe(sha256(objects.get(large)));
    await expectReadableWithout(cluster, cluster.nodes.slice(0, 3), "b", objects);
    await cluster.whole();
    await expect(cluster.client.recodeBucket("b", "rs:k=10,r=4")).rejects.toMatchObject({
      code: "NOT_ENOUGH_NODES",
    });
  });

  it("drains a node across a crash, by copying, and then removes it", async () => {
    const node = cluster.nodes.reduce((a, b) =>
      a.chunkFiles().length > b.chunkFiles().length ? a : b,
    );
    const refused = await cluster.cli(["node", "remove", node.id]);
    expect([refused.code, refused.stderr]).toEqual([
      1,
      expect.stringMatching(/is running and holds \d+ chunks: drain it/),
    ]);
    const before = await repairTotals(cluster);
    await crashMidway(
      () => cluster.admin.setNodeDuty(node.id, "DRAINING"),
      (repair) => repair.movedBytes,
    );
    expect((await cluster.cli(["node", "drain", node.id])).code).toBe(0);
    expect([node.chunkFiles(), await stateOf(node), await repairTotals(cluster)]).toEqual([
      [],
      "drained",
      before,
    ]);

    expect((await cluster.cli(["node", "remove", node.id])).code).toBe(0);
    expect(await stateOf(node)).toBeUndefined();
    await Promise.all([node.kill(), node.agent.kill()]);
    await node.start();
    expect(await node.exited).toBe(1);
    expect(node.log).toMatch(/was removed from the cluster/);
    cluster.nodes.splice(cluster.nodes.indexOf(node), 1);
    await expectObjects(cluster, "b", objects);
  });

  it("rebalances onto new nodes", async () => {
    await Promise.all(
      ["new-a", "new-b"].map((name) => cluster.addNode({ dir: `${cluster.directory}/${name}` })),
    );
    await cluster.client.delete("b", [...objects.keys()][2]);
    objects.delete([...objects.keys()][2]);
    await eventually(() => chunkFileCount(cluster) === 6 * 25);
    expect((await cluster.cli(["rebalance"])).code).toBe(0);
    await eventually(() => chunkFileCount(cluster) === 6 * 25);
    const counts = cluster.nodes.map((node) => node.chunkFiles().length);
    expect(Math.max(...counts) - Math.min(...counts), String(counts)).toBeLessThanOrEqual(4);
    await expectObjects(cluster, "b", objects);
  });

  it("never brings back what was deleted or replaced while a node was away, and frees its space", async () => {
    await cluster.client.createBucket("away");
    const before = chunkFileCount(cluster);
    const [gone, replaced] = (await putObjects(cluster, "away", [MiB, MiB + 1])).keys();
    const node = (await cluster.holders("away", gone))[0];
    const stats = await Promise.all(
      [gone, replaced].map((key) => cluster.client.stat("away", key)),
    );
    await node.kill();
    await cluster.client.delete("away", gone);
    await cluster.client.put("away", replaced, "new");
    const holdsOld = (other) => stats.some(({ segments }) => other.chunkFiles(segments[0].id)[0]);
    await eventually(() => !cluster.nodes.some((other) => other !== node && holdsOld(other)));
    await cluster.revive();
    await cluster.whole();
    await eventually(() => chunkFileCount(cluster) === before + 6);
    expect([
      await keysOf(cluster.client, "away"),
      String(await cluster.read("away", replaced)),
    ]).toEqual([[replaced], "new"]);
  });

  it("keeps the chunks of a put whose source stalls for longer than its lease", async () => {
    const data = seededBytes("stalled", 2 * MiB + 5);
    async function* stalling() {
      yield data.subarray(0, 2 * MiB);
      await cluster.admin.scrub();
      await sleep(12_000);
      yield data.subarray(2 * MiB);
    }
    await cluster.connect({ segmentBytes: MiB }).put("away", "stalled", stalling());
    await expectObjects(cluster, "away", new Map([["stalled", data]]));
  });
});
