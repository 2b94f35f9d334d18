import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import {
  chunkFileCount,
  describeOnEachStore,
  expectObjects,
  keysOf,
  MiB,
  putObjects,
  sharedCluster,
} from "../support/fixtures.js";
import { eventually, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";

describeOnEachStore("a cluster in trouble", (metadata, server) => {
  let cluster;
  sharedCluster(
    () => ({ nodes: 6, metadata: metadata(), flags: { "gc-grace": "1s", "dead-after": "5s" } }),
    (started) => {
      cluster = started;
    },
  );

  it("has every acknowledged object, and no half of one, after kill -9 of every process", async () => {
    await cluster.client.createBucket("b");
    const client = cluster.connect({ segmentBytes: MiB / 4, retryMs: 0 });
    const bytesOf = (key) => seededBytes(key, MiB + 1 + Number(key));
    const acknowledged = new Map();
    let next = 0;
    const writers = Array.from({ length: 6 }, async () => {
      for (;;) {
        const key = String(next++);
        await client.put("b", key, bytesOf(key));
        acknowledged.set(key, bytesOf(key));
      }
    });
    const ended = Promise.allSettled(writers);
    await eventually(() => acknowledged.size >= 15);
    await Promise.all(
      [...cluster.services, ...(server ? [server()] : [])].map((service) => service.kill()),
    );
    await ended;
    await server?.().restart();
    await cluster.revive();

    await expectObjects(cluster, "b", acknowledged);
    const visible = await keysOf(cluster.client, "b");
    expect(visible.length).toBeLessThan(next);
    for (const key of visible)
      expect(sha256(await cluster.read("b", key))).toBe(sha256(bytesOf(key)));
    // Five segments of six chunks each: the interrupted puts have left nothing behind.
    await eventually(() => chunkFileCount(cluster) === visible.length * 30);
    expect(cluster.nodes.flatMap(({ dir }) => readdirSync(join(dir, "partial")))).toEqual([]);
  });

  it("acknowledges a put short of one chunk, counts it degraded, and fills it in later", async () => {
    await cluster.client.createBucket("short");
    await cluster.nodes[0].kill();
    const objects = await putObjects(cluster, "short", [MiB]);
    const [key] = objects.keys();
    expect(await cluster.holders("short", key)).toHaveLength(5);
    const status = await cluster.admin.status();
    expect([status.health, status.repair.pending > 0]).toEqual(["degraded", true]);
    await cluster.revive();
    await cluster.whole();
    expect(await cluster.holders("short", key)).toHaveLength(6);
    await expectObjects(cluster, "short", objects);
  });

  it("says which nodes are missing, and how many are needed", async () => {
    await cluster.client.createBucket("few");
    const objects = await putObjects(cluster, "few", [MiB]);
    const [key] = objects.keys();
    const gone = (await cluster.holders("few", key)).slice(1, 4);
    const naming = (nodes, text) => (error) =>
      text.test(error.message) && nodes.every(({ id }) => error.message.includes(id));

    await Promise.all(gone.slice(0, 2).map((node) => node.kill()));
    const put = cluster.client.put("few", "new", seededBytes("new", MiB));
    await expect(put).rejects.toMatchObject({ code: "NOT_ENOUGH_NODES" });
    await expect(put).rejects.toSatisfy(
      naming(gone.slice(0, 2), /needs 6 nodes, or at the least 5, and has 4/),
    );
    await gone[2].kill();
    const get = cluster.read("few", key);
    await expect(get).rejects.toMatchObject({ code: "DATA_UNAVAILABLE" });
    await expect(get).rejects.toSatisfy(naming(gone, /3 of 6 chunks are left and 4 are needed/));
    await eventually(async () => (await cluster.admin.status()).health === "unavailable");

    await cluster.revive();
    await cluster.whole();
    expect(await keysOf(cluster.client, "few")).toEqual([key]);
    await expectObjects(cluster, "few", objects);
  });
});
