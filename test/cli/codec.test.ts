import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { range } from "../../packages/codes/index.js";
import { assist } from "../../packages/offline/index.js";
import { regrow, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import {
  collect,
  flipped,
  scratchFolders,
  smallSegment,
  writeChunks,
} from "../support/segments.js";

const folder = scratchFolders();

async function succeed(cwd, line) {
  const result = await regrow(["codec", ...line.split(" ")], { cwd });
  expect(result.code, result.stderr).toBe(0);
  return result;
}

describe("regrow codec", () => {
  it.each([
    ["zigzag:k=4,r=2", (4 << 20) + 1, 5, [0, 1, 2, 3, 4], 2.5],
    ["shift-xor-mbr:n=6,k=3,d=4", 1_000_000, 1, [5, 0, 2, 3], 1],
  ])("%s: %i bytes rebuild at the bound", async (spec, size, lost, helpers, download) => {
    const cwd = folder();
    const read = (name) => readFileSync(join(cwd, name));
    writeFileSync(join(cwd, "in"), seededBytes(spec, size));
    const encoded = await succeed(cwd, `encode ${spec} in chunks --json`);
    expect(JSON.parse(encoded.stdout)).toMatchObject({ chunks: 6, bytes: size });
    expect(readdirSync(join(cwd, "chunks"))).toEqual(range(6).map((i) => `${i}.chunk`));
    const original = read(`chunks/${lost}.chunk`);
    rmSync(join(cwd, `chunks/${lost}.chunk`));

    for (const helper of helpers) {
      await succeed(
        cwd,
        `assist chunks/${helper}.chunk ${helper} --lost ${lost} --helpers ${helpers}`,
      );
    }
    await succeed(cwd, `rebuild rebuilt ${helpers.join(" ")}`);
    expect(sha256(read("rebuilt"))).toBe(sha256(original));
    const sent = helpers.reduce((sum, helper) => sum + statSync(join(cwd, `${helper}`)).size, 0);
    expect(sent / original.length).toBeCloseTo(download, 1);

    writeFileSync(join(cwd, "chunks/0.chunk"), read("chunks/0.chunk").subarray(0, 5000));
    const { bytes, stderr } = await succeed(cwd, "decode chunks -");
    expect(sha256(bytes)).toBe(sha256(read("in")));
    expect(stderr).toBe("passed over 0.chunk: it is cut short\n");
  });

  it.each([
    ["p-code:n=6", 0],
    ["clay:k=4,r=2", 1],
  ])("%s: %i bytes round-trip", async (spec, size) => {
    const cwd = folder();
    writeFileSync(join(cwd, "in"), seededBytes(spec, size));
    await succeed(cwd, `encode ${spec} in chunks`);
    rmSync(join(cwd, "chunks/0.chunk"));
    await succeed(cwd, "decode chunks out");
    expect(readFileSync(join(cwd, "out"))).toEqual(seededBytes(spec, size));
  });
});

describe("regrow codec, given bad input", () => {
  const cwd = folder();
  const { files } = smallSegment("rs:k=2,r=2");
  const foreign = smallSegment("rs:k=2,r=2", { seed: "other" }).files;
  // In the last stripe, so that output has begun by the time it is found.
  const damage = (bytes) => flipped(bytes, bytes.length - 7 * 32 - 4 - 5);
  const listing = () => readdirSync(cwd, { recursive: true }).sort();

  beforeAll(async () => {
    const sets = {
      good: files,
      foreign,
      none: [],
      few: files.slice(0, 1),
      mixed: [files[0], foreign[1]],
      damaged: [files[0], damage(files[1])],
    };
    for (const [name, set] of Object.entries(sets)) writeChunks(join(cwd, name), set);
    const message = (path) => collect(assist(join(cwd, path), 3, [0, 1]));
    writeFileSync(join(cwd, "m0"), await message("good/0.chunk"));
    writeFileSync(join(cwd, "foreign1"), await message("foreign/1.chunk"));
    writeFileSync(join(cwd, "cut1"), (await message("good/1.chunk")).subarray(0, -1));
    writeFileSync(join(cwd, "out"), "as it was");
  });

  it.each([
    ["encode rs:k=0,r=2 m0 new", 2, "k must be at least 1; the nearest valid spec is rs:k=1,r=2"],
    ["encode rs:k=2,r=2 absent new", 1, "absent: no such file"],
    ["encode rs:k=2,r=2 good new", 1, "good is not a regular file"],
    ["encode rs:k=2,r=2 m0 few", 1, "few already holds chunks"],
    ["decode none out", 1, "none has no usable chunk"],
    ["decode few out", 1, "1 of 4 chunks are left and 2 are needed"],
    ["decode mixed out", 1, "1.chunk: it belongs to another file"],
    ["decode damaged out", 1, "1.chunk: block 0 of stripe 2 fails its checksum"],
    ["assist good/0.chunk out --lost 3 --helpers 0,x", 2, "whole number"],
    ["assist good/0.chunk out --lost 4 --helpers 0,1", 2, "has chunks 0 to 3, and no 4"],
    ["assist good/0.chunk out --lost 1 --helpers 0,1", 2, "cannot be a helper"],
    ["assist good/0.chunk out --lost 3 --helpers 0,0", 2, "named twice"],
    ["assist good/0.chunk out --lost 3 --helpers 1,2", 2, "not among the helpers"],
    ["assist good/0.chunk out --lost 3 --helpers 0", 2, "needs at least 2"],
    ["assist damaged/1.chunk out --lost 3 --helpers 0,1", 1, "damaged/1.chunk: block 0"],
    ["rebuild out m0 m0", 1, "the message of helper 1 is missing"],
    ["rebuild out m0 foreign1", 1, "foreign1 and m0 differ"],
    ["rebuild out m0 cut1", 1, "cut1: it is cut short"],
    ["rebuild out m0 good/1.chunk", 1, "good/1.chunk: it is not a helper's message"],
  ])("%s exits %i with one line, and writes nothing", async (line, exitCode, cause) => {
    const before = listing();
    const { code, stdout, stderr } = await regrow(["codec", ...line.split(" ")], { cwd });
    expect(stderr).toMatch(/^regrow: [^\n]+\n$/);
    expect(stderr).toContain(cause);
    expect([code, stdout, listing()]).toEqual([exitCode, "", before]);
    expect(readFileSync(join(cwd, "out"), "utf8")).toBe("as it was");
  });
});
