// Fills a cluster under one code, kills a node, and measures the repair from outside.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, statSync } from "node:fs";
import { cpus } from "node:os";
import { pidsOf, processCpuSeconds } from "../bench/measure.mjs";
import { Cluster } from "../support/cluster.mjs";
import { built, eventually, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import { NamespaceLinks, ProxyLinks } from "./bandwidth-links.mjs";
import { ModelDisks } from "./spinning-disk.mjs";

const { DISK_SPEEDS, outlookOf } = built("advice");
const { cutSetBound, range, resolveCode } = built("codes");

const BUCKET = "bandwidth";
const OBJECTS_AT_ONCE = 4;
const SEGMENT_BYTES = 32 << 20;
const POLL_MS = 250;
const REPAIR_TIMEOUT_MS = 30 * 60_000;
const ON_LINUX = existsSync("/proc/self/io");

let starting;
let links;
let disks;

/** One result for each of `rates`, in bits a second, where 0 is no limit: that of the median round. */
export async function measureCode(spec, settings) {
  const { mode, rates, rounds, disk, nodes = resolveCode(spec).n, deadAfterMs } = settings;
  links = mode === "namespaces" ? new NamespaceLinks() : new ProxyLinks();
  // Left to itself, the coordinator would start to fill the empty node.
  const flags = {
    listen: `${links.host}:0`,
    "dead-after": `${deadAfterMs}ms`,
    "rebalance-above": "1024GiB",
  };
  try {
    starting = Cluster.start({ nodes: 0, flags });
    const cluster = await starting;
    cluster.nodeFlags = { disk: disk ? "hdd" : "ssd" };
    disks = ON_LINUX ? new ModelDisks(cluster.directory) : undefined;
    await Promise.all(range(nodes).map(() => addNode(cluster)));
    const objects = await fill(cluster, spec, settings);
    const results = [];
    for (const bitsPerSecond of rates) {
      const heal = () => killAndMeasure(cluster, resolveCode(spec));
      const trial = () => disks?.measured(disk, heal) ?? heal();
      const runs = [];
      while (runs.length < rounds) {
        // An empty node takes most of the lost chunks, so one is added only where a heal needs it.
        const count = cluster.nodes.filter(({ running }) => running).length;
        if (count === resolveCode(spec).n) await addNode(cluster);
        const run = await (bitsPerSecond ? links.limited(bitsPerSecond, trial) : trial());
        const planned = plannedHeal(spec, count, settings, bitsPerSecond, run.lostBytes);
        runs.push({ ...run, planned });
      }
      const pace = ({ repairMs, lostBytes }) => repairMs / lostBytes;
      const result = runs.toSorted((a, b) => pace(a) - pace(b))[rounds >> 1];
      results.push({ code: spec, bitsPerSecond, ...result, runs });
    }
    await verify(cluster, objects);
    return results;
  } finally {
    await stop();
  }
}

/** What the model of `regrow plan` says of this run, in which all hosts share this machine's cores. */
function plannedHeal(spec, count, { disk, objectBytes }, bitsPerSecond, lostBytes) {
  const limits = disk && {
    readsPerSecond: disk.seeksPerSecond,
    readBytesPerSecond: disk.bytesPerSecond,
  };
  const { seconds, boundBy } = outlookOf(resolveCode(spec), {
    ...{ disks: count, hosts: count, cores: cpus().length / count, diskBytes: lostBytes },
    ...{ diskKind: disk ? "hdd" : "ssd", diskSpeed: { ...DISK_SPEEDS.ssd, ...limits } },
    networkBitsPerSecond: bitsPerSecond || Infinity,
    segmentBytes: Math.min(objectBytes, SEGMENT_BYTES),
    failureRate: 0,
  }).heal;
  return { repairMs: Math.round(1000 * seconds), boundBy };
}

let stopping = Promise.resolve();

export function stop() {
  const [cluster, ownLinks] = [starting, links];
  [starting, links] = [];
  stopping = stopping.then(async () => {
    await (await cluster?.catch(() => {}))?.stop();
    await ownLinks?.close();
  });
  return stopping;
}

async function addNode(cluster) {
  const { flags, options } = await links.attach(cluster.endpoint);
  await cluster.addNode(flags, { ...options, env: disks?.attach() });
}

async function inTurns(items, work) {
  const queue = [...items];
  const worker = async () => {
    while (queue.length > 0) await work(queue.pop());
  };
  await Promise.all(range(OBJECTS_AT_ONCE).map(worker));
}

/** Returns each key with its digest. */
async function fill({ client }, spec, { dataBytes, objectBytes }) {
  await client.createBucket(BUCKET, { code: spec });
  const objects = [];
  await inTurns(range(Math.ceil(dataBytes / objectBytes)), async (i) => {
    const data = seededBytes(i, objectBytes);
    await client.put(BUCKET, String(i), data);
    objects.push({ key: String(i), digest: sha256(data) });
  });
  return objects;
}

function verify(cluster, objects) {
  return inTurns(objects, async ({ key, digest }) => {
    if (sha256(await cluster.read(BUCKET, key)) !== digest)
      throw new Error(`object ${key} reads back wrong after the repair`);
  });
}

async function killAndMeasure(cluster, code) {
  const { admin } = cluster;
  const before = await admin.waitUntil((status) => (isWhole(status) ? "" : "not whole"), {
    timeoutMs: REPAIR_TIMEOUT_MS,
  });
  const holdings = ({ id }) => before.nodes.find((node) => node.id === id);
  const [victim, ...survivors] = cluster.nodes
    .filter(({ running }) => running)
    .sort((a, b) => holdings(b).bytes - holdings(a).bytes);
  const survivorIds = new Set(survivors.map(({ id }) => id));
  const oldFiles = new Set(survivors.flatMap((node) => node.chunkFiles()));
  evictFromCache([...oldFiles]);
  const [reads, linkBytes] = [readsOf(survivors), links.bytes()];

  const killedAtMs = performance.now();
  await Promise.all([victim.kill(), victim.agent.kill()]);
  const victimIn = ({ nodes }) => nodes.find(({ id }) => id === holdings(victim).id);
  await pollStatus(admin, (status) => victimIn(status).state === "dead");
  const deadAtMs = performance.now();
  const cpuAtDeath = cpuOf(cluster);
  const silent = new Set();
  const after = await pollStatus(admin, (status) => {
    for (const { id, state } of status.nodes)
      if (state !== "up" && survivorIds.has(id)) silent.add(id);
    return victimIn(status).chunks === 0 && isWhole(status);
  });
  const wholeAtMs = performance.now();
  const cpuSeconds = cpuOf(cluster).map((seconds, i) => seconds - cpuAtDeath[i]);

  const [readsAfter, linkBytesAfter] = [readsOf(survivors), links.bytes()];
  // A newcomer's node reads each rebuilt chunk from its agent's socket, which is no disk read.
  const receivedBytes = survivors
    .flatMap((node) => node.chunkFiles())
    .reduce((sum, path) => sum + (oldFiles.has(path) ? 0 : statSync(path).size), 0);
  const reported = (pick) => pick(after.repair.total) - pick(before.repair.total);
  return {
    lostBytes: holdings(victim).bytes,
    linkBytes: linkBytesAfter - linkBytes,
    boundBytes: Math.round(holdings(victim).bytes * cutSetBound(code)),
    reedSolomonBytes: reedSolomonBytes(code, holdings(victim).bytes),
    helperReadBytes: ON_LINUX ? readsAfter.calls - reads.calls - receivedBytes : null,
    helperDeviceBytes: ON_LINUX ? readsAfter.device - reads.device : null,
    silentNodes: silent.size,
    detectionMs: Math.round(deadAtMs - killedAtMs),
    repairMs: Math.round(wholeAtMs - deadAtMs),
    cpuSeconds: { coordinator: cpuSeconds[0], nodes: cpuSeconds[1], agents: cpuSeconds[2] },
    reported: {
      helperReads: reported(({ traffic }) => traffic.helperReads),
      downloadedBytes: reported(({ traffic }) => traffic.downloadedBytes),
      helperReadBytes: reported(({ traffic }) => traffic.helperReadBytes),
      fallbacks: reported(({ fallbacks }) => fallbacks),
      failures: reported(({ failures }) => failures),
    },
  };
}

/** Of the coordinator, the nodes and the agents. */
function cpuOf({ coordinators, nodes }) {
  return [coordinators, nodes, nodes.map(({ agent }) => agent)].map((services) =>
    (ON_LINUX ? pidsOf({ services }) : []).reduce((sum, pid) => sum + processCpuSeconds(pid), 0),
  );
}

/** Reed-Solomon downloads a segment's whole data to rebuild one chunk of it. */
function reedSolomonBytes({ n, dataSymbols, chunkTails }, lostBytes) {
  return Math.round((lostBytes * dataSymbols * n) / chunkTails.flat().length);
}

function isWhole({ health, repair }) {
  return health === "healthy" && repair.pending === 0;
}

/** These calls stay on the coordinator's side of the links, and are not counted. */
function pollStatus(admin, holds) {
  const check = async () => {
    const status = await admin.status();
    return holds(status) && status;
  };
  return eventually(check, { everyMs: POLL_MS, timeoutMs: REPAIR_TIMEOUT_MS });
}

/** So that helpers read from the device, as they would with more data than memory. */
function evictFromCache(paths) {
  if (!ON_LINUX) return;
  const script = 'while read -r f; do dd if="$f" iflag=nocache count=0 status=none; done';
  execFileSync("sh", ["-c", script], { input: `${paths.join("\n")}\n` });
}

/** What the nodes' read calls have returned, and what the kernel has fetched for them. */
function readsOf(nodes) {
  const totals = { calls: 0, device: 0 };
  for (const { pid } of ON_LINUX ? nodes : []) {
    const text = readFileSync(`/proc/${pid}/io`, "utf8");
    totals.calls += Number(/^rchar: (\d+)/m.exec(text)[1]);
    totals.device += Number(/^read_bytes: (\d+)/m.exec(text)[1]);
  }
  return totals;
}
