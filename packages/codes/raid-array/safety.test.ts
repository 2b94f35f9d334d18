import { describe, expect, it } from "vitest";
import { Builder } from "../builder.js";
import { combinations, parseSpec, range, resolveCode, SpecError } from "../index.js";
import { cLayout } from "./c-code.js";
import { rcLayout } from "./rc-code.js";
import { STARTER_FAMILIES, twinOf } from "./starters.js";
import { tabulate } from "./table.js";
import { skewLayout } from "./x-code.js";

/** Whether the columns of these cells in the parity-check matrix are independent over GF(2). */
function rankTest({ chunks, equations, storedCells }) {
  const vectors = new Map();
  for (const [i, equation] of equations.entries()) {
    for (const cell of equation) vectors.set(cell, (vectors.get(cell) ?? 0n) | (1n << BigInt(i)));
  }
  const virtual = [...vectors.keys()].filter((cell) => cell >= storedCells);
  return (lost) => {
    const basis = [];
    for (const cell of [...virtual, ...lost.flatMap((chunk) => chunks[chunk])]) {
      let vector = vectors.get(cell);
      for (const row of basis) if ((vector ^ row) < vector) vector ^= row;
      if (vector === 0n) return false;
      basis.push(vector);
    }
    return true;
  };
}

function fatalLosses(layout, size) {
  const survives = rankTest(tabulate(layout));
  return [...combinations(range(layout.columns.length), size)].filter((lost) => !survives(lost));
}

function accepts(spec) {
  try {
    return Boolean(parseSpec(spec));
  } catch (error) {
    if (error instanceof SpecError) return false;
    throw error;
  }
}

describe("accepted specs", () => {
  it.each([
    ["p-code", range(4, 21)],
    ["rdp-code", [4, 6, 8, 12, 14, 18, 20]],
    ["x-code", [3, 5, 7, 11, 13, 17, 19]],
    ["skew-code", [5, 7, 11, 13, 17, 19]],
    ["s-code", [4, 5, 6, 7, 10, 11, 12, 13, 16, 17, 18, 19]],
    ["ra-code", [5, 6, 7, 8, 11, 12, 13, 14, 17, 18, 19, 20]],
    ["xi-code", [5, 6, 7, 8, 11, 12, 13, 14, 17, 18, 19, 20]],
  ])("%s has these lengths, and any k of its chunks give the data", (name, lengths) => {
    expect(range(21).filter((n) => accepts(`${name}:n=${n}`))).toEqual(lengths);
    for (const n of lengths.filter((length) => length <= 15)) {
      const { family, settings } = parseSpec(`${name}:n=${n}`);
      const code = family.build(settings, new Map());
      const builder = new Builder();
      const data = builder.inputs(range(code.dataSymbols).fill(0));
      const chunks = code.encode(builder, data);
      for (const kept of combinations(range(n), code.k)) {
        const decoding = new Builder();
        const given = kept.map((chunk) => [chunk, decoding.inputs(chunks[chunk].map(() => 0))]);
        expect(code.decode(decoding, new Map(given)).length).toBe(code.dataSymbols);
      }
    }
  });

  it("every family of C-Codes up to n=60 is MDS, and so is its twin", () => {
    const checked = [];
    for (const [name, { starters }] of Object.entries(STARTER_FAMILIES)) {
      for (const n of range(61).filter((length) => accepts(`c-code:n=${length},family=${name}`))) {
        for (const form of [starters(n), twinOf(n, starters(n))]) {
          const survives = rankTest(tabulate(cLayout(n, form)));
          // Every other pair of columns is a shift of one of these.
          const pairs = [0, 1].flatMap((one) => range(one + 1, n).map((other) => [one, other]));
          expect(pairs.every(survives), `${name} at n=${n}`).toBe(true);
        }
        checked.push(n);
      }
    }
    expect(range(4, 61).filter((n) => n % 2 === 0 && !checked.includes(n))).toEqual([38, 48, 54]);
  });

  it("not every starter is MDS: n=8 has no cyclic code", () => {
    /** Disjoint pairs of non-zero values, one for each difference up to `widest`. */
    function* evenStarters(n, widest, used = [0]) {
      if (widest === 0) return yield [];
      for (const pair of range(n).map((x) => [x, (x + widest) % n])) {
        if (pair.some((value) => used.includes(value))) continue;
        for (const rest of evenStarters(n, widest - 1, [...used, ...pair])) yield [pair, ...rest];
      }
    }
    const counts = [4, 6, 8, 10, 12, 14].map(
      (n) =>
        [...evenStarters(n, n / 2 - 1)].filter((starter) => {
          const survives = rankTest(tabulate(cLayout(n, [starter])));
          return range(1, n).every((other) => survives([0, other]));
        }).length,
    );
    expect(counts).toEqual([2, 4, 0, 16, 24, 12]);
  });

  it("a C-Code's default family is the first of a, table and quasi that fits", () => {
    const defaults = [12, 20, 44].map((n) => parseSpec(`c-code:n=${n}`).settings.family);
    expect(defaults).toEqual(["a", "table", "quasi"]);
  });

  it.each([
    [2, 11],
    [4, 11],
    [10, 11],
    [14, 11],
    [22, 11],
    [12, 13],
  ])("rc-code:k=%i,p=%i knows what it can recover, as rank does", (k, p) => {
    const code = resolveCode(`rc-code:k=${k},p=${p}`);
    const refused = [...combinations(range(code.n), 4)].filter(
      (lost) => !code.canRecover(range(code.n).filter((chunk) => !lost.includes(chunk))),
    );
    expect(refused).toEqual(fatalLosses(rcLayout({ k, p }), 4));
    expect(fatalLosses(rcLayout({ k, p }), 3)).toEqual([]);
  });
});

describe("refused specs", () => {
  it.each([
    ["skew-code:n=25", /n must be prime.*lose data/],
    ["skew-code:n=7,a=1,b=3", /b must be n-a.*lose data/],
    ["skew-code:n=7,a=7", /a must be from 1 to n-1/],
    ["x-code:n=9", /odd prime.*lose data/],
    ["c-code:n=38", /starter of length 38/],
    ["c-code:n=8,family=table", /n must be 4, 6, 10 to 36, or 50/],
    ["c-code:n=6,twin=2", /twin must be 0 or 1/],
    ["rc-code:k=5", /k must be even.*lose data/],
    ["rc-code:k=12,p=11", /must not be p\+1.*lose data/],
    ["rc-code:k=24,p=11", /at most 2p.*lose data/],
    ["rc-code:k=10,p=5", /primitive root.*lose data/],
    ["rc-code:k=10,p=17", /primitive root.*lose data/],
    ["rc-code:k=100000", /k must be at most 166/],
    ["rc-code:k=4,p=101", /p must be at most 83/],
    ["x-code:n=149", /at most 20480 symbols/],
    ["p-code:n=100000", /at most 256 chunks/],
  ])("%s is refused with the reason", (spec, reason) => {
    expect(() => parseSpec(spec)).toThrow(reason);
  });

  it("a skew code of composite length does lose data", () => {
    const fatal = [25, 35].map((n) => fatalLosses(skewLayout(n, 1, n - 1), 2));
    expect(fatal.map(({ length }) => length)).toEqual([50, 175]);
    for (const losses of fatal) expect(losses).toContainEqual([0, 5]);
  });

  it.each([5, 7, 11, 13])("at n=%i, two skews are MDS only if they sum to n", (n) => {
    for (const [a, b] of combinations(range(1, n), 2)) {
      expect(fatalLosses(skewLayout(n, a, b), 2).length === 0, `${a}, ${b}`).toBe(a + b === n);
    }
  });

  it("RC with a refused k or p does lose data to two runs of neighbours", () => {
    const clustered = (k, p) => {
      const survives = rankTest(tabulate(rcLayout({ k, p })));
      const inTwoRuns = (lost) => lost.filter((chunk) => !lost.includes(chunk - 1)).length <= 2;
      return [...combinations(range(k + 4), 4)].filter((lost) => inTwoRuns(lost) && !survives(lost))
        .length;
    };
    expect([5, 7, 17].map((p) => clustered(2 * p, p))).toEqual([8, 48, 32]);
    expect(clustered(5, 11)).toBeGreaterThan(0);
    expect(clustered(12, 11)).toBeGreaterThan(0);
  });
});
