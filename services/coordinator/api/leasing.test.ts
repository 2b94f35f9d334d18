import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { beforeEach, expect, it, vi } from "vitest";
import { chooseLayout } from "../../../packages/chunk/index.js";
import { range, resolveCode } from "../../../packages/codes/index.js";
import { openMetadata } from "../../../packages/metadata/index.js";
import { messageCodec, newId } from "../../../packages/protocol/index.js";
import { Roster } from "../policy/roster.js";
import { timingOf } from "../policy/timing.js";
import { Database } from "../state/database.js";
import { newPlacement, reviewSegments, saveReviewed } from "../state/segments.js";
import { Nodes, Segments, Settings } from "../state/tables.js";
import { finishJobs } from "./finishing.js";
import { Leasing } from "./leasing.js";

const timing = timingOf({ deadAfterMs: 10_000, gcGraceMs: 0, multipartExpiryMs: 0 });
const nodes = range(5).map(() => newId("node"));
const report = { freeBytes: 1e12, writable: true, agentAlive: true };
const roster = new Roster(
  nodes.map((id, i) => Nodes.codec.create({ id, dead: i < 2, report })),
  0,
  timing,
);
// Nodes 0 and 1 are dead. Only node 4 can take a chunk of the first, and only node 2 of the second.
const endangered = { id: newId("segment"), code: "rs:k=2,r=2", holders: [0, 1, 2, 3] };
const safer = { id: newId("segment"), code: "rs:k=1,r=2", holders: [0, 3, 4] };
let db;

beforeEach(async () => {
  // No agent's request grows old, however slow the disk.
  vi.spyOn(performance, "now").mockReturnValue(1);
  const directory = mkdtempSync(join(tmpdir(), "regrow-leasing-"));
  db = new Database(await openMetadata(directory));
  await db.loadCluster();
  for (const { id, code, holders } of [endangered, safer]) {
    const layout = chooseLayout(resolveCode(code), 1 << 20);
    const chunks = holders.map((node, index) => newPlacement(index, nodes[node]));
    const segment = Segments.codec.create({ id, layout, seal: {}, chunks });
    await db.transact((tx) => saveReviewed(tx, segment, roster));
  }
  return () => db.store.close().then(() => rmSync(directory, { recursive: true }));
});

/** The agents of these nodes ask at once, and are served in this order. */
async function firstLeased(agents, limits) {
  const stop = new AbortController();
  const view = { roster, settings: Settings.codec.create(limits), vouchedFor: true };
  const views = { current: async () => view };
  const leasing = new Leasing({ db, views, timing, stopping: stop.signal });
  const calls = agents.map((node) => leasing.leaseJobs({ nodeId: nodes[node], room: 8 }, stop));
  const { jobs } = await Promise.race(calls);
  stop.abort();
  await Promise.all(calls);
  return jobs.map(({ segment }) => segment.id);
}

it.for([
  ["a cluster's limit goes to the endangered segment", [2, 4], "cluster", endangered],
  ["a shared helper's limit does too", [2, 4], "node", endangered],
  ["an endangered segment whose agent does not ask holds nothing up", [2], "cluster", safer],
  ["without a limit, no agent waits for another", [2, 4], undefined, safer],
])("%s", async ([, agents, limit, expected]) => {
  const limits = limit ? { [`${limit}BytesPerSecond`]: 1 } : {};
  expect(await firstLeased(agents, limits)).toEqual([expected.id]);
});

it("does not wait for an endangered segment whose repair keeps failing", async () => {
  await db.transact(async (tx) => {
    const segment = await tx.get(Segments, endangered.id);
    tx.put(Segments, endangered.id, { ...segment, work: { ...segment.work, attempts: 2 } });
  });
  expect(await firstLeased([2, 4], { clusterBytesPerSecond: 1 })).toEqual([safer.id]);
});

it("keeps no node's own queue while a coordinator of the first release may run", async () => {
  const queues = () => db.ids("Q/", { limit: 10 });
  const review = () => db.transact((tx) => reviewSegments(tx, [endangered.id, safer.id], roster));
  expect(await queues()).toHaveLength(2);
  await db.transact(async (tx) => {
    for (const { id } of [endangered, safer]) {
      const segment = await tx.get(Segments, id);
      tx.put(Segments, id, { ...segment, work: { ...segment.work, agentNode: "" } });
    }
  });
  await db.replaceCluster({ ...db.cluster, format: 1 });
  await review();
  expect(await queues()).toEqual([]);
  expect(await firstLeased([2], {})).toEqual([safer.id]);
  await db.replaceCluster({ ...db.cluster, format: 2 });
  await review();
  expect(await firstLeased([4], {})).toEqual([endangered.id]);
});

it("commits the jobs of one call that still have their leases, and refuses the others", async () => {
  const view = { roster, settings: Settings.codec.create({}), vouchedFor: true };
  const views = { current: async () => view, trusted: async () => view };
  const context = {
    db,
    views,
    timing,
    log: { debug() {} },
    stopping: new AbortController().signal,
  };
  const leasing = new Leasing(context);
  const reportOf = async (node) => {
    const { jobs } = await leasing.leaseJobs({ nodeId: nodes[node], room: 8 }, {});
    const [{ id, segment, targets }] = jobs;
    const job = { jobId: id, segmentId: segment.id };
    return { job, stored: targets, code: segment.layout.code };
  };
  const [stale, good] = [await reportOf(4), await reportOf(2)];
  stale.job.jobId = newId("job");
  const request = messageCodec("FinishJobsRequest").create({ reports: [stale, good, good] });
  expect(await finishJobs(context, request)).toEqual({ accepted: [false, true, true] });
  const holders = async ({ id }) => (await db.get(Segments, id)).chunks.map((c) => c.nodeId);
  expect(await holders(endangered)).toEqual(nodes.slice(0, 4));
  expect(await holders(safer)).toEqual(nodes.slice(2));
  expect(await db.counters(["#r/rs/completed", "#r/rs/failures"])).toEqual([1, 1]);
});
