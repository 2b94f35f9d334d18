import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished } from "vitest";
import {
  chunkFileCount,
  chunkFileOf,
  expectObjects,
  MiB,
  putObjects,
  repairTotals,
  sharedCluster,
  startCluster,
} from "../support/fixtures.js";
import { built, eventually } from "../support/product.mjs";
import { startTcpProxy } from "../support/tcp-proxy.mjs";

const { ClusterService, Connections, ObjectsService, StorageService } = built("rpc");
const { parseChunkName } = built("protocol");
const { nodeSocketPath } = built("service");

const stateOf = async (cluster, node) =>
  (await cluster.admin.status()).nodes.find(({ id }) => id === node.id).state;

/** By key, how many of the object's chunks are on these nodes. */
async function lossesOf(cluster, objects, nodes) {
  const entries = [...objects.keys()].map(async (key) => [
    key,
    (await cluster.holders("b", key)).filter((node) => nodes.includes(node)).length,
  ]);
  return new Map(await Promise.all(entries));
}

describe("repair", () => {
  let cluster;
  let objects;
  sharedCluster({ nodes: 8, flags: { "dead-after": "10s" } }, async (started) => {
    cluster = started;
    await cluster.client.createBucket("b");
    objects = await putObjects(cluster, "b", Array(32).fill(MiB / 4));
  });

  it("costs nothing for a node that is back in time, nor during maintenance", async () => {
    const [node] = cluster.nodes;
    node.pause();
    await eventually(async () => (await stateOf(cluster, node)) === "suspect");
    node.resume();
    await cluster.whole();

    expect((await cluster.cli(["maintenance", "start", "--for", "10m"])).code).toBe(0);
    await node.kill();
    await eventually(async () => (await cluster.admin.status()).repair.pending > 0);
    await sleep(1500);
    expect((await cluster.admin.status()).repair.held).toMatch(/maintenance until/);
    await cluster.revive();
    await cluster.whole();
    expect((await cluster.cli(["maintenance", "end"])).code).toBe(0);
    expect(await repairTotals(cluster)).toMatchObject({ completed: 0, downloadedBytes: 0 });
  });

  it("drops queued work whose node is back, even if no agent is left to look at it", async () => {
    await Promise.all(cluster.nodes.map(({ agent }) => agent.kill()));
    await cluster.nodes[0].kill();
    await eventually(async () => (await cluster.admin.status()).repair.blocked > 0);
    await cluster.nodes[0].start();
    await cluster.whole();
    await cluster.revive();
  });

  it("takes the segments closest to loss first, under a limit that can be lifted live, and decodes once for two chunks", async () => {
    expect((await cluster.cli(["repair", "limit", "--cluster", "1B"])).code).toBe(0);
    const gone = cluster.nodes.slice(0, 2);
    const losses = await lossesOf(cluster, objects, gone);
    const [twice, once] = [2, 1].map(
      (count) => [...losses.values()].filter((lost) => lost === count).length,
    );
    await Promise.all(gone.map((node) => node.kill()));
    const look = async () => {
      const { margins, repair, jobs } = await cluster.admin.status();
      const [endangered, safer] = [0, 1].map(
        (margin) => margins.find((entry) => entry.margin === margin)?.segments ?? 0,
      );
      return { endangered, safer, running: jobs.length, ...repair };
    };
    await eventually(async () => {
      const { total, pending, endangered } = await look();
      return total.completed > 0 && pending === twice + once - 1 && endangered >= twice - 1;
    });
    await sleep(1500);
    // A limit lets one job through, whose bytes it then has to pay off.
    const first = await look();
    expect(first.total.completed).toBeLessThanOrEqual(2);

    await cluster.admin.updateSettings({ clusterBytesPerSecond: 2 * MiB });
    const looks = [];
    await eventually(async () => {
      looks.push(await look());
      return looks.at(-1).pending === 0;
    });
    // Once two safer segments are done, the endangered ones are done or under way, but for any whose
    // agents or helpers were slow. A status is not of one instant, so its jobs are compared with the
    // next one's margins. leasing.test.ts has the exact order.
    const overtaken = looks.filter(
      ({ safer, running }, i) => safer < first.safer - 1 && looks[i + 1]?.endangered > running + 3,
    );
    expect(overtaken).toEqual([]);
    expect((await cluster.cli(["repair", "limit", "--cluster", "off"])).code).toBe(0);
    expect(await repairTotals(cluster)).toMatchObject({
      completed: 2 * twice + once,
      fallbacks: twice,
      downloadedBytes: ((4 * twice + 2.5 * once) * MiB) / 16,
      forwardedBytes: (twice * MiB) / 16,
    });
    const spare = cluster.nodes.slice(2, 4);
    await Promise.all(spare.map((node) => node.kill()));
    await expectObjects(cluster, "b", objects);
    await cluster.revive();
    await cluster.whole();
    // The nodes that came back have given up the chunks that were rebuilt elsewhere.
    await eventually(() => chunkFileCount(cluster) === 6 * objects.size);
  });

  it("gives a silent agent's job to another, and refuses its late commit", async () => {
    const [key] = objects.keys();
    const [holder] = await cluster.holders("b", key);
    const path = await chunkFileOf(cluster, "b", key, 0);
    const service = cluster.connect({ token: cluster.secrets.serviceToken() }).session;
    await cluster.admin.updateSettings({ maintenanceMs: 600_000 });
    await service.call(
      ObjectsService.ReportDamage,
      { damage: [{ chunk: parseChunkName(path.split("/").at(-1)) }] },
      {},
    );
    for (const { agent } of cluster.nodes) await agent.kill();
    await cluster.admin.updateSettings({ maintenanceMs: 0 });
    // Here the test is the agent, and then falls silent.
    const local = new Connections(() => cluster.secrets.serviceToken());
    const ping = () =>
      local.call(
        `unix:${nodeSocketPath(holder.dir)}`,
        StorageService.Describe,
        { fromAgent: true },
        { timeoutMs: 5000 },
      );
    const pinging = setInterval(ping, 500);
    const [job] = await eventually(async () => {
      const { jobs } = await service.call(
        ClusterService.LeaseJobs,
        { nodeId: holder.id, room: 1 },
        { attemptTimeoutMs: 30_000 },
      );
      return jobs.length > 0 && jobs;
    });
    clearInterval(pinging);
    await cluster.revive();
    await cluster.whole();
    local.close();

    const late = {
      job: { jobId: job.id, segmentId: job.segment.id },
      code: job.segment.layout.code,
      stored: job.targets,
    };
    await expect(service.call(ClusterService.FinishJob, late, {})).rejects.toMatchObject({
      code: "CONFLICT",
    });
    await eventually(async () => (await chunkFileOf(cluster, "b", key, 0)) !== path);
    expect(await chunkFileOf(cluster, "b", key, 0)).not.toContain(job.targets[0].placementId);
    await expectObjects(cluster, "b", objects);
  });
});

it("repairs only endangered segments when many nodes vanish at once, until an operator agrees", async () => {
  const cluster = await startCluster({ nodes: 7, flags: { "dead-after": "8s" } });
  await cluster.client.createBucket("b", { code: "rs:k=1,r=3" });
  const objects = await putObjects(cluster, "b", Array(60).fill(1000));
  const gone = cluster.nodes.slice(0, 3);
  const losses = [...(await lossesOf(cluster, objects, gone)).values()];
  await Promise.all(gone.map((node) => node.kill()));
  const waiting = losses.filter((lost) => lost === 1 || lost === 2).length;
  const status = await eventually(async () => {
    const now = await cluster.admin.status();
    const dead = now.nodes.filter(({ state }) => state === "dead").length;
    return (
      dead === 3 &&
      now.margins[0].margin > 0 &&
      now.repair.pending >= waiting &&
      now.jobs.length === 0 &&
      now
    );
  });
  expect(status.repair.held).toMatch(/3 of 7 nodes are gone at once/);
  const wait = await cluster.cli(["wait", "--timeout", "3s"]);
  expect([wait.code, wait.stderr]).toEqual([
    1,
    expect.stringMatching(/timed out: .*regrow repair approve/),
  ]);
  expect((await cluster.admin.status()).repair.pending).toBeGreaterThanOrEqual(waiting);

  expect((await cluster.cli(["repair", "approve"])).code).toBe(0);
  await cluster.whole();
  expect((await repairTotals(cluster)).completed).toBe(losses.reduce((sum, lost) => sum + lost));
  await Promise.all(cluster.nodes.slice(3, 6).map((node) => node.kill()));
  await expectObjects(cluster, "b", objects);
});

it("gives another node the jobs of an agent that reaches its node, but no coordinator", async () => {
  const cluster = await startCluster({ nodes: 4 });
  await cluster.client.createBucket("b", { code: "rs:k=1,r=1" });
  const objects = await putObjects(cluster, "b", Array(60).fill(1000));
  const [victim, cutOff] = cluster.nodes;
  const proxy = await startTcpProxy();
  onTestFinished(() => proxy.stop());
  await cutOff.agent.kill();
  cutOff.agent.flags = { ...cutOff.agent.flags, endpoint: `127.0.0.1:${proxy.port}` };
  await cutOff.agent.start();
  const hasAgent = async () =>
    (await cluster.admin.status()).nodes.find(({ id }) => id === cutOff.id).report.agentAlive;
  const held = cutOff.chunkFiles().length;
  await victim.kill();
  await cluster.admin.setNodeDuty(victim.id, "REMOVED");
  await eventually(async () => (await cluster.admin.status()).nodes.length === 3);
  expect([await hasAgent(), cutOff.chunkFiles().length]).toEqual([false, held]);
  await expectObjects(cluster, "b", objects);

  proxy.targetPort = Number(cluster.endpoint.split(":")[1]);
  await eventually(hasAgent);
});
