import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { Service } from "../support/cluster.mjs";
import {
  chunkFileCount,
  expectObjects,
  MiB,
  putObjects,
  startCluster,
} from "../support/fixtures.js";
import { eventually } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import { describeWithRedis, startRedis, startSentinelGroup } from "../support/redis.js";
import { freePort } from "../support/redis-process.mjs";
import { startTcpProxy } from "../support/tcp-proxy.mjs";

const CODE = { code: "rs:k=2,r=1" };

/** Puts objects until stopped. Any failure fails the test. */
function keepWriting(client) {
  const acknowledged = new Map();
  let [next, running] = [0, true];
  const write = async () => {
    while (running) {
      const key = String(next++);
      await client.put("b", key, seededBytes(key, 20_000));
      acknowledged.set(key, seededBytes(key, 20_000));
    }
  };
  const writers = Promise.all([write(), write(), write()]);
  return {
    async more(count) {
      const goal = acknowledged.size + count;
      await Promise.race([
        writers,
        eventually(() => acknowledged.size >= goal, { timeoutMs: 120_000 }),
      ]);
    },
    async stop() {
      running = false;
      await writers;
      return acknowledged;
    },
  };
}

describeWithRedis("coordinators on Redis", () => {
  it("serve together, and lose no write to the death of one of them or of the Redis primary", async () => {
    const group = await startSentinelGroup({ downAfterMs: 2000 });
    onTestFinished(() => group.stop());
    const cluster = await startCluster({
      nodes: 4,
      coordinators: 2,
      metadata: group.url,
      flags: { "dead-after": "5s" },
    });
    await cluster.connect({ endpoint: cluster.coordinators[1].address }).createBucket("b", CODE);
    const load = keepWriting(cluster.connect({ retryMs: 90_000 }));
    await load.more(10);
    await cluster.coordinators[0].kill();
    await load.more(10);
    await cluster.coordinators[0].start();
    const hasReplicas = async (following) => {
      const text = await (await fetch(`${cluster.coordinators[0].details.http}/metrics`)).text();
      const figures = [...text.matchAll(/^regrow_cluster_redis_replicas\S+ (\d+)$/gm)];
      expect(figures.map(([, value]) => Number(value))).toEqual([following, 2]);
      return true;
    };
    await eventually(() => hasReplicas(2));
    await group.killPrimary();
    await load.more(10);
    await eventually(() => hasReplicas(1));
    const acknowledged = await load.stop();

    await cluster.coordinators[1].kill();
    await cluster.nodes[0].kill();
    await cluster.whole();
    await cluster.nodes[1].kill();
    await expectObjects(cluster, "b", acknowledged);
  });

  it("wait for a Redis that is away at the start, and stop or start when that is due", async () => {
    const redis = await startRedis();
    const proxy = await startTcpProxy(redis.port);
    const services = [];
    onTestFinished(() =>
      Promise.all([proxy.stop(), ...services.map((service) => service.kill()), redis.stop()]),
    );
    const launch = async (metadata) => {
      const flags = { listen: "127.0.0.1:0", http: `127.0.0.1:${await freePort()}`, metadata };
      const service = new Service("coordinator", flags, join(redis.dir, `${services.length}.log`));
      services.push(service);
      service.started = service.start().catch(() => {});
      service.get = (path) => fetch(`http://${flags.http}${path}`);
      service.causes = () => service.log.match(/waiting for the metadata store.*/g) ?? [];
      return service;
    };
    // This one gets as far as its first write, which Redis refuses.
    await redis.command("CONFIG", "SET", "min-replicas-to-write", 1);
    const patient = await launch(redis.url);
    const refused = await launch(`redis://127.0.0.1:${await freePort()}`);
    proxy.onRequest = () => false;
    const unanswered = await launch(`redis://127.0.0.1:${proxy.port}`);
    await eventually(() => services.every((service) => service.causes().length > 0));
    for (const { get } of services) {
      expect([(await get("/healthz")).status, (await get("/readyz")).status]).toEqual([200, 503]);
      expect(await (await get("/metrics")).text()).toMatch(/^regrow_metadata_up 0$/m);
    }
    expect(refused.causes()).toEqual([expect.stringContaining("ECONNREFUSED")]);
    for (const service of [refused, unanswered]) {
      expect(await service.kill("SIGTERM")).toBe(0);
      expect(service.log).toContain('"stopped"');
    }
    expect(patient.causes()).toEqual([expect.stringContaining("NOREPLICAS")]);

    await redis.restart();
    await patient.started;
    await eventually(async () => (await patient.get("/readyz")).ok);
    expect(await (await patient.get("/metrics")).text()).toMatch(/^regrow_metadata_up 1$/m);
  });

  it("treat a commit whose reply was lost as the success that it is, and name unsafe settings", async () => {
    const redis = await startRedis({
      config: ["appendonly no", "maxmemory 1gb", "maxmemory-policy allkeys-lru"],
    });
    const proxy = await startTcpProxy(redis.port);
    onTestFinished(() => Promise.all([proxy.stop(), redis.stop()]));
    const cluster = await startCluster({
      nodes: 3,
      metadata: `redis://127.0.0.1:${proxy.port}`,
      flags: { "gc-grace": "0s", "dead-after": "20s" },
    });
    for (const text of [
      cluster.coordinators[0].log,
      (await cluster.admin.status()).warnings.join(),
    ]) {
      expect(text).toMatch(/appendonly[\s\S]*maxmemory-policy/);
    }
    await cluster.client.createBucket("b", CODE);

    let [doomed, cuts] = [undefined, 0];
    proxy.onRequest = (data, link) => {
      if (cuts === 0 && data.includes("put\r\n") && data.includes("o/b/k0")) doomed = link;
      return true;
    };
    proxy.onReply = (_, link) => {
      if (link !== doomed) return true;
      cuts++;
      link.cut();
      return false;
    };
    const objects = await putObjects(cluster, "b", [MiB]);
    expect(cuts).toBeGreaterThan(0);
    // Clean-up has run once this later object's chunks are gone.
    await cluster.client.put("b", "later", "x");
    await cluster.client.delete("b", "later");
    await eventually(() => chunkFileCount(cluster) === 3);
    await expectObjects(cluster, "b", objects);
    expect(await cluster.client.headBucket("b")).toMatchObject({ objects: 1, bytes: MiB });
  });
});
