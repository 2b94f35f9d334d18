// How time and memory follow the size of the work.
import { spawn } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { built, cleanEnv, eventually, REGROW } from "../support/product.mjs";
import {
  alternate,
  IN_FLIGHT,
  inFlight,
  MiB,
  peakResidentMiB,
  pidsOf,
  processCpuSeconds,
  readThrough,
  row,
  timed,
} from "./measure.mjs";
import { withCluster } from "./resources.mjs";

const { ClusterService, ObjectsService } = built("rpc");

const IDLE_CPU_SECONDS = 0.1;
const WARM_PUTS_PER_NODE = 150;

function grown(work, unit, peerName, { ours, peer }, most, figure = ({ seconds }) => seconds) {
  return row(
    work,
    unit,
    { value: figure(ours), cpu: ours.cpu },
    peerName,
    { value: figure(peer), cpu: peer.cpu },
    { most },
  );
}

/** Runs the CLI, and watches its memory. */
async function watched(cluster, args, feed) {
  const env = cleanEnv({ REGROW_ENDPOINT: cluster.endpoint, REGROW_TOKEN: cluster.token });
  const child = spawn(REGROW[0], [...REGROW.slice(1), ...args], {
    env,
    stdio: ["pipe", "pipe", "inherit"],
  });
  let peak = 0;
  const timer = setInterval(() => {
    try {
      peak = peakResidentMiB(child.pid);
    } catch {
      // It has just ended.
    }
  }, 20);
  const [[code]] = await Promise.all([once(child, "exit"), feed(child)]).finally(() =>
    clearInterval(timer),
  );
  if (code !== 0) throw new Error(`regrow ${args.join(" ")} ended with ${code}`);
  return peak;
}

async function streamThrough(cluster, mebibytes) {
  const [sent, received, block] = [createHash("sha1"), createHash("sha1"), randomBytes(MiB)];
  async function* body() {
    for (let i = 0; i < mebibytes; i++) {
      const part = Buffer.from(block);
      part.writeUInt32BE(i);
      sent.update(part);
      yield part;
    }
  }
  const peaks = [];
  const cost = await timed(pidsOf(cluster), async () => {
    peaks.push(
      await watched(cluster, ["put", "-", `b/${mebibytes}`], (child) =>
        pipeline(body(), child.stdin),
      ),
    );
    peaks.push(
      await watched(cluster, ["get", `b/${mebibytes}`, "-"], (child) =>
        child.stdout.forEach((part) => void received.update(part)),
      ),
    );
  });
  if (sent.digest("hex") !== received.digest("hex"))
    throw new Error("the object came back different");
  return {
    ...cost,
    client: Math.max(...peaks),
    service: Math.max(...pidsOf(cluster).map(peakResidentMiB)),
  };
}

export async function* memory() {
  yield* await withCluster({ nodes: 8 }, async (cluster) => {
    await cluster.client.createBucket("b");
    const costs = {
      peer: await streamThrough(cluster, 410),
      ours: await streamThrough(cluster, 4096),
    };
    const peak = (who) =>
      row(
        `peak memory of the ${who}, 4 GiB object`,
        "MiB",
        { value: costs.ours[who] },
        "410 MiB",
        { value: costs.peer[who] },
        { most: 300, absolute: true },
      );
    return [
      grown("put and get 4 GiB by the CLI", "s", "410 MiB", costs, 10),
      peak("client"),
      peak("service"),
    ];
  });
}

function putAndGet(cluster, clients, count) {
  const data = randomBytes(MiB);
  return timed(pidsOf(cluster), () =>
    inFlight(
      count,
      async (i) => {
        const client = clients[i % clients.length];
        await client.put("b", `${i}`, data);
        await readThrough(client, "b", `${i}`, data.length);
      },
      clients.length,
    ),
  );
}

/** Every node first serves as many calls, since Node runs code slowly until it has run it often. */
function withWarmCluster(nodes, work) {
  return withCluster({ nodes }, async (cluster) => {
    await cluster.client.createBucket("b");
    await putAndGet(cluster, Array(IN_FLIGHT).fill(cluster.client), WARM_PUTS_PER_NODE * nodes);
    return work(cluster);
  });
}

function loadOn(cluster, clients) {
  return () => putAndGet(cluster, clients, 480);
}

export async function* growth() {
  yield* await withWarmCluster(8, async (few) => {
    const clients = (count) => Array.from({ length: count }, () => few.connect());
    const byClients = await alternate(3, {
      peer: loadOn(few, clients(8)),
      ours: loadOn(few, clients(80)),
    });
    const byNodes = await withWarmCluster(24, (many) => {
      const alone = (running, resting) => async () => {
        for (const service of resting.services) service.pause();
        for (const service of running.services) service.resume();
        await running.joined(...running.nodes);
        return loadOn(running, Array(IN_FLIGHT).fill(running.client))();
      };
      return alternate(3, { ours: alone(many, few), peer: alone(few, many) });
    });
    return [
      grown("put and get 480 MiB by 80 clients", "s", "8 clients", byClients, 1.25),
      grown("put and get 480 MiB on 24 nodes", "s", "8 nodes", byNodes, 1.25),
    ];
  });
}

export async function* overload() {
  yield withCluster({ nodes: 8, packing: false, nodeFlags: { http: "127.0.0.1:0" } }, flood);
}

/** Far more puts than the cluster can serve at once. Each must succeed, or be told to back off. */
async function flood(cluster) {
  await cluster.client.createBucket("b");
  const [count, data] = [4000, randomBytes(64 << 10)];
  const clients = Array.from({ length: 32 }, () => cluster.connect());
  const outcomes = await Promise.allSettled(
    Array.from({ length: count }, (_, i) =>
      clients[i % clients.length].put("b", `flood/${i}`, data),
    ),
  );
  const stored = outcomes.flatMap(({ status }, i) => (status === "fulfilled" ? [i] : []));
  const odd = outcomes.find(
    ({ reason }) => reason && !["OVERLOADED", "TIMEOUT"].includes(reason.code),
  );
  if (odd) throw odd.reason;
  if (cluster.services.some(({ running }) => !running))
    throw new Error("a service died under load");
  await inFlight(stored.length, (i) =>
    readThrough(cluster.client, "b", `flood/${stored[i]}`, data.length),
  );
  const refused = (await Promise.all(cluster.nodes.map(refusedCalls))).reduce((a, b) => a + b);
  const peak = { value: Math.max(...pidsOf(cluster).map(peakResidentMiB)) };
  return row(
    `peak memory of a service, ${count} puts at once (${stored.length} stored, ${refused} calls pushed back)`,
    "MiB",
    peak,
    "",
    undefined,
    { most: 400, absolute: true },
  );
}

async function refusedCalls({ details }) {
  const text = await (await fetch(`${details.http}/metrics`)).text();
  const counts = [...text.matchAll(/^regrow_requests_total.*OVERLOADED.* (\d+)$/gm)];
  return counts.reduce((sum, [, count]) => sum + Number(count), 0);
}

/** Work that earlier puts have left behind, such as the journal's, is no part of a later call's cost. */
function untilIdle(pid) {
  return eventually(async () => {
    const before = processCpuSeconds(pid);
    await sleep(2000);
    return processCpuSeconds(pid) - before <= IDLE_CPU_SECONDS;
  });
}

/** The coordinator's CPU time for a listing page and a heartbeat, and the time to repair 300 chunks. */
async function costsAt(cluster, objects) {
  const { client, admin, coordinators } = cluster;
  const perCall = async (count, call) => {
    await untilIdle(coordinators[0].pid);
    const before = processCpuSeconds(coordinators[0].pid);
    await inFlight(count, call, 1);
    return { ms: (1000 * (processCpuSeconds(coordinators[0].pid) - before)) / count };
  };
  const list = await perCall(100, (i) =>
    client.session.call(
      ObjectsService.ListObjects,
      { bucket: "many", startAfter: `${(i % 8) + 1}` },
      {},
    ),
  );
  const { id: nodeId, report } = (await admin.status()).nodes.find(
    ({ id }) => id === cluster.nodes[0].id,
  );
  const token = cluster.secrets.serviceToken();
  const beat = await perCall(1000, () =>
    client.session.call(ClusterService.Heartbeat, { nodeId, report }, { token }),
  );

  const node = await cluster.addNode();
  await client.createBucket(`lost${objects}`, { code: "rs:k=2,r=1" });
  const held = async () => (await admin.status()).nodes.find(({ id }) => id === node.id)?.chunks;
  for (let next = 0; (await held()) < 300; )
    await inFlight(8, () => client.put(`lost${objects}`, `${next++}`, "x"));
  await untilIdle(coordinators[0].pid);
  await Promise.all([node.kill(), node.agent.kill()]);
  const repair = await timed(pidsOf(cluster), async () => {
    await admin.setNodeDuty(node.id, "REMOVED");
    await eventually(async () => (await held()) === undefined);
  });
  return { list, beat, repair };
}

export async function* objects() {
  // Unpacked, so that the segments grow in number with the objects.
  yield* await withCluster({ nodes: 3, packing: false }, async (cluster) => {
    await cluster.client.createBucket("many", { code: "rs:k=1,r=1" });
    const fill = (from, to) =>
      timed(pidsOf(cluster), () =>
        inFlight(to - from, (i) => cluster.client.put("many", `${from + i}`, "x"), 64),
      );
    const first = await fill(0, 10_000);
    const peer = await costsAt(cluster, 10_000);
    const rest = await fill(10_000, 100_000);
    const ours = await costsAt(cluster, 100_000);
    const both = (name) => ({ ours: ours[name], peer: peer[name] });
    const all = { seconds: first.seconds + rest.seconds, cpu: first.cpu + rest.cpu };
    return [
      grown("put 100,000 objects", "s", "10,000", { ours: all, peer: first }, 10),
      grown("a listing page among 100,000", "CPU ms", "10,000", both("list"), 1.25, ({ ms }) => ms),
      grown("a heartbeat among 100,000", "CPU ms", "10,000", both("beat"), 1.25, ({ ms }) => ms),
      grown("repair 300 chunks among 100,000", "s", "10,000", both("repair"), 1.25),
    ];
  });
}
