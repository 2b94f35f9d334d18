import { describe, expect, it } from "vitest";
import { describeContract } from "../../../test/support/contract.js";
import { sha256 } from "../../../test/support/product.mjs";
import { seededBytes, seededRandom } from "../../../test/support/random.mjs";
import { encodeStripe, planMessages, runPlan } from "../../../test/support/stripes.js";
import { multiply, power } from "../../kernel/index.js";
import { matrix, rank } from "../algebra/matrix.js";
import { split } from "../algebra/sets.js";
import {
  combinations,
  countOperations,
  diskBytes,
  downloadBytes,
  parseSpec,
  range,
  resolveCode,
} from "../index.js";

const clay = (settings) => resolveCode(`clay:${settings}`);
const allBut = (code, lost) => range(code.n).filter((chunk) => chunk !== lost);

describe("stored bytes", () => {
  // From Gaussian elimination on the defining equations, not from this encoder.
  it.each([
    ["k=2,r=2,d=3", "5a53647b ea82a012"],
    ["k=4,r=2,d=5", "31ab3bd0e7c3a8d6 3683ea6d10975538"],
    ["k=3,r=2,d=4", "960b5a774630c186 fd9a895c7f8cc109"],
    ["k=2,r=3,d=4", "33c7a813fbead61533 7acec2c305d3bbd19e 816ea7eeda55319efe"],
    ["k=3,r=3,d=4", "e8f4e3f839d70e90 0a15177aed9511d3 b5e0f0aeba69c773"],
  ])("%s has known parities", (settings, parities) => {
    const code = clay(settings);
    const alpha = code.dataSymbols / code.k;
    const data = Buffer.from(
      range(code.dataSymbols).map((i) => 16 * Math.floor(i / alpha) + (i % alpha) + 1),
    );
    const stored = encodeStripe(code, data).map((chunk) => chunk.toString("hex"));
    expect(stored.slice(0, code.k).join("")).toBe(data.toString("hex"));
    expect(stored.slice(code.k).join(" ")).toBe(parities);
  });

  it("each uncoupled layer of k=10,r=4 meets the Reed-Solomon checks", () => {
    const code = clay("k=10,r=4");
    const zeros = Buffer.alloc(256);
    const grid = encodeStripe(code, seededBytes("layers", 2560)).toSpliced(10, 0, zeros, zeros);
    for (const layer of range(256)) {
      const digits = [...layer.toString(4).padStart(4, "0")].map(Number);
      const uncoupled = grid.map((symbols, place) => {
        const [x, y] = [place % 4, place >> 2];
        if (digits[y] === x) return symbols[layer];
        const partner = grid[4 * y + digits[y]][Number.parseInt(digits.with(y, x).join(""), 4)];
        return symbols[layer] ^ multiply(2, partner);
      });
      const checks = range(4).map((i) =>
        uncoupled.reduce((sum, byte, place) => sum ^ multiply(power(2, i * place), byte), 0),
      );
      expect(checks).toEqual([0, 0, 0, 0]);
    }
  });
});

describe.each(["k=4,r=2", "k=5,r=2", "k=3,r=3", "k=4,r=3,d=5", "k=3,r=4,d=5", "k=4,r=4"])(
  "the generator matrix of %s",
  (settings) => {
    const code = clay(settings);
    const size = code.dataSymbols;
    // With unit vectors for data symbols, each stored symbol is its own row of the generator.
    const chunks = encodeStripe(code, Buffer.concat(matrix(size, size, (i, j) => Number(i === j))));
    const rankOf = (buffers) =>
      rank(split([...Buffer.concat(buffers)], size).map((row) => Uint8Array.from(row)));

    it("has full rank on any k chunks", () => {
      for (const kept of combinations(chunks, code.k)) expect(rankOf(kept)).toBe(size);
    });

    it("has a lost chunk in the span of what any d helpers with its group send", () => {
      const q = code.d - code.k + 1;
      const zeroPlaces = Math.ceil(code.n / q) * q - code.n;
      const groupOf = (chunk) => Math.floor((chunk < code.k ? chunk : chunk + zeroPlaces) / q);
      for (const lost of range(code.n)) {
        const group = allBut(code, lost).filter((chunk) => groupOf(chunk) === groupOf(lost));
        for (const helpers of combinations(allBut(code, lost), code.d)) {
          const plan = code.planRepair([lost], helpers);
          const hasGroup = group.every((chunk) => helpers.includes(chunk));
          if (!hasGroup) continue;
          expect(plan.method).toBe("regenerate");
          const messages = planMessages(code, plan, chunks, size);
          expect(messages.map(({ length }) => length)).toEqual(
            helpers.map(() => chunks[lost].length / q),
          );
          expect(rankOf([...messages, chunks[lost]])).toBe(rankOf(messages));
        }
      }
    });
  },
);

describe("repair", () => {
  it.each([
    ["k=4,r=2", 8, 2.5],
    ["k=6,r=3", 27, 8 / 3],
    ["k=8,r=4", 64, 2.75],
    ["k=10,r=4", 256, 3.25],
    ["k=10,r=4,d=12", 243, 4],
    ["k=10,r=4,d=11", 128, 5.5],
  ])(
    "%s has %i layers, and reads and sends %d bytes for each one lost",
    (settings, alpha, ratio) => {
      const code = clay(settings);
      expect(code.chunkBytes(0, 1)).toBe(alpha);
      for (const lost of range(code.n)) {
        const plan = code.planSoleRepair(lost);
        expect([downloadBytes(plan, 1) / alpha, diskBytes(plan, 1) / alpha]).toEqual([
          ratio,
          ratio,
        ]);
      }
    },
  );

  it("takes the lost chunk's group, then the helpers that are preferred", () => {
    const plan = clay("k=4,r=4,d=5").planRepair([0], [7, 6, 4, 3, 2, 5, 1]);
    expect(plan.sources.map(({ chunk }) => chunk)).toEqual([1, 3, 4, 6, 7]);
  });

  it("k=16,r=4, the widest at r=4, rebuilds a chunk for 4.75", () => {
    const code = clay("k=16,r=4");
    const chunks = encodeStripe(code, seededBytes("wide", code.dataSymbols));
    const plan = code.planSoleRepair(17);
    expect(downloadBytes(plan, 1) / 1024).toBe(4.75);
    expect(runPlan(code, plan, chunks, 1)[0].equals(chunks[17])).toBe(true);
  });

  it.each([
    // Settings, lost chunks, chunks that are away, and the download in chunks.
    ["k=10,r=4", [0], [1], 5.5],
    ["k=10,r=4", [0, 1], [], 6],
    ["k=10,r=4", [12], [10, 13], 7.75],
    ["k=10,r=4", [0], [4], 10],
    ["k=2,r=4", [2], [3], 1.5],
    ["k=10,r=4", [0, 4], [], 10],
    ["k=10,r=4,d=12", [0], [1, 5], 7],
    ["k=10,r=4,d=12", [0, 3], [], (12 * 5) / 9],
    ["k=10,r=4,d=11", [0, 2, 4], [], (11 * 7) / 8],
  ])("%s rebuilds %j without %j for %d", (settings, lost, away, download) => {
    const code = clay(settings);
    const chunks = encodeStripe(code, seededBytes(settings, code.dataSymbols));
    const available = range(code.n).filter((chunk) => ![...lost, ...away].includes(chunk));
    const plan = code.planRepair(lost, available);
    expect(downloadBytes(plan, 1) / chunks[0].length).toBeCloseTo(download, 9);
    expect(plan.method).toBe(download < code.k ? "regenerate" : "decode");
    expect(runPlan(code, plan, chunks, 1)).toEqual(lost.map((chunk) => chunks[chunk]));
  });

  it.each(["k=4,r=3", "k=5,r=4,d=7", "k=4,r=4,d=5"])(
    "%s regenerates with chunks absent only for less than a decode, and again from its helpers",
    (settings) => {
      const code = clay(settings);
      const random = seededRandom(settings);
      const chunks = encodeStripe(code, random.bytes(code.dataSymbols));
      let regenerated = 0;
      for (const absent of [2, 3].flatMap((size) => [...combinations(range(code.n), size)])) {
        const lost = random.shuffle(absent).slice(random.below(absent.length));
        const available = random.shuffle(range(code.n).filter((chunk) => !absent.includes(chunk)));
        const plan = code.planRepair(lost, available);
        if (plan.method === "decode") continue;
        regenerated++;
        expect(downloadBytes(plan, 1)).toBeLessThan(code.dataSymbols);
        expect(runPlan(code, plan, chunks, 1)).toEqual(plan.lost.map((chunk) => chunks[chunk]));
        const helpers = plan.sources.map(({ chunk }) => chunk);
        expect(code.planRepair(lost, helpers).sources).toEqual(plan.sources);
      }
      expect(regenerated).toBeGreaterThan(0);
    },
  );

  // Helpers of different releases compare checksums of their parts of a plan.
  it.each([
    ["k=1,r=2", "712e2ca357596df0"],
    ["k=4,r=2", "f11f02b61751983f"],
    ["k=4,r=3,d=5", "45cbaf68359f26b9"],
    ["k=10,r=4", "08c550e1f0f32165"],
  ])("%s repairs one chunk by the plans that were released", (settings, digest) => {
    const code = clay(settings);
    const plans = range(code.n).map((lost) => code.planSoleRepair(lost).sources);
    expect(sha256(JSON.stringify(plans)).slice(0, 16)).toBe(digest);
  });

  it("every small spec rebuilds any one chunk at the bound, and r chunks by decoding", () => {
    const shapes = range(1, 7).flatMap((k) =>
      range(2, 6).flatMap((r) => range(2, r + 1).map((q) => ({ k, r, q }))),
    );
    for (const { k, r, q } of shapes.filter(({ k, r, q }) => q ** Math.ceil((k + r) / q) <= 32)) {
      const code = clay(`k=${k},r=${r},d=${k + q - 1}`);
      const random = seededRandom(code.spec);
      const chunks = encodeStripe(code, random.bytes(code.dataSymbols));
      const singles = range(code.n).map((lost) =>
        code.planRepair([lost], random.shuffle(allBut(code, lost))),
      );
      for (const plan of singles)
        expect(downloadBytes(plan, 1)).toBe((code.d * chunks[0].length) / q);
      const order = random.shuffle(range(code.n));
      for (const plan of [...singles, code.planRepair(order.slice(0, r), order.slice(r))]) {
        expect(runPlan(code, plan, chunks, 1), code.spec).toEqual(plan.lost.map((i) => chunks[i]));
      }
    }
  });
});

it("encoding and decoding take at most r + 3 terms for each data symbol of k=10,r=4", () => {
  const code = clay("k=10,r=4");
  for (const program of [code.encodeProgram, code.planDecode(range(4, 14)).program]) {
    expect(countOperations(program).terms / code.dataSymbols).toBeLessThanOrEqual(7);
  }
});

describe("specs", () => {
  it("d is n-1 unless it is given", () => {
    expect(parseSpec("clay:k=10,r=4").canonical).toBe("clay:k=10,r=4,d=13");
  });

  it.each([
    ["k=0,r=2", "k must be at least 1"],
    ["k=4,r=1", "r must be at least 2"],
    ["k=4,r=3,d=4", "at least k+1"],
    ["k=4,r=2,d=6", "survive a loss; the nearest valid spec is clay:k=4,r=2,d=5"],
    ["k=20,r=2", "= 2^11"],
    ["k=20,r=10", "at most 20480 symbols"],
    ["k=100000,r=100000", "at most 1024 symbols"],
  ])("%s is refused: %s", (settings, reason) => {
    expect(() => clay(settings)).toThrow(reason);
  });
});

for (const settings of ["k=1,r=2", "k=3,r=2", "k=4,r=3", "k=4,r=3,d=5", "k=3,r=4,d=5"]) {
  describeContract(`clay:${settings}`);
}
