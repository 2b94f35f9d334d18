// Repair traffic as the kernel counts it, headers and control messages included.
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { importInNamespace, withNamespaces } from "../support/namespace.mjs";
import { built } from "../support/product.mjs";
import { expectTraffic, perByteLost } from "./expectations.js";

const { families, range, resolveCode } = built("codes");

/** A repair's control messages have a fixed size, which for some codes is 2 to 4% at 4 MiB. */
const ALL_CODES_OBJECT_BYTES = 8 << 20;
const ALL_CODES_TIMEOUT_MS = 900_000;
const BYTES_PER_BYTE_LOST = [
  ["rs:k=4,r=2", 4],
  ["zigzag:k=4,r=2", 2.5],
  ["clay:k=4,r=2", 2.5],
  ["pm-msr:n=6,k=3,d=4", 2],
  ["pm-mbr:n=6,k=3,d=4", 1],
];
const ADAPTIVE = "pm-msr-adaptive:n=7,k=3,delta=2";
const THREE_PARITIES = "zigzag:k=4,r=3";
/** wide-codes.test.ts has the typical specs of these families. */
const NARROW = { less: "less:k=4,r=3", lrc: "lrc:k=4,l=2,g=2" };
const WITH_FIGURES = BYTES_PER_BYTE_LOST.map(([spec]) => spec);
const SPECS = [
  ...new Set([
    ...families.map(({ name, presets }) => NARROW[name] ?? presets[0]),
    ...WITH_FIGURES,
    ADAPTIVE,
    THREE_PARITIES,
    "zigzag:k=4,r=3,s=2",
    "zdr:k=4,r=2,variant=2",
    "shift-xor-msr:n=6,k=3,d=5",
    "pm-msr:n=6,k=3,d=5",
    "pm-msr:n=6,k=3,d=4,form=cyclic",
    "pm-msr:n=6,k=3,d=4,form=vandermonde,layout=transfer",
    "pm-msr:n=6,k=3,d=5,form=shortened",
    "pm-mbr:n=6,k=3,d=4,form=cauchy",
    "pm-mbr:n=6,k=3,d=4,form=vandermonde",
  ]),
];

/** Those whose loss forces a read to decode. */
function chunksWithData(spec) {
  const { dataCopies, k } = resolveCode(spec);
  return dataCopies.length > 0 ? [...new Set(dataCopies.map(({ chunk }) => chunk))] : range(k);
}

const byPlan = ({ plannedBytes }) => plannedBytes;

withNamespaces(describe)("on the wire", () => {
  let cluster;
  beforeAll(async () => {
    cluster = importInNamespace(new URL("metered-cluster.mjs", import.meta.url).href);
    await cluster.call("start", Math.max(...SPECS.map((spec) => resolveCode(spec).n)) + 1);
  });
  afterAll(() => cluster?.close());

  function losing(spec, losses, absent = []) {
    return () => cluster.call("repairChunks", spec, losses, absent);
  }

  describe.each(BYTES_PER_BYTE_LOST)("%s moves %d bytes for each byte lost", (spec, figure) => {
    const { n, k } = resolveCode(spec);
    const [data, parity] = [range(k), range(n).slice(k)];

    it("after SIGKILL of a node with a data chunk and a parity chunk", async () => {
      const wanted = [data, parity].map((indexes) => ({ spec, indexes }));
      await expectTraffic(async () => {
        await cluster.call("storeAndKill", wanted);
        return cluster.call("repairVictim");
      }, perByteLost(figure));
    });

    it.each([
      ["data", data],
      ["parity", parity],
    ])("over all its %s chunks", async (_, indexes) => {
      const losses = indexes.map((index) => [index]);
      await expectTraffic(losing(spec, losses), perByteLost(figure));
    });
  });

  describe("with a data chunk of every code on a killed node", () => {
    const wanted = SPECS.map((spec) => ({ spec, indexes: chunksWithData(spec) }));
    const storeAndKill = () => cluster.call("storeAndKill", wanted, ALL_CODES_OBJECT_BYTES);
    beforeAll(storeAndKill, ALL_CODES_TIMEOUT_MS);

    it.each(SPECS)("%s reads whole and in ranges", async (spec) => {
      expect(await cluster.call("misreadRanges", spec)).toEqual([]);
    });

    it("the node's repair moves the sum of the plans", {
      timeout: ALL_CODES_TIMEOUT_MS,
    }, async () => {
      await expectTraffic(async (tries) => {
        if (tries > 1) await storeAndKill();
        return cluster.call("repairVictim");
      }, byPlan);
    });

    const others = SPECS.filter((spec) => !WITH_FIGURES.includes(spec));
    it.each(others)("%s then repairs its first and last chunks by their plans", async (spec) => {
      await expectTraffic(losing(spec, [[0], [resolveCode(spec).n - 1]]), byPlan);
    });

    it("Zigzag rebuilds two data chunks from 2/3 of five others, and forwards one", async () => {
      const figure = ((2 / 3) * 5 + 1) / 2;
      const repair = await expectTraffic(losing(THREE_PARITIES, [[0, 2]]), perByteLost(figure));
      expect(repair.fallbacks).toBe(0);
    });

    it.each(["zigzag:k=4,r=2", "clay:k=4,r=2"])(
      "%s decodes once for two losses: four chunks in, and one forwarded",
      async (spec) => {
        const repair = await expectTraffic(losing(spec, [[1, 4]]), perByteLost((4 + 1) / 2));
        expect(repair.fallbacks).toBe(1);
      },
    );

    it("adaptive repair moves 1.5 with six helpers up, and 2 once one is down", async () => {
      const withSix = await expectTraffic(losing(ADAPTIVE, [[1]]), perByteLost(1.5));
      const withFour = await expectTraffic(losing(ADAPTIVE, [[1]], [5]), perByteLost(2));
      expect(withSix.fallbacks + withFour.fallbacks).toBe(0);
    });
  });
});
