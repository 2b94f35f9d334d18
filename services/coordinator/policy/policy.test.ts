import { describe, expect, it } from "vitest";
import { range, resolveCode } from "../../../packages/codes/index.js";
import { seededRandom } from "../../../test/support/random.mjs";
import { dead, MiB, plain, rosterOf, segmentOf } from "../../../test/support/rosters.js";
import { nextKeepers } from "../journal/keepers.js";
import { newPlacement } from "../state/segments.js";
import { Settings } from "../state/tables.js";
import { planJob, plannedBytes } from "./job-plan.js";
import { holdersOfOtherHistories, leavesNothingOut } from "./other-histories.js";
import { charge, compete } from "./pace.js";
import { chooseNodes } from "./placement.js";
import { Review, withReview } from "./review.js";
import { fateOf } from "./superseded.js";
import { Watch } from "./watch.js";

function jobFor(spec, roster) {
  return planJob(new Review(withReview(segmentOf(spec), roster), roster));
}

describe("placement", () => {
  const { pick } = seededRandom("placement");
  const place = (roster, n, tolerance, failureDomain = "NODE") =>
    chooseNodes(n, [roster.members], [], { failureDomain, tolerance }, pick);

  it("shares a host rather than make a zone's loss fatal", () => {
    const disks = (zone, hosts, each) =>
      range(hosts * each).map((i) => ({ zone, host: `h${i % hosts}` }));
    const roster = rosterOf([...disks("a", 1, 4), ...disks("b", 1, 4), ...disks("c", 10, 1)]);
    for (const _ of range(50))
      expect(
        place(roster, 6, 2)
          .map(({ domains }) => domains.ZONE)
          .sort()
          .join(""),
      ).toBe("aabbcc");
  });

  it("gives nodes that fail together neighbouring chunks", () => {
    const roster = rosterOf(range(12).map((i) => ({ rack: `r${i % 4}` })));
    for (const _ of range(50)) {
      const racks = place(roster, 8, 3).map(({ domains }) => domains.RACK);
      expect(range(4).every((i) => racks[2 * i] === racks[2 * i + 1])).toBe(true);
    }
  });

  it("stops short rather than double up in a strict domain", () => {
    expect(
      place(rosterOf(range(9).map((i) => ({ rack: `r${i % 3}` }))), 6, 2, "RACK"),
    ).toHaveLength(3);
  });
});

describe("review", () => {
  const workOf = (spec, roster) => withReview(segmentOf(spec), roster).work;

  it("ranks a repair by the losses that the segment would still survive", () => {
    const priorities = [dead(0), dead(0, 1), dead(0, 1, 2)].map(
      (changes) => workOf("rs:k=3,r=3", plain(9, changes)).priority,
    );
    expect(priorities).toEqual([2, 1, 0]);
    expect(workOf("rs:k=3,r=3", plain(9, dead(0, 1, 2, 3)))).toMatchObject({
      state: "UNRECOVERABLE",
      reason: expect.stringMatching(/n0, n1, n2, n3/),
    });
  });

  it("follows the loss pattern, and not the count, for a code that is not MDS", () => {
    // P, Q and the even data chunks are one fatal set; four neighbours never are.
    expect(workOf("rc-code:k=4", plain(12, dead(0, 2, 4, 7))).state).toBe("UNRECOVERABLE");
    expect(workOf("rc-code:k=4", plain(12, dead(2, 3, 4, 5)))).toMatchObject({
      state: "QUEUED",
      priority: 0,
    });
  });

  it("leaves a suspect node alone, and blocks when no node can take the chunk", () => {
    expect(workOf("rs:k=4,r=2", plain(8, { 0: { silentMs: 9000 } }))).toBeNull();
    expect(workOf("rs:k=4,r=2", plain(7, { ...dead(0), 6: { freeBytes: 10 } }))).toMatchObject({
      state: "BLOCKED",
      reason: expect.stringMatching(/n6 is full/),
    });
  });
});

describe("a job's plan", () => {
  const perByteLost = (spec, job) =>
    plannedBytes(job) / job.targets.length / ((4 * MiB) / resolveCode(spec).k);

  it("takes the largest d that the healthy helpers allow", () => {
    const spec = "pm-msr-adaptive:n=7,k=3,delta=2";
    expect(perByteLost(spec, jobFor(spec, plain(8, dead(0))))).toBeCloseTo(1.5, 2);
    expect(
      perByteLost(spec, jobFor(spec, plain(8, { ...dead(0), 1: { silentMs: 4000 } }))),
    ).toBeCloseTo(2, 2);
  });

  it("rebuilds chunks together only when that costs less, forwarding included", () => {
    expect(jobFor("pm-mbr:n=6,k=3,d=4", plain(8, dead(0, 1)))).toMatchObject({
      fallback: false,
      targets: [{ index: 0 }],
    });
    expect(jobFor("zigzag:k=4,r=2", plain(8, dead(0, 1)))).toMatchObject({
      fallback: true,
      targets: [{ index: 0 }, { index: 1 }],
    });
    const joint = jobFor("zigzag:k=4,r=3", plain(9, dead(0, 1)));
    expect([joint.fallback, perByteLost("zigzag:k=4,r=3", joint)]).toEqual([
      false,
      expect.closeTo((90 + 27) / 54, 2),
    ]);
  });

  it("waits a moment for a silent helper, rather than decode", () => {
    const jobAt = (silentMs) => jobFor("zigzag:k=4,r=2", plain(8, { ...dead(0), 1: { silentMs } }));
    expect([jobAt(4000), jobAt(6500)?.fallback]).toEqual([undefined, true]);
  });

  it("waits for a helper that is about to be declared dead", () => {
    expect(
      jobFor("zigzag:k=4,r=2", plain(8, { ...dead(0), 1: { silentMs: 9000 } })),
    ).toBeUndefined();
  });
});

describe("bandwidth limits", () => {
  const job = jobFor("rs:k=4,r=2", plain(7, dead(0)));
  function grantedIn(seconds, limits, agentOf) {
    let [pace, granted] = [undefined, 0];
    for (let ms = 0; ms < seconds * 1000; ms += 50) {
      const next = charge(
        pace,
        { ...job, agent: { id: agentOf(granted) } },
        Settings.codec.create(limits),
        ms,
      );
      if (next) [pace, granted] = [next, granted + 1];
    }
    return granted;
  }

  it("hold the cluster, a newcomer and a helper to their rates", () => {
    // A job downloads 4 MiB, a quarter from each helper.
    expect(grantedIn(100, { clusterBytesPerSecond: 2 * MiB }, (i) => `a${i}`)).toBe(51);
    expect(grantedIn(100, { nodeBytesPerSecond: MiB }, () => "a")).toBe(26);
    expect(grantedIn(100, { nodeBytesPerSecond: MiB }, (i) => `a${i}`)).toBe(101);
  });

  it("set jobs against each other only where they share a limit", () => {
    const elsewhere = { sent: new Map([["far", MiB]]), forwarded: new Map() };
    const against = (other, agentId, limit) =>
      compete(
        Settings.codec.create({ [limit]: 1 }),
        { ...job, agent: { id: "a" } },
        { ...other, agent: { id: agentId } },
      );
    expect([
      against(elsewhere, "b", "clusterBytesPerSecond"),
      against(elsewhere, "b", "nodeBytesPerSecond"),
      against(elsewhere, "n1", "nodeBytesPerSecond"),
      against(job, "b", "nodeBytesPerSecond"),
    ]).toEqual([true, false, true, true]);
  });
});

it("counts a node's silence only while the coordinator could hear, and adds that up over breaks", () => {
  const watch = new Watch();
  for (const second of [0, 1, 2, 3, 4, 100, 101, 102]) watch.mark(1000 * second);
  expect([1000, 5000, 7000].map((ms) => watch.since(ms))).toEqual([101_000, 1000, -Infinity]);
  expect(watch.steadyMs).toBe(2000);
});

it("moves the metadata's keepers apart, one at a time, and only while the others are current", () => {
  const roster = rosterOf(range(15).map((i) => ({ host: `h${Math.floor(i / 3)}` })));
  const next = (keepers, current) =>
    nextKeepers(
      { keepers, tolerance: 2 },
      roster,
      { isCurrent: () => current, isFailing: () => false },
      () => 0,
    );
  let keepers = ["n0", "n1", "n2", "n3", "n4"];
  expect(next(keepers, false)).toEqual(keepers);
  for (const hosts of [3, 4, 5, 5]) {
    const before = keepers;
    keepers = next(before, true);
    expect(keepers.filter((id) => before.includes(id)).length).toBeGreaterThanOrEqual(4);
    expect(new Set(keepers.map((id) => Math.floor(id.slice(1) / 3))).size).toBe(hosts);
  }
  expect(next(keepers, true)).toEqual(keepers);
});

it("keeps five copies of the metadata where the first release kept three", () => {
  const standing = { isCurrent: () => true, isFailing: () => false };
  const record = { keepers: ["n0", "n1", "n2"], tolerance: 1 };
  expect(nextKeepers(record, plain(10), standing, () => 0)).toHaveLength(5);
});

it("keeps a replaced chunk until the node with its replacement has looked for that", () => {
  const segment = segmentOf("rs:k=2,r=1");
  const order = { placement: newPlacement(0, "n3"), root: segment.seal.root };
  const roster = plain(4);
  expect(fateOf(order, segment, roster)).toBe("delete");
  roster.get("n0").record.report.auditing = true;
  expect(fateOf(order, segment, roster)).toBe("wait");
  expect(fateOf(order, segment, plain(4, dead(0)))).toBe("take back");
});

it("awaits a keeper that a recovery passed over until it is cleared in the new epoch", () => {
  const roster = plain(2);
  const { record } = roster.get("n0");
  const awaited = () =>
    holdersOfOtherHistories({ epoch: 2, passedOver: ["n0"] }, roster).map(({ id }) => id);
  [record.beat, record.clearedEpoch] = [1000, 1];
  expect(awaited()).toEqual(["n0"]);
  record.clearedEpoch = 2;
  expect(awaited()).toEqual([]);
  record.report.troubles = [{ kind: "KEPT_COPY" }];
  expect(awaited()).toEqual(["n0"]);
  record.duty = "REMOVED";
  expect(awaited()).toEqual([]);
});

it("clears a keeper only by a journal that has been read, and that the recovery adopted in full", () => {
  const mark = (epoch, position, lineage) => ({ clusterId: "c", epoch, position, lineage });
  const first = [{ id: "a", after: 0 }];
  const head = mark(1, 20, [...first, { id: "b", after: 10 }]);
  const clears = (journal, journalUnread = false) =>
    leavesNothingOut(head, { journal, journalUnread });
  expect([clears(mark(0, 10, first)), clears(mark(0, 11, first))]).toEqual([true, false]);
  expect([clears(null), clears(null, true)]).toEqual([true, false]);
  const fork = mark(1, 15, [...first, { id: "elsewhere", after: 10 }]);
  expect([clears(head), clears(fork)]).toEqual([true, false]);
});
