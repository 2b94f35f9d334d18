import { describe, expect, it } from "vitest";
import { families, range, resolveCode, specOfShape } from "../codes/index.js";
import { DamageError } from "../errors/index.js";
import { ChunkFormat, chooseLayout, chooseSegmentLayout, Geometry } from "./index.js";

const MIB = 1 << 20;
const MESSAGE_LIMIT_BYTES = 12 * MIB;
const presets = families.flatMap((family) => family.presets);

function formatsOf(layout) {
  const geometry = new Geometry(layout);
  const header = { segmentId: Buffer.alloc(16), layout, codeState: new Uint8Array() };
  return range(geometry.code.n).map((index) => new ChunkFormat({ ...header, index }, geometry));
}

/** Either side of each size at which the number of stripes changes. */
function awkwardSizes(code) {
  const { stripeBytes } = new Geometry(chooseLayout(code, 64 * MIB));
  const edges = [1, 1.25, 1.26, 1.27, 2, 3].map((stripes) => Math.floor(stripes * stripeBytes));
  return [4 * MIB, ...edges, 5_000_000, 64 * MIB - 1].flatMap((size) => [size, size + 1]);
}

describe("the chosen layout", () => {
  it.each(presets)("of %s takes within 2% of its overhead from 4 MiB up", (spec) => {
    const code = resolveCode(spec);
    for (const size of awkwardSizes(code).filter((bytes) => bytes >= 4 * MIB)) {
      const layout = chooseSegmentLayout(code, size);
      const stored = formatsOf(layout).reduce((sum, format) => sum + format.fileBytes, 0);
      expect(layout.code).toBe(code.spec);
      expect(stored / size / (code.storedSymbols / code.dataSymbols), `${size}`).toBeLessThan(1.02);
    }
  });

  it("keeps every frame within one gRPC message, for the largest chunks that specs allow", () => {
    // A chunk is largest when it holds all the data, and long words and tails add to it.
    const replicating = families.flatMap((family) => specOfShape(family, 3, 1) ?? []);
    const extreme = [
      "rs:k=1,r=255",
      "pm-mbr:n=64,k=1,d=63",
      "shift-xor:n=256,k=2,word=4096",
      "shift-xor:n=18,k=16,word=4096",
      "shift-xor-mbr:n=7,k=1,d=6,word=4096",
      "shift-xor-mbr:n=26,k=1,d=25",
      "zdr:k=2,r=4,variant=1,word=4096",
      "zdr:k=4,r=3,variant=1,word=1024",
    ];
    for (const code of [...replicating, ...extreme].map((spec) => resolveCode(spec))) {
      for (const size of [1, ...awkwardSizes(code)]) {
        const frames = formatsOf(chooseLayout(code, size)).map((format) => {
          const { payloadBytes, checksumBytes } = format.shape(0);
          const trailerBytes = format.fileBytes - format.trailerOffset;
          return format.headerBytes.length + payloadBytes + checksumBytes + trailerBytes;
        });
        expect(Math.max(...frames), code.spec).toBeLessThan(MESSAGE_LIMIT_BYTES - MIB);
      }
    }
  });

  it.each(presets)("of %s gives way to Reed-Solomon, as tolerant, for little data", (spec) => {
    const code = resolveCode(spec);
    const small = resolveCode(chooseSegmentLayout(code, 100).code);
    expect([small.spec.split(":")[0], small.n]).toEqual(["rs", code.n]);
    expect(small.tolerance).toBeGreaterThanOrEqual(code.tolerance);
  });

  it("gives way to Reed-Solomon while a code's tails outweigh the data", () => {
    const code = resolveCode("shift-xor-mbr:n=6,k=3,d=4");
    expect(chooseSegmentLayout(code, 11_519).code).toBe("rs:k=3,r=3");
    expect(chooseSegmentLayout(code, 11_520).code).toBe(code.spec);
  });
});

describe("a layout from outside", () => {
  const sound = chooseLayout(resolveCode("two-tone:k=4,r=2"), 10 * MIB);

  it.each([
    { dataBytes: -1 },
    { dataBytes: 2 ** 53 },
    { dataBytes: 0.5 },
    { symbolBytes: 0 },
    { symbolBytes: Number.NaN },
    { symbolBytes: sound.symbolBytes + 1 },
    { symbolBytes: 2 ** 31 },
    { symbolBytes: 64, lastSymbolBytes: 64, dataBytes: 2 ** 40 },
    { lastSymbolBytes: 0 },
    { lastSymbolBytes: sound.lastSymbolBytes - 64 },
    { lastSymbolBytes: sound.symbolBytes + 64 },
    { blockBytes: 0 },
    { code: "rs:k=1,r=255", symbolBytes: 8 * MIB, lastSymbolBytes: 8 * MIB },
  ])("is refused with %o", (change) => {
    expect(() => new Geometry({ ...sound, ...change })).toThrow(DamageError);
  });
});
