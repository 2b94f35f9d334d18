import { describe, expect, it } from "vitest";
import { seededBytes, seededRandom } from "../../test/support/random.mjs";
import { flipped, smallSegment, TYPICAL_SPECS } from "../../test/support/segments.js";
import { runPlan } from "../../test/support/stripes.js";
import { range, resolveCode } from "../codes/index.js";
import { DamageError } from "../errors/index.js";
import { Fingerprints } from "./fingerprints.js";
import { ChunkRebuilder, frameParts, MismatchError } from "./index.js";

const key = seededBytes("key", 16);

function frameAll(rebuilder, stripes) {
  return Buffer.concat(stripes.flatMap((symbols) => frameParts(rebuilder.next(symbols))));
}

describe.each(TYPICAL_SPECS)("%s", (spec) => {
  it("frames the lost chunk byte for byte, and never finishes a wrong one", () => {
    const { code, symbols, headerOf, table, files } = smallSegment(spec);
    const random = seededRandom(spec);
    for (const lost of range(code.n)) {
      const stripes = symbols.map((chunks) => chunks[lost]);
      const rebuild = (list) => frameAll(new ChunkRebuilder(headerOf(lost), table), list);
      expect(rebuild(stripes).equals(files[lost])).toBe(true);
      const at = random.below(3);
      const wrong = stripes.with(at, flipped(stripes[at], random.below(stripes[at].length)));
      expect(() => rebuild(wrong)).toThrow(MismatchError);
    }
  });
});

describe("the rebuilder", () => {
  const { symbols, headerOf, table } = smallSegment("rs:k=2,r=1");
  const stripes = symbols.map(([first]) => first);
  const start = () => new ChunkRebuilder(headerOf(0), table);

  it("refuses the right bytes cut at other places", () => {
    const all = Buffer.concat(stripes);
    const recut = [all.subarray(0, 3), all.subarray(3, 8), all.subarray(8)];
    expect(() => frameAll(start(), recut)).toThrow(MismatchError);
  });

  it("refuses a stripe too many, and a table of another size", () => {
    expect(() => frameAll(start(), [...stripes, stripes[2]])).toThrow(RangeError);
    expect(() => new ChunkRebuilder(headerOf(0), table.subarray(32))).toThrow(DamageError);
  });
});

describe("a functionally repaired chunk", () => {
  const segment = smallSegment("basic-functional:n=6,k=3,d=5", { key });
  const { geometry, table, seal } = segment;

  function repair(code, symbols, lost) {
    const plan = code.planSoleRepair(lost);
    const stripes = symbols.map(
      (chunks, stripe) => runPlan(code, plan, chunks, geometry.symbolBytes(stripe))[0],
    );
    return { stripes, header: { ...segment.headerOf(lost), codeState: plan.states[0] } };
  }

  it("passes its fingerprints through a run of repairs, and fails them with any wrong bit", () => {
    const random = seededRandom("repairs");
    const states = new Map();
    let { symbols } = segment;
    for (const _ of range(12)) {
      const lost = random.below(6);
      const { stripes, header } = repair(resolveCode(segment.code.spec, states), symbols, lost);
      const rebuild = (list) => () => frameAll(new ChunkRebuilder(header, table, seal), list);
      expect(rebuild(stripes)).not.toThrow();
      const at = random.below(3);
      const position = random.below(stripes[at].length);
      expect(rebuild(stripes.with(at, flipped(stripes[at], position)))).toThrow(MismatchError);
      states.set(lost, header.codeState);
      symbols = symbols.map((chunks, stripe) => chunks.with(lost, stripes[stripe]));
    }
  });

  it.each([
    ["its stripes in another order", ([a, b, c]) => [b, a, c]],
    ["the same error in two stripes", ([a, b, c]) => [flipped(a, 0), flipped(b, 0), c]],
    ["the symbols that it had before", () => segment.symbols.map((chunks) => chunks[1])],
  ])("is refused with %s", (_, change) => {
    const { stripes, header } = repair(segment.code, segment.symbols, 1);
    const rebuilder = new ChunkRebuilder(header, table, seal);
    expect(() => frameAll(rebuilder, change(stripes))).toThrow(MismatchError);
  });

  it("is refused when the segment has no fingerprints", () => {
    const { header } = repair(segment.code, segment.symbols, 1);
    expect(() => new ChunkRebuilder(header, table)).toThrow("no fingerprints");
  });
});

describe("fingerprints", () => {
  const of = (bytes, secret = key) => {
    const fingerprints = new Fingerprints(secret, 1);
    fingerprints.update(0, bytes, bytes.length);
    return fingerprints.value;
  };
  const xor = (a, b) => a.map((byte, i) => byte ^ b[i]);

  it.each([1, 15, 16, 17, 1000])("of %i bytes are linear, and depend on the key", (length) => {
    const [a, b] = [seededBytes("a", length), seededBytes("b", length)];
    expect(of(xor(a, b))).toEqual(xor(of(a), of(b)));
    expect(of(a)).not.toEqual(of(a, flipped(key, 0)));
  });
});
