import { describe, expect, it } from "vitest";
import { Packs } from "../state/tables.js";
import { chooseSources, claimed, dueAtMs, resting, scheduled } from "./packs.js";

const [KiB, MiB] = [1 << 10, 1 << 20];
const timing = { packAfterMs: 20, purgeAfterMs: 1000, jobLeaseMs: 5 };

function pack(liveBytes, fields = {}) {
  return Packs.codec.create({ liveBytes, dataBytes: liveBytes, recordBytes: 200, ...fields });
}

/** The live bytes of the chosen sources. */
function chosen(packs, nowMs = 100) {
  const candidates = packs.map((pack) => ({ pack, segment: { chunks: Array(6) } }));
  return chooseSources(candidates, nowMs).sources.map(({ pack }) => pack.liveBytes);
}

describe("a pack is due", () => {
  it.for([
    ["soon, if it is small", pack(KiB), 120],
    ["never, if it is full", pack(8 * MiB), undefined],
    ["for its purge, if a little of it is dead", pack(8 * MiB, { dataBytes: 9 * MiB }), 1100],
    ["soon, if half of it is dead", pack(8 * MiB, { dataBytes: 16 * MiB }), 120],
  ])("%s", ([, record, expected]) => {
    expect(dueAtMs(scheduled(record, timing, 100))).toBe(expected);
  });

  it("for its purge by the first death, whatever happens to it later", () => {
    const first = resting(scheduled(pack(10, { dataBytes: 11 }), timing, 100));
    expect(dueAtMs(scheduled({ ...first, liveBytes: 9 }, timing, 900))).toBe(1100);
  });

  it("again when its claim ends, which takes longer after each failure", () => {
    const once = claimed(pack(1, { urgent: true }), timing, 100);
    expect([dueAtMs(once), dueAtMs(claimed(once, timing, 100))]).toEqual([110, 120]);
  });

  it("but a compaction does not wait for it after two failures", () => {
    const urgentAfter = (attempts) =>
      claimed(pack(1, { urgent: true, attempts }), timing, 0).urgent;
    expect([0, 1, 2, 5000].map(urgentAfter)).toEqual([true, true, false, false]);
  });
});

describe("a job", () => {
  it("merges small segments, and leaves a sole one as it is", () => {
    expect(chosen([pack(1), pack(2)])).toEqual([1, 2]);
    expect(chosen([pack(1, { urgent: true })])).toEqual([]);
  });

  it("does not rewrite much for little, unless an operator asks", () => {
    expect(chosen([pack(KiB), pack(KiB), pack(3 * MiB)])).toEqual([KiB, KiB]);
    expect(chosen([pack(KiB), pack(3 * MiB, { urgent: true })])).toEqual([KiB, 3 * MiB]);
  });

  it("rewrites a pack that is mostly alive only when its purge is due", () => {
    const packs = [pack(8 * MiB, { dataBytes: 8 * MiB + 1, purgeAtMs: 500 })];
    expect([chosen(packs, 499), chosen(packs, 500)]).toEqual([[], [8 * MiB]]);
  });

  it("is bounded in bytes, and in what its commit writes", () => {
    expect(chosen(Array(20).fill(pack(3 * MiB)))).toHaveLength(5);
    expect(chosen(Array(500).fill(pack(1, { lone: true })))).toHaveLength(194);
  });
});

it("rewrites each byte of a trickle of puts a few dozen times at most, and leaves few packs", () => {
  let [packs, written] = [[], 0];
  for (let puts = 0; puts < 2000; puts++) {
    packs.push(pack(4 * KiB));
    const candidates = packs.map((pack) => ({ pack, segment: { chunks: [] } }));
    const sources = chooseSources(candidates, 0).sources.map(({ pack }) => pack);
    const bytes = sources.reduce((sum, { liveBytes }) => sum + liveBytes, 0);
    packs = [...packs.filter((each) => !sources.includes(each)), ...(bytes ? [pack(bytes)] : [])];
    written += bytes;
  }
  expect(written / (2000 * 4 * KiB)).toBeLessThan(50);
  expect(packs.length).toBeLessThan(6);
});
