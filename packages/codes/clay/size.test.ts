import { expect, it, vi } from "vitest";
import { Code } from "../code.js";
import { countOperations, parseSpec, resolveCode } from "../index.js";

function constructionOf(spec) {
  const { family, settings } = parseSpec(spec);
  return family.build(settings, new Map());
}

it.each(["clay:k=1,r=2", "clay:k=4,r=2", "clay:k=6,r=3,d=7", "clay:k=10,r=4"])(
  "%s declares the size that its encoder has",
  (spec) => {
    const declared = resolveCode(spec);
    const built = new Code(spec, { ...constructionOf(spec), size: undefined });
    expect(declared.chunkTails).toEqual(built.chunkTails);
    expect(declared.encodeTermsBound).toBeGreaterThanOrEqual(built.encodeTermsBound);
  },
);

it("gives a chunk's size, which is all that a node needs, before it builds the encoder", () => {
  const construction = constructionOf("clay:k=4,r=2");
  const encode = vi.spyOn(construction, "encode");
  const code = new Code("clay", construction);
  expect(code.chunkBytes(0, 100)).toBe(800);
  expect(encode).not.toHaveBeenCalled();
  expect(countOperations(code.encodeProgram).terms).toBe(3.5 * code.dataSymbols);
  expect(code.dataCopies).toHaveLength(code.dataSymbols);
  expect(encode).toHaveBeenCalledOnce();
});
