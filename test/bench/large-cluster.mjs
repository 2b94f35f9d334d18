// The coordinator's own code on 1,008 simulated nodes. It places segments until the disks are nearly
// full, and heals a node with its records in a real Redis. No chunk is written, and no call is sent.
import { setTimeout as sleep } from "node:timers/promises";
import { coordinator } from "../support/chunkless.mjs";
import { built } from "../support/product.mjs";
import { seededRandom } from "../support/random.mjs";
import { startRedis } from "../support/redis-servers.mjs";
import { alternate, MiB, processCpuSeconds, row } from "./measure.mjs";
import { withStoppable } from "./resources.mjs";

const { finishJobs } = coordinator("api/finishing.js");
const { Leasing } = coordinator("api/leasing.js");
const { scanSegments } = coordinator("background/scan.js");
const { drawGroup, nodesOfGroup } = coordinator("policy/groups.js");
const { Roster } = coordinator("policy/roster.js");
const { timingOf } = coordinator("policy/timing.js");
const { Database } = coordinator("state/database.js");
const { newPlacement, saveReviewed } = coordinator("state/segments.js");
const { Counter, Nodes, Segments, Settings } = coordinator("state/tables.js");
const { childController } = built("cancellation");
const { chooseLayout } = built("chunk");
const { DEFAULT_SPEC, range, resolveCode } = built("codes");
const { openMetadata } = built("metadata");
const { MAX_REPORTS, newId } = built("protocol");
const { FinishJobs, LeaseJobs } = built("rpc").ClusterService;

const NODES = 1008;
const SEGMENT_BYTES = 32 * MiB;
const CHUNK_BYTES = SEGMENT_BYTES / 4;
const DISK_CHUNKS = 4000;
const FILLED = 0.95;
/** Free space is reported again after each node has had about this many more chunks. */
const CHUNKS_PER_REPORT = 4;
const LOST_CHUNKS = 20_000;
/** What a chunk's helpers send takes this long at 10 Gbit/s. An agent that fast asks for this much. */
const JOB_MS = 17;
const AGENT_ROOM = 256;
const VIEW_MS = 250;
const ROUNDS = 3;

const CODE = resolveCode(DEFAULT_SPEC);
const timing = timingOf({ deadAfterMs: 600_000, gcGraceMs: 0, multipartExpiryMs: 0 });
const { fraction } = seededRandom("large cluster");
const idOf = (i) => i.toString(16).padStart(12, "0");
const indexOf = (id) => Number.parseInt(id, 16);

function figure(work, unit, value, most) {
  return row(work, unit, { value }, "", undefined, most && { most, absolute: true });
}

/** Three zones, of racks of 12 hosts of 4 disks. `held` has each node's count of chunks. */
function recordsOf(held, dead = []) {
  return held.map((chunks, i) => {
    const [zone, inZone] = [`z${i % 3}`, Math.floor(i / 3)];
    const location = { zone, rack: `r${Math.floor(inZone / 48)}`, host: `h${inZone >> 2}` };
    const [totalBytes, freeBytes] = [DISK_CHUNKS, DISK_CHUNKS - chunks].map((n) => n * CHUNK_BYTES);
    const report = { location, totalBytes, freeBytes, writable: freeBytes > 0, agentAlive: true };
    return Nodes.codec.create({ id: idOf(i), dead: dead.includes(i), report });
  });
}

function place(roster) {
  const group = drawGroup(roster, CODE, "NODE", fraction);
  return { group, nodes: nodesOfGroup(roster, CODE, { group, failureDomain: "NODE" }) };
}

/** Fills so many disks to each of the shares in turn, and yields the state of things at each. */
function* fill(count, shares) {
  const [held, sets] = [new Array(count).fill(0), new Set()];
  let [segments, placingMs] = [0, 0];
  for (const share of shares) {
    const [segmentsBefore, msBefore] = [segments, placingMs];
    while (segments * CODE.n < share * count * DISK_CHUNKS) {
      const [roster, startMs] = [new Roster(recordsOf(held), 0, timing), performance.now()];
      const placed = range(Math.ceil((count * CHUNKS_PER_REPORT) / CODE.n)).map(() =>
        place(roster),
      );
      [segments, placingMs] = [segments + placed.length, placingMs + performance.now() - startMs];
      for (const indexes of placed.map(({ nodes }) => nodes.map(({ id }) => indexOf(id)))) {
        for (const i of indexes) held[i]++;
        sets.add(indexes.sort((a, b) => a - b).join());
      }
    }
    const fullest = Math.max(...held) / ((segments * CODE.n) / count);
    yield { sets, fullest, ms: (placingMs - msBefore) / (segments - segmentsBefore) };
  }
}

/** The share of all threes of disks that some segment has three chunks on. */
function fatalShare(sets) {
  const threes = new Set();
  for (const set of sets) {
    const nodes = set.split(",").map(Number);
    for (const a of nodes)
      for (const b of nodes.filter((node) => node > a))
        for (const c of nodes.filter((node) => node > b)) threes.add((a * NODES + b) * NODES + c);
  }
  return threes.size / ((NODES * (NODES - 1) * (NODES - 2)) / 6);
}

function* placement() {
  const shares = [0.05, 0.5, FILLED];
  const [large, few] = [NODES, 24].map((count) => [...fill(count, shares)]);
  const [ours, peer] = [large, few].map((steps) => ({ value: 1000 * steps[1].ms }));
  yield row("placing a segment among 1,008 nodes", "µs", ours, "among 24", peer);
  yield figure("the same for the first twentieth of the space", "µs", 1000 * large[0].ms);
  yield figure("the same from half full to 95%", "µs", 1000 * large[2].ms);
  for (const [i, { fullest }] of large.entries()) {
    yield figure(`fullest node against the mean, ${100 * shares[i]}% full`, "times", fullest, 1.1);
  }
  const percent = 100 * fatalShare(large[2].sets);
  yield figure("three disks lost at once lose data, 95% full", "%", percent, 2);
}

/** Segments that have a chunk on the victim. */
async function store(db, roster, victim) {
  const layout = chooseLayout(CODE, SEGMENT_BYTES);
  const own = [];
  while (own.length < 400) {
    const placed = place(roster);
    if (placed.nodes.includes(victim)) own.push(placed);
  }
  const segmentOf = ({ group, nodes }) =>
    Segments.codec.create({
      ...{ id: newId("segment"), contentId: newId("content"), bucketId: "0".repeat(16) },
      ...{ bucket: "photos", key: "2026/10/holiday/0001.mov", group, layout, indexedByGroup: true },
      seal: { root: Buffer.alloc(32) },
      chunks: nodes.map(({ id }, index) => newPlacement(index, id)),
    });
  for (let at = 0; at < LOST_CHUNKS; at += 100) {
    const segments = range(100).map((i) => segmentOf(own[(at + i) % own.length]));
    await db.transact((tx) => Promise.all(segments.map((one) => saveReviewed(tx, one, roster))));
  }
}

/** Every node's agent asks for work, and reports each job as done. */
async function heal(db, records, victimId, redisPid) {
  const [stop, settings, newcomers] = [childController(), Settings.codec.create({}), new Set()];
  let cached;
  const current = async () => {
    if (!cached || performance.now() - cached.atMs > VIEW_MS) {
      const roster = new Roster(records, 0, timing);
      cached = { roster, settings, vouchedFor: true, ages: new Map(), atMs: performance.now() };
    }
    return cached;
  };
  const log = { debug() {}, warn: console.error };
  const context = { db, views: { current, trusted: current }, timing, log, stopping: stop.signal };
  const [leasing, scan] = [new Leasing(context), scanSegments(context)];
  let left = LOST_CHUNKS;
  const agent = async ({ id: nodeId }) => {
    while (!stop.signal.aborted) {
      const answer = await leasing.leaseJobs({ nodeId, room: AGENT_ROOM }, {});
      const { jobs } = LeaseJobs.responseDeserialize(LeaseJobs.responseSerialize(answer));
      const reports = jobs.map(({ id, segment, targets }) => ({
        ...{ job: { jobId: id, segmentId: segment.id }, kind: "REPAIR", code: CODE.spec },
        stored: targets,
        traffic: { downloadedBytes: 2.5 * CHUNK_BYTES, helperReadBytes: 1, helperReads: 1 },
      }));
      await sleep(jobs.length * JOB_MS);
      while (reports.length > 0) {
        const request = FinishJobs.requestSerialize({ reports: reports.splice(0, MAX_REPORTS) });
        const { accepted } = await finishJobs(context, FinishJobs.requestDeserialize(request));
        left -= accepted.filter(Boolean).length;
        newcomers.add(nodeId);
      }
      if (left === 0) stop.abort();
    }
  };
  const recurring = async (step) => {
    while (!stop.signal.aborted) await sleep(await step());
  };
  const cpu = () => [processCpuSeconds("self"), processCpuSeconds(redisPid)];
  const before = cpu();
  await Promise.all([
    recurring(async () => scan(await current())),
    recurring(() => leasing.wakeIfQueued().then(() => VIEW_MS)),
    ...records.filter(({ dead }) => !dead).map(agent),
  ]);
  const [ms, redisMs] = cpu().map((seconds, i) => (1000 * (seconds - before[i])) / LOST_CHUNKS);
  if ((await db.counters([Counter.node(victimId, "chunks")]))[0] > 0)
    throw new Error("the node is not healed");
  return { ms, redisMs, newcomers: newcomers.size };
}

async function healing() {
  const held = new Array(NODES).fill(DISK_CHUNKS / 2);
  const whole = new Roster(recordsOf(held), 0, timing);
  const round = async (victim) =>
    withStoppable(await startRedis(), async (redis) => {
      const db = new Database(await openMetadata(redis.url));
      try {
        await db.loadCluster();
        await store(db, whole, whole.members[victim]);
        return await heal(db, recordsOf(held, [victim]), idOf(victim), redis.pid);
      } finally {
        await db.store.close();
      }
    });
  const { cost } = await alternate(ROUNDS, { cost: round });
  return [
    figure("coordinator CPU for each chunk repaired", "ms", cost.ms, 0.5),
    figure("Redis CPU for each chunk repaired", "ms", cost.redisMs),
    figure("newcomers that share a node's repair", "nodes", cost.newcomers),
  ];
}

export async function* simulation() {
  yield* placement();
  yield* await healing();
}
