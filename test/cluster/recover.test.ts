import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished } from "vitest";
import {
  chunkFileCount,
  expectObjects,
  flipByte,
  journaled,
  keysOf,
  MiB,
  putObjects,
  sharedCluster,
  startCluster,
} from "../support/fixtures.js";
import { describeUnless } from "../support/needs.js";
import { postgresMissing, startPostgres } from "../support/postgres.js";
import { eventually, regrow } from "../support/product.mjs";
import { redisMissing, startRedis } from "../support/redis.js";

async function awaitFence(cluster, visitors) {
  return eventually(async () => {
    const status = await cluster.admin.status();
    return status.visitors.length >= visitors && status.needsRecovery;
  });
}

const keepers = (cluster) => cluster.nodes.filter(({ dir }) => existsSync(join(dir, "journal")));

describe("lost metadata", () => {
  let cluster;
  let objects;
  let token;
  sharedCluster({ nodes: 8, flags: { "gc-grace": "1s", "dead-after": "6s" } }, async (started) => {
    cluster = started;
    await cluster.client.createBucket("b");
    await cluster.client.createBucket("empty", { code: "pm-msr:n=5,k=3,d=4" });
    objects = await putObjects(
      cluster,
      "b",
      [0, 1, MiB, 3 * MiB + 1],
      cluster.connect({ segmentBytes: MiB }),
    );
    await cluster.client.put("b", "typed", "old", {
      contentType: "text/plain",
      metadata: { a: "b" },
    });
    objects.set("typed", Buffer.from("old"));
    token = JSON.parse(
      (await cluster.cli(["key", "create", "--read", "b", "--json"])).stdout,
    ).token;
  });

  async function expectAsItWas() {
    expect(await keysOf(cluster.connect({ token }), "b")).toEqual([...objects.keys()].sort());
    await expectObjects(cluster, "b", objects);
    expect(await cluster.client.head("b", "typed")).toMatchObject({
      contentType: "text/plain",
      metadata: { a: "b" },
    });
    const bytes = [...objects.values()].reduce((sum, { length }) => sum + length, 0);
    expect(await cluster.client.listBuckets()).toMatchObject([
      { name: "b", objects: objects.size, bytes },
      { name: "empty" },
    ]);
  }

  async function loseMetadata(replace = () => {}) {
    await cluster.coordinators[0].kill();
    rmSync(cluster.metadata, { recursive: true });
    await replace();
    await cluster.coordinators[0].start();
  }

  it("has nothing to recover while all is well", async () => {
    const { code, stderr } = await cluster.cli(["recover"]);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/nothing to recover/)]);
  });

  it("comes back from the disks, with a stale keeper returned and two others missing", async () => {
    await cluster.client.put("b", "deleted", Buffer.alloc(MiB));
    await journaled(cluster);
    expect(keepers(cluster)).toHaveLength(5);
    const [stale, ...others] = keepers(cluster);
    await stale.kill();
    await cluster.client.delete("b", "deleted");
    objects.set("late", Buffer.from("late"));
    await cluster.client.put("b", "late", "late");
    await cluster.whole();
    await journaled(cluster);
    await loseMetadata(async () => {
      await Promise.all(others.slice(0, 2).map((node) => node.kill()));
      await stale.start();
    });

    expect(await awaitFence(cluster, 6)).toMatch(/the metadata is empty/);
    const files = chunkFileCount(cluster);
    for (const call of [
      () => cluster.client.createBucket("new"),
      () => cluster.client.head("b", "late"),
    ]) {
      await expect(call()).rejects.toMatchObject({
        code: "NEEDS_RECOVERY",
        message: expect.stringMatching(/regrow recover/),
      });
    }
    await sleep(2000);
    expect(chunkFileCount(cluster)).toBe(files);
    const { code, stdout } = await cluster.cli(["recover", "--json"]);
    expect([code, JSON.parse(stdout)]).toMatchObject([
      0,
      { buckets: 2, objects: objects.size, epoch: 1 },
    ]);
    await expectAsItWas();
    await cluster.whole();
    await cluster.revive();
    await eventually(() => chunkFileCount(cluster) === 6 * 8);
  });

  it("is fenced when rolled back, deletes nothing, and comes back a second time", async () => {
    const backup = join(cluster.directory, "backup");
    let finish;
    async function* slow() {
      yield Buffer.alloc(2 * MiB, 7);
      await new Promise((resolve) => (finish = resolve));
    }
    // In the backup this put is unfinished, so acting on the backup would delete its chunks.
    const put = cluster
      .connect({ segmentBytes: MiB, retryMs: 60_000 })
      .put("b", "straddles", slow());
    await eventually(() => finish && chunkFileCount(cluster) >= 6 * 9);
    await cluster.coordinators[0].kill();
    cpSync(cluster.metadata, backup, { recursive: true });
    await cluster.revive();
    finish();
    await put;
    objects.set("straddles", Buffer.alloc(2 * MiB, 7));
    await cluster.whole();
    await journaled(cluster);
    const files = chunkFileCount(cluster);

    await loseMetadata(() => cpSync(backup, cluster.metadata, { recursive: true }));
    expect(await awaitFence(cluster, 8)).toMatch(/older than/);
    await expect(cluster.client.put("b", "k", "x")).rejects.toMatchObject({
      code: "NEEDS_RECOVERY",
    });
    await sleep(6000);
    expect(chunkFileCount(cluster)).toBe(files);
    // A copy that rots after it was offered is passed over for the next.
    for (const { dir } of keepers(cluster).slice(0, 2)) flipByte(join(dir, "journal"));
    expect(await cluster.admin.recover(false)).toMatchObject({ epoch: 2 });
    await expectAsItWas();
    await cluster.whole();
  });

  it("refuses to guess with too many keepers missing, unless forced", async () => {
    await journaled(cluster);
    await eventually(() => keepers(cluster).length === 5);
    const missing = keepers(cluster).slice(0, 3);
    await loseMetadata(() => Promise.all(missing.map((node) => node.kill())));
    await awaitFence(cluster, 5);
    await expect(cluster.admin.recover(false)).rejects.toThrow(
      /only 2 may be missing: start more nodes, or use --force/,
    );
    await cluster.admin.recover(true);
    await cluster.revive();
    await expectAsItWas();
  });
});

describeUnless(redisMissing || postgresMissing, "metadata that is moved", () => {
  it("serves the same cluster from each store in turn, and recovers when a server is emptied under it", async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.stop());
    const cluster = await startCluster({ nodes: 3 });
    await cluster.client.createBucket("b", { code: "rs:k=2,r=1" });
    const objects = await putObjects(cluster, "b", [0, 5, MiB]);
    const [coordinator] = cluster.coordinators;
    expect(await coordinator.kill("SIGTERM")).toBe(0);
    const file = join(cluster.directory, "export");
    expect((await regrow(["metadata", "export", file, "--metadata", cluster.metadata])).code).toBe(
      0,
    );

    const importing = (path) => regrow(["metadata", "import", path, "--metadata", redis.url]);
    writeFileSync(`${file}.cut`, readFileSync(file).subarray(0, -8));
    expect(await importing(`${file}.cut`)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/cut short/),
    });
    expect((await importing(file)).code).toBe(0);
    expect(await importing(file)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/already holds a cluster/),
    });
    cluster.metadata = coordinator.flags.metadata = redis.url;
    await cluster.revive();
    objects.set("after", Buffer.from("after"));
    await cluster.client.put("b", "after", "after");
    await expectObjects(cluster, "b", objects);

    await journaled(cluster);
    await redis.command("FLUSHALL");
    await awaitFence(cluster, 3);
    await cluster.admin.recover(false);
    await expectObjects(cluster, "b", objects);
    await cluster.whole();

    const moveTo = async (location) => {
      expect(await coordinator.kill("SIGTERM")).toBe(0);
      rmSync(file);
      for (const [verb, store] of Object.entries({ export: cluster.metadata, import: location }))
        expect(await regrow(["metadata", verb, file, "--metadata", store])).toMatchObject({
          code: 0,
        });
      cluster.metadata = coordinator.flags.metadata = location;
      await cluster.revive();
      objects.set(`in store ${objects.size}`, Buffer.from(location));
      await cluster.client.put("b", [...objects.keys()].at(-1), location);
      await expectObjects(cluster, "b", objects);
    };
    const postgres = await startPostgres();
    onTestFinished(() => postgres.stop());
    await moveTo(postgres.url);
    await journaled(cluster);
    await postgres.sql("TRUNCATE regrow_entries, regrow_deferred, regrow_writers, regrow_state");
    await awaitFence(cluster, 3);
    await cluster.admin.recover(false);
    await moveTo(join(cluster.directory, "embedded again"));
    expect(await cluster.client.listBuckets()).toMatchObject([{ objects: objects.size }]);
  });
});
