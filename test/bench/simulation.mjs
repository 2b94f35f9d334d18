// The coordinator's own placement and repair planning on 1,000 simulated nodes, and its own
// records on a real Redis.
import { createRequire } from "node:module";
import { join } from "node:path";
import { built, ROOT } from "../support/product.mjs";
import { seededRandom } from "../support/random.mjs";
import { startRedis } from "../support/redis-servers.mjs";
import { inFlight, MiB, processCpuSeconds, row } from "./measure.mjs";
import { withCluster, withStoppable } from "./resources.mjs";

const coordinator = (file) =>
  createRequire(import.meta.url)(join(ROOT, "dist/services/coordinator", file));
const { chooseNodes } = coordinator("policy/placement.js");
const { planJob, plannedBytes } = coordinator("policy/job-plan.js");
const { Review } = coordinator("policy/review.js");
const { Roster } = coordinator("policy/roster.js");
const { timingOf } = coordinator("policy/timing.js");
const { newPlacement } = coordinator("state/segments.js");
const { Nodes, Segments } = coordinator("state/tables.js");
const { chooseLayout } = built("chunk");
const { DEFAULT_SPEC, range, resolveCode } = built("codes");

const NODES = 1000;
const SEGMENT_BYTES = 32 * MiB;
const CHUNK_BYTES = SEGMENT_BYTES / 4;
const SEGMENTS = 20_000;
const LOST_CHUNKS = 4096;
const LINK_BYTES_PER_SECOND = 1.25e9;
const REDIS_BYTES = 64 * 2 ** 30;
const SPREAD = { failureDomain: "NODE", tolerance: 2 };
const { fraction } = seededRandom("simulation");

const figure = (work, unit, value) => row(work, unit, { value }, "");

/** 25 racks of 10 hosts of 4 disks, each of which the segments would fill half. */
function rosterOf(held, deadId) {
  const capacity = (2 * 6 * SEGMENTS) / NODES;
  const records = range(NODES).map((i) => {
    const location = { rack: `r${Math.floor(i / 40)}`, host: `h${Math.floor(i / 4)}` };
    const report = {
      location,
      freeBytes: (capacity - held[i]) * CHUNK_BYTES,
      writable: true,
      agentAlive: true,
    };
    return Nodes.codec.create({ id: `${i}`, dead: `${i}` === deadId, report });
  });
  return new Roster(
    records,
    0,
    timingOf({ deadAfterMs: 600_000, gcGraceMs: 0, multipartExpiryMs: 0 }),
  );
}

function* placement(held) {
  let roster;
  const startMs = performance.now();
  for (let segment = 0; segment < SEGMENTS; segment++) {
    if (segment % 500 === 0) roster = rosterOf(held);
    for (const { id } of chooseNodes(6, [roster.members], [], SPREAD, fraction)) held[id]++;
  }
  yield figure(
    "placing one segment among 1,000 nodes",
    "ms",
    (performance.now() - startMs) / SEGMENTS,
  );
  const mean = (6 * SEGMENTS) / NODES;
  yield figure(
    `fullest node against the mean of ${mean} chunks`,
    "times",
    Math.max(...held) / mean,
  );
  yield figure("emptiest node against the mean", "times", Math.min(...held) / mean);
}

/** Agents ask in turn, and a job takes as long as its bytes need on the links that it uses. */
function* healing(held) {
  const [whole, roster] = [rosterOf(held), rosterOf(held, "0")];
  const layout = chooseLayout(resolveCode(DEFAULT_SPEC), SEGMENT_BYTES);
  const queue = range(LOST_CHUNKS).map(() => {
    const holders = [
      whole.get("0"),
      ...chooseNodes(5, [whole.members], [whole.get("0")], SPREAD, fraction),
    ];
    return Segments.codec.create({
      layout,
      seal: {},
      chunks: holders.map(({ id }, index) => newPlacement(index, id)),
    });
  });
  const [received, sent] = [new Array(NODES).fill(0), new Array(NODES).fill(0)];
  const startMs = performance.now();
  for (let turn = 0; queue.length > 0; turn++) {
    const agent = roster.members[1 + (turn % (NODES - 1))];
    for (const [position, segment] of queue.slice(0, 32).entries()) {
      const job = planJob(new Review(segment, roster), agent, fraction);
      if (!job) continue;
      received[agent.id] += plannedBytes(job);
      for (const [id, bytes] of job.sent) sent[id] += bytes;
      queue.splice(position, 1);
      break;
    }
  }
  const perTiB = 2 ** 40 / (LOST_CHUNKS * CHUNK_BYTES);
  yield figure(
    "healing a node: the busiest 10 Gbit/s link",
    "s per TiB",
    (perTiB * Math.max(...received, ...sent)) / LINK_BYTES_PER_SECOND,
  );
  yield figure(
    "healing a node: planning, on one core",
    "s per TiB",
    (perTiB * (performance.now() - startMs)) / 1000,
  );
}

/** Objects of one segment, and then objects of many: the difference tells the two costs apart. */
function metadata() {
  return startRedis().then((started) =>
    withStoppable(started, (redis) =>
      withCluster({ nodes: 6, metadata: redis.url, packing: false }, async (cluster) => {
        const client = cluster.connect({ segmentBytes: 64 << 10 });
        await client.createBucket("b");
        const used = async () => {
          await cluster.whole();
          return Number(/used_memory_dataset:(\d+)/.exec(await redis.command("INFO", "memory"))[1]);
        };
        const grow = async (count, bytes) => {
          const before = await used();
          const put = (i) => client.put("b", `photos/2026/${bytes}/${i}.jpg`, Buffer.alloc(bytes));
          const cpuBefore = processCpuSeconds(redis.pid);
          await inFlight(count, put, 32);
          const cpu = processCpuSeconds(redis.pid) - cpuBefore;
          return { bytes: ((await used()) - before) / count, cpu: cpu / count };
        };
        const [object, many] = [await grow(5000, 1), await grow(50, 100 * (64 << 10))];
        const perTiB = ((many.bytes - object.bytes) / 99) * (2 ** 40 / SEGMENT_BYTES);
        return [
          figure("Redis memory for a million small objects", "MiB", (1e6 * object.bytes) / MiB),
          figure("Redis memory for a TiB of large objects", "MiB", perTiB / MiB),
          figure(
            "a Redis of 64 GiB holds, of small objects",
            "million",
            REDIS_BYTES / object.bytes / 1e6,
          ),
          figure("a Redis of 64 GiB holds, of large objects", "PiB", REDIS_BYTES / perTiB / 1024),
          figure("one Redis core commits", "puts a second", 1 / object.cpu),
        ];
      }),
    ),
  );
}

export async function* simulation() {
  const held = new Array(NODES).fill(0);
  yield* placement(held);
  yield* healing(held);
  yield* await metadata();
}
