import { describe, expect, it } from "vitest";
import { combinations, range, resolveCode } from "../../../packages/codes/index.js";
import { seededRandom } from "../../../test/support/random.mjs";
import { dead, plain, rosterOf, segmentOf } from "../../../test/support/rosters.js";
import { newPlacement } from "../state/segments.js";
import { arrange, exposureOf, fitsDomains } from "./arrangement.js";
import { crossingBytes, planJob, plannedBytes } from "./job-plan.js";
import { chooseNodes } from "./placement.js";
import { Review, withReview } from "./review.js";

const LRC = "lrc:k=12,l=2,g=2";
const code = resolveCode(LRC);

describe("a locally repairable code", () => {
  it("is repaired after any three losses and 1,568 of the sets of four, and else unrecoverable", () => {
    const segment = segmentOf(LRC);
    const tally = (size) => {
      const counts = {};
      for (const lost of combinations(range(16), size)) {
        const { margin, work } = withReview(segment, plain(17, dead(...lost)));
        counts[`${work.state} ${margin}`] = (counts[`${work.state} ${margin}`] ?? 0) + 1;
      }
      return counts;
    };
    const three = tally(3);
    expect(Object.keys(three).sort()).toEqual(["QUEUED 0", "QUEUED 1"]);
    expect(tally(4)).toEqual({ "QUEUED 0": 1568, "UNRECOVERABLE -1": 252 });
  });

  it("is helped by the lost chunk's own group, also with a node of the other group away", () => {
    const roster = plain(17, { ...dead(0), 7: { silentMs: 6500 } });
    const job = planJob(new Review(segmentOf(LRC), roster));
    expect(job).toMatchObject({ helpers: [1, 2, 3, 4, 5, 12], fallback: false });
  });

  const zones = (count, each) => range(count * each).map((i) => ({ zone: `z${i % count}` }));
  const { pick, shuffle } = seededRandom("zones");
  const draw = (roster) =>
    chooseNodes(16, [roster.members], [], { failureDomain: "NODE", tolerance: 3 }, pick);
  const placed = (nodes) => ({
    ...segmentOf(LRC),
    chunks: nodes.map(({ id }, index) => newPlacement(index, id)),
  });

  it("is arranged to survive the loss of any of four zones, which neighbours would not", () => {
    const roster = rosterOf(zones(4, 6));
    const nodes = draw(roster);
    expect(new Review(placed(nodes), roster).crowded).toBe(true);
    const segment = placed(arrange(code, nodes));
    expect(new Review(segment, roster).crowded).toBe(false);
    for (const zone of range(4)) {
      const without = rosterOf(zones(4, 6).map((node, i) => ({ ...node, dead: i % 4 === zone })));
      expect(new Review(segment, without).margin).toBe(0);
    }
    expect([3, 4, 5, 6].map((count) => fitsDomains(code, count))).toEqual([
      false,
      true,
      true,
      true,
    ]);
    expect([2, 3].map((count) => fitsDomains(resolveCode("rs:k=4,r=2"), count))).toEqual([
      false,
      true,
    ]);
  });

  it("is reported when a zone's loss is fatal, also where no one swap would mend that", () => {
    const spec = "lrc:k=12,l=3,g=2";
    const roster = rosterOf([..."20023033131122110"].map((zone) => ({ zone })));
    const review = new Review(segmentOf(spec), roster);
    expect(exposureOf(review.code, roster.members)).toBeGreaterThan(0);
    expect(review.crowded).toBe(true);
    expect(exposureOf(review.code, arrange(review.code, roster.members))).toBe(0);
  });

  it("is not rebuilt into a zone whose chunks must not be lost with it", () => {
    // Chunk 0 was alone in its zone. Each of five others has three chunks and a free node.
    const labels = ["lost", ...range(15).map((i) => `z${Math.floor(i / 3)}`)];
    const nodes = [...labels, ...range(5).map((i) => `z${i}`)].map((zone) => ({ zone }));
    const roster = rosterOf(nodes.with(0, { zone: "lost", dead: true }));
    const newcomers = range(100).map((i) =>
      new Review({ ...segmentOf(LRC), group: 1 + i }, roster).newcomerFor(0),
    );
    const chosen = [...new Set(newcomers.map(({ domains }) => domains.ZONE))].sort();
    // The first has three of its group's data, and the last its parity and both global ones.
    expect(chosen).toEqual(["z1", "z2", "z3", "z4"]);
  });

  it("is moved until it survives each zone's loss, from any placement in three or four", () => {
    const hosts = zones(4, 6).map((node, i) => ({ ...node, host: `h${i % 12}` }));
    const roster = rosterOf(hosts);
    for (const round of range(30)) {
      const members = roster.members.filter(({ domains }) => round % 2 || domains.ZONE !== "z3");
      const nodes = round % 3 ? shuffle(draw({ members })) : draw({ members });
      const needOf = () => new Review({ ...placed(nodes), group: 1 + round }, roster).need();
      for (let moves = 0; needOf(); moves++) {
        expect(moves).toBeLessThan(20);
        const { indexes, agent } = needOf();
        const before = exposureOf(code, nodes);
        nodes[indexes[0]] = agent;
        expect(exposureOf(code, nodes)).toBeLessThanOrEqual(before);
      }
      expect([exposureOf(code, nodes), new Review(placed(nodes), roster).crowded]).toEqual([
        0,
        false,
      ]);
    }
  });
});

describe("a repair's helpers", () => {
  /** Chunk 0 is lost. The newcomer is in rack a/1, and `places` has those of the other chunks. */
  function repair(spec, places, away = []) {
    const nodes = ["a/1", ...places.split(" "), "a/1"].map((place, i) => {
      const [zone, rack] = place.split("/");
      return { zone, rack, dead: i === 0, silentMs: away.includes(i) ? 6500 : 0 };
    });
    const roster = rosterOf(nodes);
    const review = new Review(segmentOf(spec), roster);
    const job = planJob(review);
    const { crossRackBytes, crossZoneBytes } = crossingBytes(job, roster);
    const perByte = [plannedBytes(job), crossRackBytes, crossZoneBytes].map((bytes) =>
      Number((bytes / review.geometry.chunkBytes(0)).toFixed(2)),
    );
    return { helpers: job.helpers, perByte, fallback: job.fallback };
  }

  it("are in the newcomer's rack, and then its zone, where the code leaves a choice", () => {
    expect(repair("rs:k=3,r=3", "b/1 b/1 a/2 b/2 a/1")).toMatchObject({
      helpers: [1, 3, 5],
      perByte: [3, 2, 1],
    });
    expect(repair("pm-msr:n=6,k=3,d=4", "b/1 b/1 a/2 a/2 a/1")).toMatchObject({
      helpers: [1, 3, 4, 5],
      perByte: [2, 1.5, 0.5],
    });
  });

  it("are not nearer at the price of a larger download", () => {
    expect(repair("zigzag:k=4,r=2", "b/1 a/1 a/1 a/1 a/1").perByte).toEqual([2.5, 0.5, 0.5]);
  });

  it("do without one that is away, under Clay with d below n-1", () => {
    const places = "a/1 a/1 a/1 a/1 a/1 a/1 a/1 a/1";
    expect(repair("clay:k=6,r=3,d=7", places, [5])).toMatchObject({
      perByte: [3.5, 0, 0],
      fallback: false,
    });
    expect(repair("clay:k=6,r=3", places, [5])).toMatchObject({
      perByte: [6, 0, 0],
      fallback: true,
    });
  });
});
