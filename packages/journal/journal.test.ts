import { describe, expect, it } from "vitest";
import { seededRandom } from "../../test/support/random.mjs";
import {
  continues,
  decideRecovery,
  extendLineage,
  headOf,
  heldThrough,
  mayBeMissing,
  possibleSuccessors,
  surelyContinues,
} from "./index.js";

/** A history is written with one letter for each position: that of its term. */
function markOf(history, { epoch = 0, keepers = ["n0", "n1", "n2"] } = {}) {
  const { terms } = [...history].reduce((lineage, id, i) => extendLineage(lineage, id, i + 1), {
    terms: [],
    through: 0,
  });
  return { clusterId: "c", epoch, position: history.length, lineage: terms, keepers, tolerance: 0 };
}

/** Node i has history i. */
function copiesOf(histories, options) {
  return histories.map((history, i) => ({
    nodeId: `n${i}`,
    mark: markOf(history, options),
    damaged: false,
  }));
}

const sourcesOf = ({ kind, sources }) => [kind, sources?.map(({ nodeId }) => nodeId)];

describe("a history", () => {
  it("continues another exactly when that is its beginning", () => {
    const random = seededRandom(1);
    let terms = 0;
    const grow = (history) =>
      history + String.fromCharCode(65 + terms++).repeat(1 + random.below(3));
    const histories = [grow("")];
    while (histories.length < 30) {
      const from = random.pick(histories);
      const start = from.slice(0, 1 + random.below(from.length));
      histories.push(start, grow(start));
    }
    for (const a of histories) {
      for (const b of histories) expect(continues(markOf(a), markOf(b))).toBe(a.startsWith(b));
    }
  });

  it("does not continue one of another cluster, or of a later epoch", () => {
    expect(continues(markOf("aa"), { ...markOf("a"), clusterId: "other" })).toBe(false);
    expect(continues(markOf("aa"), markOf("a", { epoch: 1 }))).toBe(false);
  });

  it("is compared by length with a copy of the first release, which has no terms", () => {
    const old = { ...markOf("aaa"), lineage: [] };
    expect([continues(markOf("bbb"), old), continues(markOf("bb"), old)]).toEqual([true, false]);
  });

  it("of a later epoch replaces a copy only with proof, however long ago they parted", () => {
    const later = (history) => markOf(history, { epoch: 1 });
    const manyTerms = Array.from({ length: 40 }, (_, i) => String.fromCharCode(256 + i)).join("");
    expect(surelyContinues(later("aabb"), markOf("aa"))).toBe(true);
    expect(surelyContinues(later("aabb"), markOf("aaa"))).toBe(false);
    expect(surelyContinues(later(`aa${manyTerms}`), markOf("aaa"))).toBe(false);
    expect(surelyContinues({ ...later("aaaa"), lineage: [] }, markOf("aaa"))).toBe(false);

    const afterTwo = { ...later("bbbb"), lineage: [{ id: "b", after: 2 }] };
    const firstRelease = (history) => ({ ...markOf(history), lineage: [] });
    expect(surelyContinues(afterTwo, firstRelease("aa"))).toBe(true);
    expect(surelyContinues(afterTwo, firstRelease("aaa"))).toBe(false);
  });

  it("in a rolled-back store does not continue a keeper's by taking more writes", () => {
    const lineage = { terms: markOf("aa").lineage, through: 2 };
    const head = headOf({ id: "c", epoch: 0 }, lineage, 30);
    expect([continues(head, markOf("aa")), continues(head, markOf("aaa"))]).toEqual([true, false]);
  });
});

it("finds every held position on some keeper, with as many missing as a recovery allows", () => {
  const random = seededRandom(2);
  for (let trial = 0; trial < 500; trial++) {
    const positions = Array.from({ length: 1 + random.below(9) }, () => random.below(20));
    const left = positions.toSorted((a, b) => b - a).slice(mayBeMissing(positions.length));
    expect(left[0]).toBe(heldThrough(positions));
    expect(positions.filter((at) => at >= left[0]).length).toBeGreaterThan(positions.length / 2);
  }
});

describe("a recovery", () => {
  it("takes the newest of copies that agree", () => {
    const decision = decideRecovery(copiesOf(["aab", "aa", "aab"]), undefined, false);
    expect(sourcesOf(decision)).toEqual(["restore", ["n0", "n2"]]);
  });

  it("prefers a majority to a longer history, also when the store has that", () => {
    const decision = decideRecovery(copiesOf(["aaccccc", "aab", "aab"]), markOf("aaccccc"), false);
    expect(sourcesOf(decision)).toEqual(["restore", ["n1", "n2"]]);
  });

  it("leaves a fork without a majority to the operator, even when forced", () => {
    const decision = decideRecovery(copiesOf(["aaccccc", "aab", "aa"]), undefined, true);
    expect(decision).toMatchObject({ kind: "fork", branches: { length: 2 } });
  });

  it("keeps a store that continues every copy", () => {
    expect(decideRecovery(copiesOf(["aa", "aab"]), markOf("aabb"), false).kind).toBe("keep store");
  });

  it("needs a quorum of the keepers that the copy names, and a damaged one does not count", () => {
    const copies = copiesOf(["a", "a", "a"], { keepers: ["n0", "n1", "n2", "n3", "n4"] });
    expect(decideRecovery(copies, undefined, false).kind).toBe("restore");
    copies[2].damaged = true;
    const tooFew = { kind: "too few", missing: ["n2", "n3", "n4"], allowed: 2 };
    expect(decideRecovery(copies, undefined, false)).toEqual(tooFew);
    expect(decideRecovery(copies, undefined, true).kind).toBe("restore");
  });
});

describe("nodes that may have held a later history than a copy's", () => {
  /** A capital is a disk that has replaced the small letter's, at its address. */
  const members = (names) => [...names].map((id) => ({ nodeId: id, address: id.toLowerCase() }));

  it.each([
    ["are found when a keeper had left the list, and may be back", "ab", "abc", "a", "bc"],
    ["are found among nodes that were never keepers", "abcde", "abcdefgh", "abc", "defgh"],
    ["are none while all of its keepers answer", "abcde", "abcdefgh", "abcde", ""],
    ["are none within the tolerance", "abcde", "abcdefgh", "abcfgh", ""],
    ["do not include disks that were replaced", "ABc", "abcAB", "AB", ""],
  ])("%s", (_, keepers, all, answering, expected) => {
    const quorum = { keepers: [...keepers], tolerance: 2 };
    expect(possibleSuccessors(quorum, members(all), members(answering))).toEqual(members(expected));
  });
});
