import { describe, expect, it } from "vitest";
import { describeContract } from "../../../test/support/contract.js";
import { seededBytes } from "../../../test/support/random.mjs";
import { encodeStripe, runPlan } from "../../../test/support/stripes.js";
import { matrix, rank } from "../algebra/matrix.js";
import { combinations, cutSetBound, downloadBytes, range, resolveCode } from "../index.js";

const lrc = (settings) => resolveCode(`lrc:${settings}`);
const without = (code, lost) => range(code.n).filter((chunk) => !lost.includes(chunk));

/** With unit vectors for data, each chunk is its own row of the generator. */
function generatorOf(code) {
  return encodeStripe(code, Buffer.concat(matrix(code.k, code.k, (i, j) => Number(i === j))));
}

/** Decodes after each loss of this size that the code accepts, and shows the others to be fatal. */
function countSurvived(code, losses) {
  const data = seededBytes(code.spec, 4 * code.k);
  const chunks = encodeStripe(code, data);
  const generator = generatorOf(code);
  let survived = 0;
  for (const lost of combinations(range(code.n), losses)) {
    const available = without(code, lost);
    const plan = code.planDecode(available);
    if (!plan) {
      expect(rank(available.map((chunk) => generator[chunk])), `${lost}`).toBeLessThan(code.k);
      continue;
    }
    const left = chunks.map((bytes, chunk) => (lost.includes(chunk) ? undefined : bytes));
    expect(runPlan(code, plan, left, 4)[0].equals(data), `${lost}`).toBe(true);
    survived++;
  }
  return survived;
}

describe("stored bytes", () => {
  const paritiesOf = (code) => generatorOf(code).slice(code.k);

  it("are the data, the local parities, and for l=g=2 the sums by a and by a squared", () => {
    expect(paritiesOf(lrc("k=5,l=2,g=2")).map((row) => row.toString("hex"))).toEqual([
      "0101010000",
      "0000000101",
      "0102031020",
      "0104051d74",
    ]);
  });

  it.each([
    [7, 3, 2],
    [31, 2, 2],
  ])("of k=%i,l=%i,g=%i have Reed-Solomon's later parities for global ones", (k, l, g) => {
    expect(paritiesOf(lrc(`k=${k},l=${l},g=${g}`)).slice(l)).toEqual(
      paritiesOf(resolveCode(`rs:k=${k},r=${g + 1}`)).slice(1),
    );
  });
});

describe("losses", () => {
  it("k=12,l=2,g=2 survives all 560 sets of three, and 1,568 of the 1,820 sets of four", () => {
    const code = lrc("k=12,l=2,g=2");
    expect([code.tolerance, countSurvived(code, 3), countSurvived(code, 4)]).toEqual([
      3, 560, 1568,
    ]);
  });

  it.each([
    ["k=7,l=2,g=2", 3, 165],
    ["k=7,l=3,g=2", 3, 220],
    ["k=5,l=2,g=3", 4, 210],
    ["k=9,l=4,g=1", 2, 91],
  ])("%s survives every set of %i", (settings, losses, sets) => {
    const code = lrc(settings);
    expect([code.tolerance, countSurvived(code, losses)]).toEqual([losses, sets]);
  });

  it("k=30,l=2,g=2, the widest with the paper's coefficients, has full rank after any three", () => {
    const code = lrc("k=30,l=2,g=2");
    const parities = generatorOf(code).slice(30);
    const columns = range(code.n).map((chunk) =>
      Uint8Array.from(parities, (row, i) => row[chunk] ?? chunk - 30 === i),
    );
    expect([...combinations(columns, 3)].filter((lost) => rank(lost) < 3)).toEqual([]);
  });

  it.each([4, 5])("k=6,l=3,g=2 decodes after exactly those sets of %i that can be", (losses) => {
    expect(countSurvived(lrc("k=6,l=3,g=2"), losses)).toBeGreaterThan(0);
  });

  it("the margin counts a loss in each group as less than two in one", () => {
    const code = lrc("k=6,l=3,g=2");
    const marginWithout = (lost) => code.margin(without(code, lost));
    expect([[], [0], [0, 1], [0, 2], [0, 1, 6, 9]].map(marginWithout)).toEqual([3, 2, 1, 2, -1]);
  });
});

describe("repair", () => {
  const code = lrc("k=12,l=2,g=2");
  const chunks = encodeStripe(code, seededBytes("repair", 12));

  function expectRepair(lost, available, method, download) {
    const plan = code.planRepair(lost, available);
    expect([plan.method, downloadBytes(plan, 1)]).toEqual([method, download]);
    expect(runPlan(code, plan, chunks, 1)).toEqual(lost.map((chunk) => chunks[chunk]));
  }

  it("downloads 6 for a data chunk or a local parity, and 12 for a global one", () => {
    for (const lost of range(14)) expectRepair([lost], without(code, [lost]), "regenerate", 6);
    for (const lost of [14, 15]) expectRepair([lost], without(code, [lost]), "decode", 12);
  });

  it("needs only the lost chunk's group, although the data cannot be decoded from that", () => {
    expectRepair([7], [13, 6, 8, 9, 10, 11], "regenerate", 6);
    expect(code.planRepair([7], [6, 8, 9, 10, 11])).toBeUndefined();
  });

  it("decodes when a second chunk of the group is lost or away", () => {
    expectRepair([0, 1], without(code, [0, 1]), "decode", 12);
    expectRepair([0], without(code, [0, 12]), "decode", 12);
  });

  it("rebuilds chunks of different groups each from its own", () => {
    const code = lrc("k=8,l=3,g=1");
    const chunks = encodeStripe(code, seededBytes("groups", 8));
    const plan = code.planRepair([1, 10], without(code, [1, 10]));
    expect(plan.sources.map(({ chunk }) => chunk)).toEqual([0, 2, 6, 7, 8]);
    expect(runPlan(code, plan, chunks, 1)).toEqual([chunks[1], chunks[10]]);
  });

  it("is held to the bound for a code in which any 13 chunks decode and 15 may help", () => {
    expect(cutSetBound(code)).toBeCloseTo(2.5, 9);
  });
});

it.each([
  ["k=12,l=1,g=2", /l must be at least 2.* lrc:k=12,l=2,g=2$/],
  ["k=2,l=3,g=2", /k must be at least l/],
  ["k=12,l=2,g=0", /g must be at least 1/],
  ["k=254,l=2,g=1", /at most 256 chunks/],
  // The suggestion keeps g, although a smaller one would be valid too.
  ["k=27,l=4,g=3", /too many losses to try .* lrc:k=\d+,l=\d,g=3$/],
])("lrc:%s is refused: %s", (settings, reason) => {
  expect(() => lrc(settings)).toThrow(reason);
});

for (const settings of ["k=2,l=2,g=1", "k=4,l=3,g=1"]) {
  describeContract(`lrc:${settings}`);
}
