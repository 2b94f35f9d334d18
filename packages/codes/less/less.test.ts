import { describe, expect, it } from "vitest";
import { describeContract } from "../../../test/support/contract.js";
import { seededBytes } from "../../../test/support/random.mjs";
import { encodeStripe, runPlan } from "../../../test/support/stripes.js";
import { multiply, power } from "../../kernel/index.js";
import { rank } from "../algebra/matrix.js";
import { combinations, downloadBytes, parseSpec, range, resolveCode } from "../index.js";

const less = (settings) => resolveCode(`less:${settings}`);
const helpersOf = (plan) => plan.sources.map(({ chunk }) => chunk);
const PRIMITIVE = range(2, 256).filter((e) => [15, 51, 85].every((order) => power(e, order) !== 1));

/** By chunk and symbol, the columns of the checks, as docs/codes/less.md defines them. */
function checkColumns(k, r, alpha, e) {
  const n = k + r;
  const sizes = range(alpha + 1).map((group) => Math.ceil((n - group) / (alpha + 1)));
  return sizes.flatMap((size, group) =>
    range(size).map((member) =>
      range(alpha).map((symbol) => {
        const point = power(e, (group + member * (alpha + 1)) * alpha + symbol);
        const weights = (z) =>
          range(r).map((t) => (z === group || z === symbol ? power(point, t) : 0));
        return Uint8Array.from(range(alpha).flatMap(weights));
      }),
    ),
  );
}

/** A whole elimination for each loss, with none of the shortcuts that the family takes. */
function survivesEveryLoss(k, r, alpha, e) {
  for (const lost of combinations(checkColumns(k, r, alpha, e), r)) {
    if (rank(lost.flat()) < alpha * r) return false;
  }
  return true;
}

describe.each([
  [6, 3, 2, 2, 4.5],
  [6, 3, 3, 6, 3.56],
  [8, 3, 3, 6, 4.55],
  [8, 4, 4, 14, 3.88],
  [10, 4, 2, 6, 7.36],
  [10, 4, 3, 2, 5.71],
  [10, 4, 4, 14, 4.64],
  [12, 4, 2, 6, 8.69],
  [12, 4, 3, 2, 6.67],
  [12, 4, 4, 14, 5.44],
  [16, 4, 2, 6, 11.35],
])("k=%i,r=%i,alpha=%i", (k, r, alpha, e, download) => {
  const settings = `k=${k},r=${r},alpha=${alpha}`;

  it(`has e=${e}, the least primitive element that survives every loss`, () => {
    expect(less(settings).spec).toBe(`less:${settings},e=${e}`);
    expect(PRIMITIVE.find((element) => survivesEveryLoss(k, r, alpha, element))).toBe(e);
  });

  it("stores symbols that meet the checks", () => {
    const stored = Buffer.concat(encodeStripe(less(settings), seededBytes(settings, k * alpha)));
    const columns = checkColumns(k, r, alpha, e).flat();
    const sums = range(alpha * r).map((check) =>
      columns.reduce((sum, column, i) => sum ^ multiply(column[check], stored[i]), 0),
    );
    expect(sums).toEqual(new Array(alpha * r).fill(0));
  });

  it(`downloads ${download} on average, in one read of each helper`, () => {
    const plans = range(k + r).map((lost) => less(settings).planSoleRepair(lost));
    const symbols = plans.reduce((sum, plan) => sum + downloadBytes(plan, 1), 0);
    expect((symbols / alpha / (k + r)).toFixed(2)).toBe(download.toFixed(2));
    for (const { windows, projection } of plans.flatMap((plan) => plan.sources)) {
      expect([1, alpha]).toContain(windows.length);
      expect(projection).toBeUndefined();
    }
  });
});

describe("an element", () => {
  it("that is given is accepted exactly if the code survives every loss", () => {
    const accepted = PRIMITIVE.filter((e) => {
      try {
        return parseSpec(`less:k=5,r=3,alpha=3,e=${e}`).settings.e === e;
      } catch (error) {
        expect(error.message).toContain(`e=${e} does not make this shape survive every 3 losses`);
        return false;
      }
    });
    expect(accepted).toEqual(PRIMITIVE.filter((e) => survivesEveryLoss(5, 3, 3, e)));
    expect(accepted.length).toBeLessThan(PRIMITIVE.length);
  });

  it("is the least that works, whether a wider or a narrower shape was searched before", () => {
    for (const k of [5, 2, 8, 3, 6]) {
      const least = PRIMITIVE.find((e) => survivesEveryLoss(k, 5, 2, e));
      expect(parseSpec(`less:k=${k},r=5,alpha=2`).settings.e, `k=${k}`).toBe(least);
    }
  });
});

describe("repair", () => {
  // The groups of k=10,r=4,alpha=2 are chunks 0 to 4, 5 to 9 and 10 to 13.
  it.each([
    ["the two least preferred outsiders", [0], [1, 2, 3, 4, 13, 12, 11, 10, 9, 8, 7, 6, 5], [5, 6]],
    ["the least preferred of its group", [0], [13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1], [1]],
    ["one more outsider if one is away", [0], [13, 12, 11, 10, 9, 8, 7, 6, 4, 3, 2, 1], [5, 6]],
    ["one of its group that is away", [0], [1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 13], [4]],
    ["nothing, for two chunks of a group", [0, 1], range(2, 14), []],
  ])("does without %s", (_, lost, available, unused) => {
    const code = less("k=10,r=4,alpha=2");
    const chunks = encodeStripe(code, seededBytes("spare", 20));
    const plan = code.planRepair(lost, available);
    expect(helpersOf(plan)).toEqual(range(14).filter((i) => ![...lost, ...unused].includes(i)));
    expect(helpersOf(plan).length).toBeLessThanOrEqual(code.d);
    expect([plan.method, downloadBytes(plan, 1)]).toEqual(["regenerate", 15]);
    expect(runPlan(code, plan, chunks, 1)).toEqual(lost.map((chunk) => chunks[chunk]));
    expect(code.planRepair(lost, helpersOf(plan)).sources).toEqual(plan.sources);
  });

  it.each([
    ["k=10,r=4,alpha=4", [0], range(1, 13)],
    ["k=10,r=4,alpha=2", [0], range(1, 11)],
    ["k=10,r=4,alpha=2", [4, 5], [...range(4), ...range(6, 14)]],
    ["k=2,r=4,alpha=2", [0], range(1, 6)],
  ])("of %s decodes %j from %j", (settings, lost, available) => {
    expect(less(settings).planRepair(lost, available).method).toBe("decode");
  });
});

describe("specs", () => {
  it.each([
    ["k=10,r=4", "k=10,r=4,alpha=4,e=14"],
    ["k=16,r=4", "k=16,r=4,alpha=2,e=6"],
    ["k=10,r=4,e=2", "k=10,r=4,alpha=3,e=2"],
  ])("%s takes the largest alpha that works", (settings, settled) => {
    expect(parseSpec(`less:${settings}`).canonical).toBe(`less:${settled}`);
  });

  it.each([
    ["k=0,r=2", /k must be at least 1/],
    ["k=4,r=1", /r must be at least 2/],
    ["k=4,r=2,alpha=3", /alpha must be from 2 to r/],
    ["k=10,r=4,e=3", /e must be a primitive element/],
    ["k=126,r=2", /at most 255.* less:k=125,r=2$/],
    ["k=16,r=4,alpha=3", /no element .* with alpha=3; .* less:k=16,r=4,alpha=2$/],
    ["k=20,r=4", /no element .* with alpha from 2 to 3; .* less:k=19,r=4$/],
    ["k=19,r=4,alpha=4", /too large to verify.* less:k=19,r=4$/],
    ["k=10,r=4,alpha=4,e=2", /e=2 does not .* less:k=10,r=4,alpha=4$/],
  ])("%s is refused: %s", (settings, reason) => {
    expect(() => less(settings)).toThrow(reason);
  });
});

for (const settings of ["k=1,r=2", "k=3,r=4,alpha=2"]) {
  describeContract(`less:${settings}`);
}
