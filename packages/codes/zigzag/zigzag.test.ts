import { describe, expect, it } from "vitest";
import { describeContract } from "../../../test/support/contract.js";
import { seededBytes, seededRandom } from "../../../test/support/random.mjs";
import { encodeStripe, planMessages, runPlan } from "../../../test/support/stripes.js";
import { multiply, power } from "../../kernel/index.js";
import { matrix, rank } from "../algebra/matrix.js";
import { split } from "../algebra/sets.js";
import { Code } from "../code.js";
import {
  combinations,
  countOperations,
  diskBytes,
  downloadBytes,
  parseSpec,
  range,
  resolveCode,
} from "../index.js";
import { zigzagConstruction } from "./construction.js";
import { unitLayout } from "./layout.js";

const zigzag = (settings) => resolveCode(`zigzag:${settings}`);
/** Past the limits that a spec is held to. */
const unchecked = (k, r, m) => new Code("unchecked", zigzagConstruction(unitLayout(k, r, m)));
const alphaOf = (code) => code.chunkTails[0].length;
const others = (code, lost) => range(code.n).filter((chunk) => !lost.includes(chunk));
const repairOf = (code, lost) => code.planRepair(lost, others(code, lost));
const download = (code, lost) => downloadBytes(repairOf(code, lost), 1);
const rowsSent = (plan) => plan.sources.map(({ windows }) => windows.map(({ symbol }) => symbol));
const hex = (buffers) => buffers.map((buffer) => buffer.toString("hex")).join(" ");

/** Row x of data chunk c holds 16c + x + 1. */
function countingStripe(code) {
  const rows = range(alphaOf(code));
  return encodeStripe(
    code,
    Buffer.from(range(code.k).flatMap((c) => rows.map((x) => 16 * c + x + 1))),
  );
}

describe("stored bytes", () => {
  it.each([
    ["k=3,r=2", "31323334 afaeb1ac"],
    ["k=3,r=3", "313233343536373839 a3b6b9beb1b48bbe85 4b5c71323f18f9ea0f"],
    ["k=2,r=4", "10101010 29202722 4d52474c 919aa38c"],
  ])("%s has known parities", (settings, parities) => {
    const code = zigzag(settings);
    expect(hex(countingStripe(code).slice(code.k))).toBe(parities);
  });

  it.each([
    [3, "0002 1816 302a dcac"],
    [4, "0a13 60b2 819a 9f34"],
  ])("the repair of chunk %i of k=3,r=2 has known messages", (lost, messages) => {
    const code = zigzag("k=3,r=2");
    expect(hex(planMessages(code, repairOf(code, [lost]), countingStripe(code), 1))).toBe(messages);
  });

  it.each([
    ["k=7,r=2,s=3", [0, 2, 1, 0, 2, 1, 0]],
    ["k=6,r=2,vectors=weight3,m=5", [7, 11, 13, 14, 19, 21]],
    ["k=8,r=2,vectors=blocks3,m=6", [21, 22, 25, 26, 37, 38, 41, 42]],
    ["k=7,r=2,vectors=blocks2,m=6", [9, 10, 12, 17, 18, 20, 33]],
  ])("%s gives its chunks known vectors", (settings, vectors) => {
    const code = zigzag(settings);
    const chunks = encodeStripe(code, seededBytes(settings, code.dataSymbols));
    const expected = range(alphaOf(code)).map((row) =>
      vectors.reduce((sum, vector, c) => sum ^ multiply(power(2, c), chunks[c][row ^ vector]), 0),
    );
    expect([...chunks[code.k + 1]]).toEqual(expected);
  });

  it("an update of one symbol changes r + 1 stored symbols", () => {
    const code = zigzag("k=3,r=3");
    for (const symbol of range(code.dataSymbols)) {
      const data = Buffer.alloc(code.dataSymbols).fill(1, symbol, symbol + 1);
      expect(Buffer.concat(encodeStripe(code, data)).filter(Boolean).length).toBe(4);
    }
  });
});

describe("repair traffic", () => {
  it.each([
    ["k=3,r=2", 4, 8, 8],
    ["k=4,r=2", 8, 20, 20],
    ["k=6,r=2", 32, 112, 112],
    ["k=10,r=2", 512, 2816, 2816],
    ["k=6,r=2,s=2", 4, 16, 20],
    ["k=12,r=2,s=2", 32, 224, 304],
    ["k=3,r=3", 9, 15, 27],
    ["k=4,r=3", 27, 54, 108],
    ["k=6,r=3", 243, 648, 1458],
    ["k=12,r=3,s=3", 27, 162, 324],
    ["k=4,r=4", 64, 112, 256],
    ["k=20,r=2,vectors=weight3,m=6", 64, 960, 1280],
    ["k=8,r=2,vectors=blocks3,m=6", 64, 384, 512],
    ["k=9,r=2,vectors=blocks2,m=6", 64, 384, 576],
  ])("%s has %i rows and downloads %i for data, %i for parity", (settings, alpha, data, parity) => {
    const code = zigzag(settings);
    expect(alphaOf(code)).toBe(alpha);
    for (const lost of range(code.n)) {
      expect(download(code, [lost])).toBe(lost < code.k ? data : parity);
    }
    expect(diskBytes(repairOf(code, [0]), 1)).toBe(data);
  });

  it.each([
    [22, "0.522"],
    [66, "0.537"],
  ])("k=%i on 1024 rows would read %s of the surviving symbols", (k, share) => {
    expect((download(unchecked(k, 2, 10), [1]) / ((k + 1) * 1024)).toFixed(3)).toBe(share);
  });

  it("blocks3 with m=9 downloads 9216 symbols", () => {
    const code = zigzag("k=27,r=2,vectors=blocks3,m=9");
    for (const lost of [0, 13, 26]) expect(download(code, [lost])).toBe(9216);
  });

  it.each([
    ["k=3,r=2", 13],
    ["k=4,r=2", 36],
    ["k=6,r=2", 218],
    ["k=10,r=2", 5622],
  ])("a parity of %s makes its helpers read %i symbols", (settings, read) => {
    const code = zigzag(settings);
    for (const lost of [code.k, code.k + 1])
      expect(diskBytes(repairOf(code, [lost]), 1)).toBe(read);
  });

  it.each([
    ["k=3,r=3", 2, 24],
    ["k=4,r=3", 2, 90],
    ["k=6,r=3", 2, 1134],
    ["k=4,r=4", 2, 192],
    ["k=4,r=4", 3, 240],
  ])("%s rebuilds any %i data chunks from %i symbols", (settings, losses, symbols) => {
    const code = zigzag(settings);
    for (const lost of combinations(range(code.k), losses)) {
      expect(download(code, lost), `${lost}`).toBe(symbols);
    }
  });

  it("two chunks that share a vector cost less than two that do not", () => {
    const code = zigzag("k=12,r=3,s=3");
    for (const [a, b] of combinations(range(12), 2)) {
      expect(download(code, [a, b])).toBe(a % 4 === b % 4 ? 243 : 270);
    }
  });

  it("sends the rows of the paper's Example 3", () => {
    expect(rowsSent(repairOf(zigzag("k=3,r=3"), [0, 1]))).toEqual([
      [0, 1, 3, 4, 6, 7],
      [0, 1, 3, 4, 6, 7],
      [1, 2, 4, 5, 7, 8],
      [0, 2, 3, 5, 6, 8],
    ]);
  });

  it("a data helper of k=10,r=2 reads a known number of separate ranges", () => {
    const code = zigzag("k=10,r=2");
    const ranges = range(10).map((lost) => {
      const [rows] = rowsSent(repairOf(code, [lost]));
      return rows.filter((row, i) => rows[i - 1] !== row - 1).length;
    });
    expect(ranges).toEqual([171, 1, 2, 4, 8, 16, 32, 64, 128, 256]);
  });

  it("decodes when a helper is absent, or a parity is among several losses", () => {
    const code = zigzag("k=4,r=3");
    expect(code.planRepair([0], [1, 2, 3, 4, 5]).method).toBe("decode");
    expect(repairOf(code, [0, 4]).method).toBe("decode");
    expect(repairOf(code, [0, 1]).method).toBe("regenerate");
  });
});

describe("arithmetic", () => {
  it("the default code takes k terms a row to encode or to rebuild a data chunk", () => {
    const code = zigzag("k=4,r=2");
    expect(countOperations(code.encodeProgram).terms).toBe(2 * 8 * 4);
    for (const lost of range(4)) {
      expect(countOperations(repairOf(code, [lost]).program).terms).toBe(8 * 4);
      expect(countOperations(code.planDecode(others(code, [lost, 4])).program).terms).toBe(8 * 4);
    }
  });

  it.each([
    [2, 6],
    [3, 20],
    [4, 45],
  ])("solving for %i data chunks takes at most %i terms a row beyond the syndromes", (r, most) => {
    const code = zigzag(`k=5,r=${r}`);
    const { terms } = countOperations(code.planDecode(others(code, range(1, r + 1))).program);
    expect(terms / alphaOf(code) - r * (5 - r + 1)).toBeLessThanOrEqual(most);
  });
});

describe("specs", () => {
  it.each([
    ["k=4,r=2", "k=4,r=2,s=1"],
    ["k=9,r=2,vectors=blocks2", "k=9,r=2,s=1,vectors=blocks2,m=6"],
    ["k=11,r=2,vectors=weight3", "k=11,r=2,s=1,vectors=weight3,m=6"],
  ])("%s settles to %s", (given, settled) => {
    expect(parseSpec(`zigzag:${given}`).canonical).toBe(`zigzag:${settled}`);
  });

  it.each([
    ["k=0,r=2", "k must be at least 1"],
    ["k=4,r=5", "r must be 2, 3 or 4"],
    ["k=86,r=3,s=43", "at most 85"],
    ["k=22,r=4,s=11", "at most 21"],
    ["k=100000,r=2", "at most 255"],
    ["k=4,r=2,s=0", "s must be from 1 to k"],
    ["k=12,r=2", "2^11; a larger s gives fewer; the nearest valid spec is zigzag:k=12,r=2,s=2"],
    ["k=22,r=2,s=2", "at most 20480 symbols"],
    ["k=4,r=2,m=3", "m goes only with vectors"],
    ["k=4,r=3,vectors=weight3", "needs r=2 and s=1"],
    ["k=8,r=2,vectors=blocks3,m=7", "m must be one of 6, 9"],
    ["k=28,r=2,vectors=blocks3", "fewer than k vectors"],
  ])("%s is refused: %s", (settings, reason) => {
    expect(() => zigzag(settings)).toThrow(reason);
  });

  it("the limit on k for r=4 is where a minor of the coefficients first vanishes", () => {
    const isSingular = (parities, chunks) =>
      rank(matrix(chunks.length, chunks.length, (i, j) => power(2, parities[i] * chunks[j]))) <
      chunks.length;
    // Shifting a minor's columns only scales its rows, so those with column 0 stand for all.
    const hasZeroMinor = (k) =>
      [2, 3, 4].some((size) =>
        [...combinations(range(4), size)].some((parities) =>
          [...combinations(range(1, k), size - 1)].some((rest) =>
            isSingular(parities, [0, ...rest]),
          ),
        ),
      );
    expect([hasZeroMinor(21), hasZeroMinor(22)]).toEqual([false, true]);
  });

  it("the limit on k for r=3 is where parities 0 and 1 first fail to give two data chunks", () => {
    const code = unchecked(86, 3, 1);
    const responses = range(code.dataSymbols).map((symbol) => {
      const data = Buffer.alloc(code.dataSymbols).fill(1, symbol, symbol + 1);
      return Buffer.concat(encodeStripe(code, data).slice(86, 88));
    });
    const [first, ...rest] = split(responses, 3);
    expect(rest.map((other) => rank([...first, ...other]))).toEqual([...Array(84).fill(6), 5]);
  });

  it("every small or widest spec rebuilds lost chunks for no more than a decode downloads", () => {
    const small = [2, 3, 4].flatMap((r) =>
      range(1, 8).flatMap((k) => range(1, k + 1).map((s) => ({ k, r, s }))),
    );
    const specs = small
      .filter(({ k, r, s }) => r ** (Math.ceil(k / s) - 1) <= 27)
      .map(({ k, r, s }) => `k=${k},r=${r},s=${s}`);
    for (const settings of [...specs, "k=254,r=2,s=85", "k=85,r=3,s=29", "k=21,r=4,s=7"]) {
      const code = zigzag(settings);
      const random = seededRandom(settings);
      const chunks = encodeStripe(code, random.bytes(code.dataSymbols));
      for (const losses of range(1, code.tolerance + 1)) {
        const plan = repairOf(code, random.shuffle(range(code.n)).slice(0, losses));
        const expected = plan.lost.map((chunk) => chunks[chunk]);
        expect(hex(runPlan(code, plan, chunks, 1)), `${settings} ${plan.lost}`).toBe(hex(expected));
        expect(downloadBytes(plan, 1)).toBeLessThanOrEqual(code.dataSymbols);
      }
    }
  });
});

for (const settings of [
  "k=1,r=2",
  "k=3,r=4",
  "k=4,r=4,s=2",
  "k=5,r=2,s=2",
  "k=5,r=3,s=2",
  "k=6,r=2,vectors=weight3",
  "k=6,r=2,vectors=blocks3",
  "k=4,r=2,vectors=blocks2",
]) {
  describeContract(`zigzag:${settings}`);
}
