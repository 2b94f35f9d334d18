// Faults that heartbeats alone do not show, and the runbook under load.
import { rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import {
  chunkFileCount,
  expectObjects,
  journaled,
  MiB,
  putObjects,
  startCluster,
  untilTrouble,
} from "../support/fixtures.js";
import { canMount, mountSmallDisk } from "../support/mounts.mjs";
import { describeUnless } from "../support/needs.js";
import { eventually } from "../support/product.mjs";
import { describeWithRedis, startRedis } from "../support/redis.js";
import { startTcpProxy } from "../support/tcp-proxy.mjs";

async function fill(cluster, sizes = [1000, 50_000, 300_000]) {
  await cluster.client.createBucket("b", { code: "rs:k=2,r=1" });
  return putObjects(cluster, "b", sizes);
}

async function addProxiedNode(cluster) {
  const proxy = await startTcpProxy();
  onTestFinished(() => proxy.stop());
  const node = await cluster.addNode({ advertise: `127.0.0.1:${proxy.port}` });
  proxy.targetPort = Number(node.flags.listen.split(":")[1]);
  return { node, proxy };
}

const untilSafe = ({ admin }) =>
  eventually(async () => (await admin.status()).verdict.headline === "Your data is safe");

it("names a node that sends heartbeats and cannot be reached, for as long as that lasts", async () => {
  const cluster = await startCluster({ nodes: 2 });
  const { node, proxy } = await addProxiedNode(cluster);
  await fill(cluster);
  const { targetPort } = proxy;
  proxy.targetPort = undefined;
  proxy.cutAll();
  const named = new RegExp(`node ${node.id} sends heartbeats, but is unreachable`);
  await untilTrouble(cluster, "UNREACHABLE", named);
  expect((await cluster.admin.status()).health).toBe("degraded");
  expect((await cluster.cli(["status"])).stdout).toMatch(named);
  expect((await cluster.cli(["scrub"])).stderr).toMatch(named);
  const waited = await cluster.cli(["wait", "--timeout", "1s"]);
  expect([waited.code, waited.stderr]).toEqual([1, expect.stringMatching(named)]);
  proxy.targetPort = targetPort;
  await untilSafe(cluster);
});

it("names nodes that only a reader cannot reach", async () => {
  const cluster = await startCluster({ nodes: 3 });
  const [key] = (await fill(cluster)).keys();
  const client = cluster.connect();
  const { connections } = client.session.nodes;
  // Its firewall: the nodes' addresses lead this client alone to a port that turns callers away.
  const wall = await startTcpProxy();
  onTestFinished(() => wall.stop());
  const call = connections.call.bind(connections);
  connections.call = (address, ...rest) =>
    call(address === cluster.endpoint ? address : `127.0.0.1:${wall.port}`, ...rest);
  await eventually(async () => {
    await expect(cluster.read("b", key, {}, client)).rejects.toThrow(/cannot read/);
    return (await cluster.admin.status()).troubles.length === 3;
  });
  await untilTrouble(cluster, "UNREACHABLE", /clients or agents keep finding it unreachable/);
});

it("does not return to a maintenance that has ended when the clock steps back", async () => {
  const cluster = await startCluster({ nodes: 1, clocks: true });
  await cluster.admin.updateSettings({ maintenanceMs: 500 });
  await eventually(async () => (await cluster.admin.status()).settings.maintenanceUntilMs === 0);
  cluster.coordinators[0].clock.shift(-600_000);
  await untilTrouble(cluster, "CLOCK");
  expect((await cluster.admin.status()).repair.held).toBe("");
});

it("names a clock that disagrees, and finds a node dead although the time of day went back", async () => {
  const cluster = await startCluster({ nodes: 3, clocks: true });
  const clock = cluster.newClock();
  const node = await cluster.addNode({}, clock);
  await fill(cluster);
  clock.shift(90_000);
  await untilTrouble(cluster, "CLOCK", new RegExp(`node ${node.id} is 90 s ahead`));
  await node.kill();
  cluster.coordinators[0].clock.shift(-3_600_000);
  const stateOf = async () => (await cluster.admin.status()).nodes.find(({ id }) => id === node.id);
  await eventually(async () => (await stateOf()).state === "dead");
  await cluster.whole();
});

it("frees the space of an object that was deleted while the coordinator's clock ran ahead", async () => {
  const cluster = await startCluster({ nodes: 3, clocks: true, flags: { "gc-grace": "4s" } });
  const [key] = (await fill(cluster, [1000])).keys();
  const { clock } = cluster.coordinators[0];
  clock.shift(86_400_000);
  await untilTrouble(cluster, "CLOCK", /refuses a node or an agent .* 14\d\d minutes behind/);
  await cluster.client.delete("b", key);
  clock.shift(0);
  await eventually(() => chunkFileCount(cluster) === 0);
});

describeWithRedis("a Redis that is unwell", () => {
  it("is named while it is full or not durable, and serves reads and deletes", async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.stop());
    const flags = { "gc-grace": "1s" };
    const cluster = await startCluster({ nodes: 3, metadata: redis.url, flags });
    const objects = await fill(cluster);
    await redis.command("CONFIG", "SET", "maxmemory", "1");
    await untilTrouble(cluster, "STORE", /is full/);
    await expect(cluster.connect({ retryMs: 0 }).put("b", "k", "x")).rejects.toThrow(/memory|full/);
    await expectObjects(cluster, "b", objects);
    for (const key of objects.keys()) await cluster.client.delete("b", key);
    await eventually(() => chunkFileCount(cluster) === 0);
    expect((await cluster.admin.status()).nodes).toMatchObject(Array(3).fill({ state: "up" }));

    await redis.command("CONFIG", "SET", "maxmemory", "0");
    await cluster.client.put("b", "k", "x");
    await untilSafe(cluster);
    await redis.command("CONFIG", "SET", "appendfsync", "everysec");
    await untilTrouble(cluster, "STORE", /appendfsync/);
  });

  it("is named, and no node blamed, while it takes no writes or does not answer", async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.stop());
    const cluster = await startCluster({ nodes: 3, metadata: redis.url });
    const objects = await fill(cluster);
    await redis.command("CONFIG", "SET", "min-replicas-to-write", "1");
    await untilTrouble(cluster, "STORE", /takes no writes.*NOREPLICAS/);
    const { repair } = await eventually(async () => {
      const status = await cluster.admin.status();
      return status.nodes.every(({ state }) => state === "suspect") && status;
    });
    expect(repair.held).toBe("");
    await expectObjects(cluster, "b", objects);

    await redis.stop();
    const named = expect.stringMatching(/the metadata store does not answer/);
    const commands = [["status"], ["wait", "--timeout", "20s"]];
    for (const outcome of await Promise.all(commands.map((args) => cluster.cli(args))))
      expect(outcome).toMatchObject({ code: 1, stderr: named });
  });
});

describeUnless(!canMount && "needs root, to mount a small disk", "embedded metadata", () => {
  it("is named while its disk is full, and serves reads, deletes and a recovery", async () => {
    const disk = mountSmallDisk(200 * MiB);
    onTestFinished(disk.remove);
    const flags = { "gc-grace": "1s" };
    const cluster = await startCluster({ nodes: 3, metadata: join(disk.path, "meta"), flags });
    const objects = await fill(cluster);
    const ballast = join(disk.path, "ballast");
    expect(() => writeFileSync(ballast, Buffer.alloc(200 * MiB))).toThrow(/ENOSPC/);
    await untilTrouble(cluster, "STORE", /is full/);

    // Within the reserve, which is 5 MiB here.
    truncateSync(ballast, statSync(ballast).size - 4 * MiB);
    await eventually(async () => (await cluster.admin.status()).health === "healthy");
    const refused = cluster.connect({ retryMs: 0 }).put("b", "k", "x");
    await expect(refused).rejects.toThrow(/is full, so the metadata takes no puts/);
    await journaled(cluster);
    await cluster.admin.recover(false, cluster.nodes[0].id);
    await expectObjects(cluster, "b", objects);
    for (const key of objects.keys()) await cluster.client.delete("b", key);
    await eventually(() => chunkFileCount(cluster) === 0);

    rmSync(ballast);
    await cluster.client.put("b", "k", "x");
    await untilSafe(cluster);
  });
});

it("gets through the runbook's upgrade while puts go on", async () => {
  const cluster = await startCluster({ nodes: ["a", "a", "b", "c"].map((host) => ({ host })) });
  const objects = await fill(cluster);
  let upgrading = true;
  const loading = (async () => {
    for (let i = 0; upgrading; i++) {
      const bytes = Buffer.alloc(20_000, i);
      await cluster.client.put("b", `load-${i}`, bytes);
      objects.set(`load-${i}`, bytes);
      await cluster.read("b", `load-${i}`);
    }
  })();
  const succeed = async (...args) => expect(await cluster.cli(args)).toMatchObject({ code: 0 });
  await succeed("maintenance", "start");
  for (const node of cluster.nodes.slice(2)) {
    const count = objects.size;
    await Promise.all([node.kill("SIGTERM"), node.agent.kill("SIGTERM")]);
    await eventually(() => objects.size > count + 3);
    await cluster.revive();
    await succeed("wait", "--timeout", "60s");
  }
  upgrading = false;
  await loading;
  expect((await cluster.admin.status()).repair.pendingMoves).toBeGreaterThan(0);
  await succeed("maintenance", "end");
  await cluster.whole();
  await expectObjects(cluster, "b", objects);
});

it("drains a node that only trickles, by rebuilding", async () => {
  const cluster = await startCluster({ nodes: 2 });
  const { node, proxy } = await addProxiedNode(cluster);
  const objects = await fill(cluster, [8 * MiB, 8 * MiB]);
  await cluster.addNode();
  // About 20 kB a second, at which a copy of one chunk would take over three minutes.
  proxy.onReply = (data, { server }) => {
    server.pause();
    setTimeout(() => server.resume(), data.length / 20);
    return true;
  };
  await cluster.admin.drain(node.id, { timeoutMs: 150_000 });
  await Promise.all([node.kill(), cluster.nodes[0].kill()]);
  await expectObjects(cluster, "b", objects);
});
