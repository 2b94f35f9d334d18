import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { beforeEach, expect, it } from "vitest";
import { range } from "../../../packages/codes/index.js";
import { openMetadata } from "../../../packages/metadata/index.js";
import { newId } from "../../../packages/protocol/index.js";
import { Roster } from "../policy/roster.js";
import { timingOf } from "../policy/timing.js";
import { Database } from "../state/database.js";
import { deletionId } from "../state/segments.js";
import { Deletions, Journal, Nodes } from "../state/tables.js";
import { planDeletions } from "./deletions.js";
import { findStrays } from "./inventory.js";
import { admit } from "./membership.js";

const timing = timingOf({ deadAfterMs: 10_000, gcGraceMs: 0, multipartExpiryMs: 0 });
const report = { address: "127.0.0.1:1", freeBytes: 1e12, troubles: [], instance: "new" };
let context;

beforeEach(async () => {
  const directory = mkdtempSync(join(tmpdir(), "regrow-heartbeats-"));
  const db = new Database(await openMetadata(directory));
  await db.loadCluster();
  context = { db, timing, views: { invalidate() {} } };
  return () => db.store.close().then(() => rmSync(directory, { recursive: true }));
});

it("reaches a deletion that is due behind thousands that wait", async () => {
  const { db } = context;
  const node = Nodes.codec.create({ id: newId("node"), report });
  const chunks = range(4500)
    .map(() => newId("segment"))
    .sort()
    .map((segmentId) => ({ segmentId, index: 0, placementId: newId("placement") }));
  const put = (table, id, record) => ({
    key: Buffer.from(table.prefix + id),
    value: table.codec.encode(record),
  });
  await db.replay([
    put(Journal, "", { heldThrough: 10 }),
    ...chunks.map((chunk) => {
      const beforePosition = chunk === chunks.at(-1) ? 11 : 12;
      return put(Deletions, deletionId(node.id, chunk), { chunk, beforePosition });
    }),
  ]);
  const view = { cluster: db.cluster, roster: new Roster([node], 0, timing), ages: new Map() };
  const due = [];
  do {
    const plan = await planDeletions(context, view, node, new Set());
    due.push(...plan.due);
    node.deletionsAfter = plan.after;
  } while (node.deletionsAfter);
  expect(due).toEqual([chunks.at(-1)]);
});

it("calls no chunk a stray by metadata that is older than its node has seen", async () => {
  const { db } = context;
  const node = Nodes.codec.create({ id: newId("node"), beat: 5, report });
  await db.replay([{ key: Buffer.from(Nodes.prefix + node.id), value: Nodes.codec.encode(node) }]);
  const trusted = async () => ({ cluster: db.cluster, roster: new Roster([node], 0, timing) });
  const chunks = [{ segmentId: newId("segment"), index: 0, placementId: newId("placement") }];
  const ask = (beat) =>
    findStrays(
      { db, views: { trusted } },
      { nodeId: node.id, chunks, membership: { epoch: 0, beat } },
    );
  await expect(ask(5)).resolves.toMatchObject({ chunks });
  await expect(ask(6)).rejects.toThrow(/older than what node/);
});

it("lets a node in beneath another's mount point only while that one runs elsewhere", async () => {
  const at = (mountPoint) => ({ ...report, place: { machine: "m", directory: "/d", mountPoint } });
  const mounted = Nodes.codec.create({ id: newId("node"), report: at("/d") });
  const seen = { clusterId: "", epoch: 0, beat: 0 };
  const caller = { nodeId: newId("node"), seen, journal: null, report: at("/") };
  const join = (call) =>
    admit({ ...context, connections: { call } }, new Roster([mounted], 0, timing), caller);
  await expect(join(async () => ({ nodeId: mounted.id }))).resolves.toBeUndefined();
  await expect(join(() => Promise.reject(new Error("refused")))).rejects.toThrow(
    /nothing is mounted/,
  );
});

it("does not count removed nodes towards the most that a cluster may have", async () => {
  const join = (firstDuty) => {
    const duties = [firstDuty, ...Array(3999).fill("ACTIVE")];
    const nodes = duties.map((duty) => Nodes.codec.create({ id: newId("node"), duty, report }));
    const seen = { clusterId: "", epoch: 0, beat: 0 };
    const caller = { nodeId: newId("node"), seen, journal: null, report };
    return admit(context, new Roster(nodes, 0, timing), caller);
  };
  await expect(join("ACTIVE")).rejects.toThrow(/at most 4000 nodes/);
  await expect(join("REMOVED")).resolves.toBeUndefined();
});
