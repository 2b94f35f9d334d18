/** Files that an earlier release wrote. If a test here fails, mend the code and not the files. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import {
  ChunkFile,
  ChunkFormat,
  ChunkRebuilder,
  frameParts,
  Geometry,
} from "../../packages/chunk/index.js";
import { families, range } from "../../packages/codes/index.js";
import { assist, decodeFolder, rebuild } from "../../packages/offline/index.js";
import { collect, encodeSegment, scratchFolders, writeChunks } from "../support/segments.js";
import { runPlan } from "../support/stripes.js";

const GOLDEN = join(__dirname, "../golden/chunks");
const data = readFileSync(join(GOLDEN, "input/data.bin"));
const folder = scratchFolders();

function load(set) {
  const count = readdirSync(join(GOLDEN, set)).filter((name) => name.endsWith(".chunk")).length;
  const paths = range(count).map((index) => join(GOLDEN, set, `${index}.chunk`));
  const files = paths.map((path) => readFileSync(path));
  return { paths, files, headers: files.map((bytes) => ChunkFormat.parse(bytes).header) };
}

async function decodeFrom(files, chunks) {
  const kept = files.map((bytes, index) => (chunks.includes(index) ? bytes : undefined));
  return collect(decodeFolder(writeChunks(folder(), kept), expect.unreachable));
}

describe.each([...families.map(({ name }) => name), "several-stripes"])("golden set %s", (set) => {
  const { paths, files, headers } = load(set);
  const [{ layout, segmentId }] = headers;
  const { code } = new Geometry(layout);

  it("verifies, and decodes whole and without its first chunks", async () => {
    for (const path of paths) {
      const file = await ChunkFile.open(path);
      await file.verify().finally(() => file.close());
    }
    expect((await decodeFrom(files, range(code.n))).equals(data)).toBe(true);
    expect((await decodeFrom(files, range(code.tolerance, code.n))).equals(data)).toBe(true);
  });

  it("is what its layout encodes to", () => {
    const again = encodeSegment(layout, { data, segmentId }).files;
    expect(Buffer.concat(again).equals(Buffer.concat(files))).toBe(true);
  });

  // Functional codes repair only in a cluster.
  if (code.functional) return;
  it("rebuilds its first and last chunks", async () => {
    for (const lost of [0, code.n - 1]) {
      const helpers = range(code.n).toSpliced(lost, 1);
      const messages = await Promise.all(
        helpers.map((helper) => collect(assist(paths[helper], lost, helpers))),
      );
      const directory = writeChunks(folder(), messages);
      const rebuilt = await collect(rebuild(helpers.map((_, i) => join(directory, `${i}.chunk`))));
      expect(rebuilt.equals(files[lost])).toBe(true);
    }
  });
});

describe("the golden functionally repaired chunk", () => {
  const { files, headers } = load("functionally-repaired");
  const { layout, segmentId, codeState } = headers[1];
  const seal = JSON.parse(
    readFileSync(join(GOLDEN, "functionally-repaired/seal.json"), "utf8"),
    (_, value) => (typeof value === "string" ? Buffer.from(value, "hex") : value),
  );
  const segment = encodeSegment(layout, { data, segmentId, key: seal.fingerprintKey });

  it("decodes with its own coefficients", async () => {
    expect(codeState.length).toBe(35);
    expect((await decodeFrom(files, [1, 4, 5])).equals(data)).toBe(true);
  });

  it("has the root and fingerprints that its data gives", () => {
    expect(segment.seal).toEqual(seal);
  });

  it("rebuilds as it was, and passes its fingerprints", () => {
    const { code } = new Geometry(layout, new Map([[1, codeState]]));
    const plan = code.planRepair([1], [2, 3, 4], { exact: true });
    const rebuilder = new ChunkRebuilder(headers[1], segment.table, seal);
    const parts = segment.symbols.flatMap((chunks, stripe) => {
      const [symbols] = runPlan(code, plan, chunks, segment.geometry.symbolBytes(stripe));
      return frameParts(rebuilder.next(symbols));
    });
    expect(Buffer.concat(parts).equals(files[1])).toBe(true);
  });
});

describe("the golden messages", () => {
  const { paths, files } = load("several-stripes");
  const messages = range(5).map((helper) => join(GOLDEN, "messages", `${helper}.message`));

  it("rebuild their chunk", async () => {
    expect((await collect(rebuild(messages))).equals(files[5])).toBe(true);
  });

  it("are what their helpers write", async () => {
    for (const [helper, path] of messages.entries()) {
      expect(await collect(assist(paths[helper], 5, range(5)))).toEqual(readFileSync(path));
    }
  });
});
