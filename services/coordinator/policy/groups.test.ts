import { expect, it } from "vitest";
import { range, resolveCode } from "../../../packages/codes/index.js";
import { newId } from "../../../packages/protocol/index.js";
import { seededRandom } from "../../../test/support/random.mjs";
import { dead, plain, rosterOf, segmentOf } from "../../../test/support/rosters.js";
import { failJob } from "../api/finishing.js";
import { newPlacement } from "../state/segments.js";
import { drawGroup, nodesOfGroup } from "./groups.js";
import { Review, withReview } from "./review.js";

const SPEC = "rs:k=4,r=2";
const { fraction } = seededRandom("groups");

function idsOf(roster, group, spec = SPEC, failureDomain = "NODE") {
  return nodesOfGroup(roster, resolveCode(spec), { group, failureDomain }).map(({ id }) => id);
}

function drawSets(roster, count, spec = SPEC) {
  const draw = () => drawGroup(roster, resolveCode(spec), "NODE", fraction);
  return range(count).map(() => idsOf(roster, draw(), spec));
}

function segmentIn(roster, group, id) {
  const chunks = idsOf(roster, group).map((nodeId, index) => newPlacement(index, nodeId));
  return { ...segmentOf(SPEC), id, group, chunks };
}

const groupsWith = (roster, id) => range(1001).filter((g) => g && idsOf(roster, g).includes(id));

it("puts any number of segments on about a hundred sets for each node", () => {
  const sets = new Set(drawSets(plain(60), 20_000).map(String));
  expect(sets.size).toBe(1000);
});

it.for([
  ["larger", { freeBytes: 3000, totalBytes: 3000 }],
  ["emptier", { freeBytes: 4000, totalBytes: 4000 }, 4000],
  ["fuller", { freeBytes: 150, totalBytes: 1000 }],
])("fills %s disks at about the same time as the rest", ([, disk, usualBytes = 1000]) => {
  const usual = { freeBytes: 1000, totalBytes: usualBytes };
  const disks = range(30).map((i) => ({ ...(i < 5 ? disk : usual) }));
  const freeBytes = (some) => some.reduce((sum, each) => sum + each.freeBytes, 0);
  for (const atFirst = freeBytes(disks); freeBytes(disks) > 0.2 * atFirst; ) {
    for (const id of drawSets(rosterOf(disks), 50, "rs:k=1,r=1").flat())
      disks[id.slice(1)].freeBytes--;
  }
  const shareLeft = freeBytes(disks.slice(0, 5)) / 5 / disk.freeBytes;
  expect(shareLeft).toBeGreaterThan(0.1);
  expect(shareLeft).toBeLessThan(0.3);
});

it("keeps disks level as they fill, and keeps their sets", () => {
  const [held, sets] = [new Map(range(40).map((i) => [`n${i}`, 0])), new Set()];
  for (const _ of range(150)) {
    const disks = [...held.values()].map((used) => ({ totalBytes: 1000, freeBytes: 1000 - used }));
    for (const ids of drawSets(rosterOf(disks), 40)) {
      for (const id of ids) held.set(id, held.get(id) + 1);
      sets.add(String(ids));
    }
  }
  expect(Math.max(...held.values())).toBeLessThan(1.05 * 900);
  expect(sets.size).toBeLessThanOrEqual(667);
});

it("changes only the sets that a node joins or leaves, and those by that one node", () => {
  const [fewer, more] = [plain(60), plain(61)];
  const changes = range(1000).map((i) =>
    idsOf(more, 1 + i).filter((id) => !idsOf(fewer, 1 + i).includes(id)),
  );
  expect(new Set(changes.map(String))).toEqual(new Set(["", "n60"]));
  expect(changes.flat().length).toBeGreaterThan(70);
  expect(changes.flat().length).toBeLessThan(130);
});

it("gives a narrower code some of a wider one's nodes, and keeps to failure domains", () => {
  const roster = plain(60);
  const racks = rosterOf(range(60).map((i) => ({ rack: `r${i % 6}` })));
  for (const group of [1, 2, 3, 500]) {
    expect(idsOf(roster, group, "rs:k=10,r=4")).toEqual(
      expect.arrayContaining(idsOf(roster, group)),
    );
    const taken = idsOf(racks, group, SPEC, "RACK").map((id) => racks.get(id).domains.RACK);
    expect(new Set(taken).size).toBe(6);
  }
});

it("repairs each group on the node that its new segments get, and a dead node on many", () => {
  const [whole, degraded] = [plain(60), plain(60, dead(7))];
  const newcomers = groupsWith(whole, "n7").map((group) => {
    const [a, b] = ["a", "b"].map((id) => withReview(segmentIn(whole, group, id), degraded).work);
    const added = idsOf(degraded, group).filter((id) => !idsOf(whole, group).includes(id));
    expect([a.agentNode, b.agentNode]).toEqual([...added, ...added]);
    return a.agentNode;
  });
  expect(new Set(newcomers).size).toBeGreaterThan(35);
});

it("passes over a newcomer that has no agent, is full, is silent or has failed the job", () => {
  const [group] = groupsWith(plain(60), "n7");
  const segment = segmentIn(plain(60), group, "a");
  const queued = withReview(segment, plain(60, dead(7)));
  const first = queued.work.agentNode;
  const others = [{ agentAlive: false }, { freeBytes: 1 }, { silentMs: 4000 }].map(
    (state) =>
      withReview(segment, plain(60, { ...dead(7), [first.slice(1)]: state })).work.agentNode,
  );
  const failed = { ...queued, work: { ...queued.work, avoidNodes: [first] } };
  others.push(withReview(failed, plain(60, dead(7))).work.agentNode);
  expect(new Set(others).size).toBe(1);
  expect(others[0]).toMatch(/^n\d+$/);
  expect(others[0]).not.toBe(first);
});

it("spreads the repair of the first release's segments, which have no group", () => {
  const roster = plain(30, dead(0));
  const newcomers = range(200).map(
    (i) => withReview({ ...segmentOf(SPEC), id: `s${i}` }, roster).work.agentNode,
  );
  expect(new Set(newcomers).size).toBeGreaterThan(20);
});

it("keeps a first release's segment in its group when the cluster grows", () => {
  for (const i of range(50)) {
    const queued = withReview({ ...segmentOf(SPEC), id: `s${i}` }, plain(30, dead(0)));
    const later = withReview(queued, plain(31, dead(0)));
    expect([queued.work.agentNode, "n30"]).toContain(later.work.agentNode);
  }
});

it.for([
  ["nobody", []],
  ["another", [newId("node")]],
  ["more nodes than are remembered", range(12).map(() => newId("node"))],
])("takes a job from an agent that fails it again and again, and blames %s", ([, failedNodes]) => {
  const roster = plain(8, { ...dead(0), 6: { id: newId("node") }, 7: { id: newId("node") } });
  let segment = withReview(segmentOf(SPEC), roster);
  const agents = range(6).map(() => {
    const { agentNode } = segment.work;
    const leased = { ...segment, work: { ...segment.work, lease: { agentNode } } };
    segment = withReview(failJob(leased, "failed", { failedNodes }), roster);
    return agentNode;
  });
  const [a, b] = new Set(agents);
  expect(agents).toEqual([a, a, b, a, b, a]);
});

it("recodes onto a node that failed only if there is no other", () => {
  const segment = { ...segmentOf(SPEC), group: 1, wantedCode: "rs:k=5,r=2" };
  const targets = (count, avoidNodes) => {
    const review = new Review({ ...segment, work: { avoidNodes } }, plain(count));
    return review.nodesForRecode(review.need().layout).map(({ id }) => id);
  };
  const [failed] = targets(8, []);
  expect(targets(8, [failed])).not.toContain(failed);
  expect(targets(7, ["n0"])).toContain("n0");
});

it("gives up an even spread only for a job that keeps failing", () => {
  const hosts = [..."aabbccabc"].map((host) => ({ host }));
  const failing = (roster, segment, kind, attempts, avoidNodes) =>
    new Review({ ...segment, work: { kind, attempts, avoidNodes } }, roster);
  const degraded = rosterOf(hosts.with(4, { host: "c", dead: true }));
  const newcomer = (attempts) =>
    failing(degraded, segmentOf(SPEC), "REPAIR", attempts, ["n8"]).need().agent.id;
  expect([newcomer(3), newcomer(4)]).toEqual(["n8", expect.stringMatching(/n6|n7/)]);

  const onHostC = (attempts) => {
    const segment = { ...segmentOf("rs:k=3,r=3"), wantedCode: SPEC };
    const review = failing(rosterOf(hosts), segment, "RECODE", attempts, ["n4", "n5"]);
    const nodes = review.nodesForRecode(review.need().layout);
    return nodes.filter(({ record }) => record.report.location.host === "c").length;
  };
  expect([onHostC(3), onHostC(4)]).toEqual([2, 1]);
});
