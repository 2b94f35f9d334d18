import { createHash } from "node:crypto";
import { crc32c } from "@node-rs/crc32";
import { expect, it, onTestFinished, vi } from "vitest";
import { seededRandom } from "../../test/support/random.mjs";
import { soundHashes } from "./hashes.js";
import { nativeHashes } from "./native.js";

/** The module as a process with this REGROW_KERNEL would have it. */
async function hashesUnder(kernel) {
  vi.resetModules();
  vi.stubEnv("REGROW_KERNEL", kernel);
  onTestFinished(() => vi.unstubAllEnvs());
  return import("./hashes.js");
}

it.each(["", "portable"])("sums blocks of any lengths as CRC32C does (%s)", async (kernel) => {
  const { checksumBlocks } = await hashesUnder(kernel);
  const random = seededRandom("blocks");
  for (let trial = 0; trial < 300; trial++) {
    const usual = random.below(200);
    const lengths = Array.from({ length: random.below(22) }, () =>
      random.below(4) ? usual : random.below(200),
    );
    const blocks = lengths.map(random.bytes);
    const starts = [random.below(1000)];
    for (const length of lengths) starts.push(starts.at(-1) + length);
    const seed = random.pick([0, 2 ** 32 - 3, 2 ** 32 + 9, random.below(2 ** 32)]);
    const sums = checksumBlocks(Buffer.concat(blocks), starts, seed);
    expect(blocks.map((_, i) => sums.readUInt32BE(4 * i))).toEqual(
      blocks.map((block, i) => crc32c(block, (seed + i) % 2 ** 32)),
    );
  }
  expect(() => checksumBlocks(Buffer.alloc(9), [0, 4, 8], 0)).toThrow(/do not make up/);
});

it.each(["", "portable"])("digests streams cut anywhere as SHA-256 does (%s)", async (kernel) => {
  const { startDigests } = await hashesUnder(kernel);
  const random = seededRandom("digests");
  for (let trial = 0; trial < 60; trial++) {
    const references = Array.from({ length: 1 + random.below(7) }, () => createHash("sha256"));
    const digests = startDigests(references.length);
    for (let step = 0; step < 30; step++) {
      const parts = references.map(() =>
        random.bytes(random.pick([0, 55, 56, 64, random.below(70), random.below(3000)])),
      );
      digests.update(parts);
      for (const [i, part] of parts.entries()) references[i].update(part);
      // The caller may reuse its buffers.
      for (const part of parts) part.fill(0);
      const ended = random.below(references.length);
      expect(digests.take(ended)).toEqual(references[ended].digest());
      references[ended] = createHash("sha256");
    }
  }
});

it("uses every hash that the library has, and none that gives a wrong answer", () => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const { crc32cBlocks, sha256Blocks } = nativeHashes() ?? {};
  expect(soundHashes({ crc32cBlocks, sha256Blocks })).toEqual({ crc32cBlocks, sha256Blocks });
  expect(warn).not.toHaveBeenCalled();
  expect(soundHashes({ crc32cBlocks() {}, sha256Blocks() {} })).toEqual({});
  expect(warn.mock.calls.join()).toMatch(/CRC32C.*SHA-256/);
});

it("has C code that refuses to leave its buffers", ({ skip }) => {
  const { crc32cBlocks, sha256Blocks } = nativeHashes() ?? {};
  if (!sha256Blocks) skip("this CPU has no SHA instructions");
  const sum = (starts, outBytes) => () =>
    crc32cBlocks(Buffer.alloc(8), Uint32Array.from(starts), 0, Buffer.alloc(outBytes));
  for (const call of [sum([0, 4, 9], 8), sum([0, 90, 8], 8), sum([0, 8], 8), sum([], 0)])
    expect(call).toThrow(/do not make up/);
  expect(() => sha256Blocks(new Uint32Array(8), Buffer.alloc(64), Buffer.alloc(64))).toThrow(
    /needs a state/,
  );
});
