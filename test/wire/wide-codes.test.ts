// The wide codes' repair traffic as the kernel counts it, on a cluster of 21 nodes.
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { importInNamespace, withNamespaces } from "../support/namespace.mjs";
import { built } from "../support/product.mjs";
import { expectTraffic, perByteLost } from "./expectations.js";

const { range } = built("codes");

const OBJECT_BYTES = 16 << 20;
const [LESS, LRC, CLAY] = ["less:k=10,r=4,alpha=4", "lrc:k=12,l=2,g=2", "clay:k=16,r=4"];
const [CLAY_14, CLAY_14_SPARING_ONE] = ["clay:k=10,r=4", "clay:k=10,r=4,d=12"];
const SPECS = [LESS, LRC, CLAY, CLAY_14, CLAY_14_SPARING_ONE];

withNamespaces(describe)("on the wire", () => {
  let cluster;
  beforeAll(async () => {
    cluster = importInNamespace(new URL("metered-cluster.mjs", import.meta.url).href);
    await cluster.call("start", 21);
    const wanted = SPECS.map((spec) => ({ spec, indexes: range(10) }));
    await cluster.call("storeAndKill", wanted, OBJECT_BYTES);
  }, 600_000);
  afterAll(() => cluster?.close());

  it("each is read without a data chunk, and repaired after SIGKILL", async () => {
    for (const spec of SPECS) expect(await cluster.call("misreadRanges", spec), spec).toEqual([]);
    expect((await cluster.call("repairVictim")).wrong).toEqual([]);
  });

  it.each([
    [LESS, 4.64, range(14), []],
    [LRC, 6, [0, 11], []],
    [CLAY, 4.75, [0, 19], []],
    [CLAY_14_SPARING_ONE, 4, [0], [13]],
    [CLAY_14, 5.5, [0], [1]],
  ])(
    "%s moves %d bytes for each byte of chunks %j, without %j",
    async (spec, figure, lost, away) => {
      const losses = lost.map((index) => [index]);
      const experiment = () => cluster.call("repairChunks", spec, losses, away);
      expect((await expectTraffic(experiment, perByteLost(figure))).fallbacks).toBe(0);
    },
  );
});
