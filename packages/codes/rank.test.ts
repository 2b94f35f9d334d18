import { describe, expect, it } from "vitest";
import {
  completeNeeds,
  families,
  leastNodes,
  parseSpec,
  range,
  rankCodes,
  resolveCode,
  specOfShape,
} from "./index.js";
import { measureCosts } from "./profile.js";

describe("the ranking", () => {
  it("finds for each family what trying every n and k finds, the least download first", () => {
    const ranked = rankCodes({ nodes: 7, tolerate: 2, maxOverhead: 1.8 });
    const shapes = range(2, 8).flatMap((n) => range(1, n).map((k) => [n, k]));
    const expected = families.flatMap((family) => {
      const downloads = shapes
        .filter(([n, k]) => n / k <= 1.8)
        .flatMap(([n, k]) => specOfShape(family, n, k, 2) ?? [])
        .map((spec) => measureCosts(resolveCode(spec), Infinity))
        .filter(({ n, tolerance, overhead }) => n <= 7 && tolerance >= 2 && overhead <= 1.8)
        .map(({ repair }) => repair.download.mean);
      return downloads.length > 0 ? [[family.name, expect.closeTo(Math.min(...downloads), 2)]] : [];
    });
    const found = ranked.map(({ spec, repair }) => [
      parseSpec(spec).family.name,
      repair.download.mean,
    ]);
    expect(Object.fromEntries(found)).toEqual(Object.fromEntries(expected));
    expect(found.length).toBeGreaterThan(15);
    for (const i of range(1, found.length)) {
      expect(found[i][1]).toBeGreaterThan(found[i - 1][1] - 0.01);
    }
  });

  it("spends the parities that a locally repairable code can spare on more groups", () => {
    const lrc = families.find(({ name }) => name === "lrc");
    expect([2, 3, 4, 5].map((tolerance) => specOfShape(lrc, 17, 12, tolerance))).toEqual([
      "lrc:k=12,l=4,g=1",
      "lrc:k=12,l=3,g=2",
      "lrc:k=12,l=2,g=3",
      "lrc:k=12,l=2,g=3",
    ]);
  });

  it("has a code exactly from the least number of nodes", () => {
    expect([leastNodes(3, 1.5), leastNodes(2, 1.1), leastNodes(2, 100)]).toEqual([9, 22, 3]);
    expect(rankCodes({ nodes: 3, tolerate: 2, maxOverhead: 2 })).toEqual([]);
    expect(rankCodes({ nodes: 4, tolerate: 2, maxOverhead: 2 })[0].n).toBe(4);
  });

  it.each([
    [{ nodes: 20 }, [20, 2, 2]],
    [{ nodes: 2 }, [2, 1, 2]],
    [{ nodes: 3 }, [3, 2, 3]],
    [{ tolerate: 8 }, [16, 8, 2]],
    [{ maxOverhead: 1.1 }, [22, 2, 1.1]],
    [{ nodes: 12, maxOverhead: 1.1 }, [12, 1, 1.1]],
  ])("completes %o with needs that can be met", (given, [nodes, tolerate, maxOverhead]) => {
    expect(completeNeeds(given)).toEqual({ nodes, tolerate, maxOverhead });
  });

  it("fits a family's further parameters to the shape", () => {
    const specOf = (name, n, k) =>
      specOfShape(
        families.find((family) => family.name === name),
        n,
        k,
      );
    expect(specOf("zigzag", 15, 12)).toBe("zigzag:k=12,r=3,s=2");
    expect(specOf("pm-msr-adaptive", 7, 3)).toBe("pm-msr-adaptive:n=7,k=3,delta=2,layout=sparse");
    expect(specOf("shift-xor-msr", 9, 3)).toBe("shift-xor-msr:n=9,k=3,d=5,word=64");
    expect(specOf("pm-msr", 12, 8)).toBeUndefined();
  });
});
