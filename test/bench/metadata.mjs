// What the metadata costs: its size in Redis, its commits, and millions of objects in PostgreSQL.
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import {
  coordinator,
  fakeCommit,
  keyAt,
  loadObjects,
  OBJECTS_PER_PACK,
  withContext,
} from "../support/chunkless.mjs";
import { untilHeld } from "../support/journal.mjs";
import { startPostgres } from "../support/postgres-servers.mjs";
import { built, eventually } from "../support/product.mjs";
import { startRedis } from "../support/redis-servers.mjs";
import {
  alternate,
  inFlight,
  MiB,
  median,
  peakResidentMiB,
  readThrough,
  row,
  timed,
} from "./measure.mjs";
import { withCluster, withStoppable } from "./resources.mjs";

const { ObjectsService } = built("rpc");
const { newId } = built("protocol");
const { scanSegments } = coordinator("background/scan.js");
const { Roster } = coordinator("policy/roster.js");
const { Counter, Index, Logs, Ranges, Split } = coordinator("state/tables.js");

const BUCKET = "bench";
const ROUNDS = 3;
const WRITERS = 64;
const COMMIT_MS = { warming: 4000, timed: 8000 };
const FEW = 100_000;
const LONG = { timeoutMs: 1_200_000, everyMs: 500 };
const SEGMENT_BYTES = 32 * MiB;
/** As the manual advises. */
const POSTGRES = { config: ["shared_buffers = 1GB", "max_wal_size = 4GB"] };

const figure = (work, unit, value, most) =>
  row(work, unit, { value }, "", undefined, most && { most, absolute: true });

async function withServer(start, options, work) {
  return withStoppable(await start(), (server) =>
    withCluster({ nodes: 7, metadata: server.url, ...options }, async (cluster) => {
      await cluster.client.createBucket(BUCKET);
      return work(cluster, server);
    }),
  );
}

const withPostgres = (options, work) => withServer(() => startPostgres(POSTGRES), options, work);

/** Real puts. The memory is read once packing is over, and the records of what it replaced are gone. */
export async function* records() {
  yield* await withServer(startRedis, { flags: { "gc-grace": "1s" } }, async (cluster, redis) => {
    const used = async () => {
      await cluster.admin.compact(BUCKET);
      const isTidy = ({ db }) => eventually(() => db.isEmpty(Index.tombstones), LONG);
      await withContext(redis.url, isTidy);
      await cluster.whole();
      return Number(/used_memory:(\d+)/.exec(await redis.command("INFO", "memory"))[1]);
    };
    let [before, next] = [await used(), 0];
    const grow = async (count, bytes, options) => {
      const client = cluster.connect({ segmentBytes: 64 << 10 });
      const put = () => client.put(BUCKET, keyAt(next++), Buffer.alloc(bytes), options);
      await inFlight(count, put, bytes > MiB ? 4 : 256);
      const earlier = before;
      before = await used();
      return (before - earlier) / count;
    };
    const small = await grow(100_000, 100);
    const segment = (await grow(20, 100 * (64 << 10))) / 100;
    return [
      figure("Redis memory for a small object with a key of 25 bytes", "B", small, 450),
      figure("Redis memory for a segment of a large object", "B", segment),
      figure("which is, for a TiB", "MiB", (segment * 2 ** 40) / SEGMENT_BYTES / MiB),
    ];
  });
}

/** Commits a second. Each call of `commit` makes two. */
async function rateOf(commit) {
  let [count, running] = [0, true];
  const writers = Array.from({ length: WRITERS }, async (_, writer) => {
    while (running) {
      await commit(writer);
      count += 2;
    }
  });
  await Promise.race([sleep(COMMIT_MS.warming), ...writers]);
  const before = count;
  const { seconds } = await timed([], () => sleep(COMMIT_MS.timed));
  const value = (count - before) / seconds;
  running = false;
  await Promise.all(writers);
  return { value };
}

/** A put's two calls to a coordinator, and no chunk. */
function commitsThrough(cluster) {
  const sessions = cluster.coordinators.map(
    ({ address }) => cluster.connect({ endpoint: address }).session,
  );
  return rateOf(async (writer) => {
    const [session, segmentId] = [sessions[writer % 2], newId("segment")];
    const named = {
      bucket: BUCKET,
      key: newId("content").slice(0, 25),
      contentId: newId("content"),
    };
    const place = { ...named, segmentId, dataBytes: 4 * MiB };
    const { chunks } = await session.call(ObjectsService.PlaceSegment, place, {});
    const sealed = fakeCommit(chunks.map(({ placementId }) => placementId));
    const lastSegment = { bucket: BUCKET, segmentId, ...sealed };
    await session.call(ObjectsService.CommitObject, { ...named, size: 4 * MiB, lastSegment }, {});
  });
}

export async function* commits() {
  const options = { coordinators: 2 };
  const { postgres, redis } = await alternate(ROUNDS, {
    postgres: () => withPostgres(options, commitsThrough),
    redis: () => withServer(startRedis, options, commitsThrough),
  });
  const work = `commits on PostgreSQL, ${WRITERS} writers and two coordinators`;
  yield row(work, "a second", postgres, "Redis", redis, { least: 0.7 });
}

/** Resolves once every range has its checkpoint, and no piece has been written for a while. */
async function fill(cluster, count) {
  await loadObjects(cluster.metadata, BUCKET, 0, count);
  await withContext(cluster.metadata, async ({ db }) => {
    let revision;
    const isSettled = async () => {
      const [split, earlier] = [await db.get(Split), revision];
      revision = split?.revision;
      return revision === earlier && (!split || split.complete);
    };
    await eventually(isSettled, { ...LONG, everyMs: 6000 });
  });
}

async function medianMs(count, work) {
  const times = [];
  for (let i = 0; i < count; i++) times.push(1000 * (await timed([], () => work(i))).seconds);
  return median(times);
}

/** New objects go between the loaded ones, all over the keys. */
function requestsOn(cluster, count) {
  const { client, admin } = cluster;
  const anywhere = () => keyAt(Math.floor(Math.random() * count));
  const list = (request) =>
    client.session.call(ObjectsService.ListObjects, { bucket: BUCKET, ...request }, {});
  return async () => {
    const keys = Array.from({ length: 100 }, () => `${anywhere()}.new`);
    return {
      put: await medianMs(keys.length, (i) => client.put(BUCKET, keys[i], Buffer.alloc(4096))),
      get: await medianMs(keys.length, (i) => readThrough(client, BUCKET, keys[i], 4096)),
      page: await medianMs(30, () => list({ startAfter: anywhere() })),
      folders: await medianMs(9, () => list({ prefix: "photos/", delimiter: "/", limit: 50 })),
      status: await medianMs(30, () => admin.status()),
    };
  };
}

/** The leader's own scan, in this process, until every chunk of a node that it takes for dead is queued. */
async function planningMs(cluster) {
  const victim = cluster.nodes[0].id;
  await cluster.coordinators[0].kill();
  return withContext(cluster.metadata, async ({ db, views, timing }) => {
    const nodes = (await views.fresh()).roster.members.map(({ record }) => ({
      ...record,
      lastSeenMs: 0,
      dead: record.id === victim,
    }));
    const [scan, roster] = [scanSegments({ db }), new Roster(nodes, 0, timing)];
    const [lost] = await db.counters([Counter.node(victim, "chunks")]);
    const isQueued = async () => (await db.counters([Counter.work("REPAIR")]))[0] >= 0.99 * lost;
    const { seconds } = await timed([], async () => {
      while (!(await isQueued())) await scan({ roster });
    });
    return (1000 * seconds) / lost;
  });
}

async function footprint(cluster, server, count) {
  const journals = cluster.nodes.map(({ dir }) =>
    statSync(join(dir, "journal"), { throwIfNoEntry: false }),
  );
  const [{ bytes }] = await server.sql("SELECT pg_database_size('postgres') AS bytes");
  const pieces = await withContext(cluster.metadata, async ({ db }) =>
    [...(await db.all(Ranges)), ...(await db.all(Logs))].map(({ piece }) => piece.bytes),
  );
  const peak = (services) => Math.max(...services.map(({ pid }) => peakResidentMiB(pid)));
  const resident = ({ pid }) =>
    Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;
  return [
    figure("a coordinator's resident memory", "MiB", resident(cluster.coordinators[0]), 300),
    figure("its peak, while the objects were loaded", "MiB", peak(cluster.coordinators), 300),
    figure("any keeper's peak", "MiB", peak(cluster.nodes), 300),
    figure(
      "the largest keeper's copy",
      "MiB",
      Math.max(...journals.map((it) => it?.size ?? 0)) / MiB,
    ),
    figure("PostgreSQL's files for each object", "B", Number(bytes) / count),
    figure(
      "the journal's pieces for each object, before coding",
      "B",
      pieces.reduce((a, b) => a + b, 0) / count,
    ),
  ];
}

/** BENCH_SCALE multiplies the larger number of objects. */
function scaled(count) {
  const scale = Number(process.env.BENCH_SCALE ?? 1);
  if (!(scale >= 0.01 && scale <= 100)) throw new Error("BENCH_SCALE must be from 0.01 to 100");
  return OBJECTS_PER_PACK * Math.ceil((scale * count) / OBJECTS_PER_PACK);
}

export async function* millions() {
  const [count, options] = [scaled(10_000_000), { flags: { "pack-after": "1h" } }];
  const compare = async (large, small, server) => {
    await fill(small, FEW);
    await fill(large, count);
    const { many, few } = await alternate(5, {
      many: requestsOn(large, count),
      few: requestsOn(small, FEW),
    });
    const sizes = await footprint(large, server, count);
    // The first run also warms this process up.
    [many.plan, few.plan] = [await planningMs(large), await planningMs(small)];
    const names = {
      ...{ put: "a put of 4 KiB", get: "a get of it", page: "a listing page of 1,000" },
      ...{
        folders: "a listing of 50 folders",
        status: "status",
        plan: "planning a repair, for each chunk",
      },
    };
    const rows = Object.entries(names).map(([name, work]) =>
      row(
        `${work}, among ${count}`,
        "ms",
        { value: many[name] },
        `among ${FEW}`,
        { value: few[name] },
        { most: 1.5 },
      ),
    );
    return [...rows, ...sizes];
  };
  yield* await withPostgres(options, (large, server) =>
    withPostgres(options, (small) => compare(large, small, server)),
  );
}

/** Loses the tables, and recovers them with a new coordinator. */
async function recoverAll(cluster, server, count) {
  const [own] = cluster.coordinators;
  await own.kill();
  await server.sql("DROP TABLE regrow_entries, regrow_deferred, regrow_writers, regrow_state");
  await own.start();
  await eventually(
    async () => (await cluster.admin.status()).visitors.length === cluster.nodes.length,
  );
  const { seconds } = await timed([], () => cluster.admin.recover(false));
  const peak = peakResidentMiB(own.pid);
  const [{ found }] = await server.sql(
    "SELECT count(*) AS found FROM regrow_entries WHERE key >= 'o/' AND key < 'o0'",
  );
  if (Number(found) !== count) throw new Error(`${found} objects of ${count} were recovered`);
  // The nodes now look for the chunks, find none, and say so. The next run must not share the cores with that.
  const endedAtMs = Date.now();
  const isQuiet = ({ report }) => !report.auditing && report.timeMs > endedAtMs + 8000;
  await eventually(async () => (await cluster.admin.status()).nodes.every(isQuiet), LONG);
  await untilHeld(cluster.metadata);
  return { seconds, peak };
}

export async function* recovery() {
  const count = scaled(1_000_000);
  const withLoaded = (objects, work) =>
    withPostgres({}, async (cluster, server) => {
      await fill(cluster, objects);
      return work(() => recoverAll(cluster, server, objects));
    });
  const { many, few } = await withLoaded(count, (many) =>
    withLoaded(count / 10, (few) => alternate(ROUNDS, { many, few })),
  );
  const compared = (work, unit, name, most) =>
    row(work, unit, { value: many[name] }, `${count / 10} objects`, { value: few[name] }, { most });
  yield compared(`recover ${count} objects into PostgreSQL`, "s", "seconds", 12);
  yield compared("the coordinator's peak memory", "MiB", "peak", 1.25);
}
