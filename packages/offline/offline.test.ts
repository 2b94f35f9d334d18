import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { seededBytes, seededRandom } from "../../test/support/random.mjs";
import {
  collect,
  flipped,
  forgeChunk,
  reseal,
  scratchFolders,
  smallSegment,
  TYPICAL_SPECS,
  writeChunks,
} from "../../test/support/segments.js";
import { ChunkFormat } from "../chunk/index.js";
import { messageBytes, range, resolveCode } from "../codes/index.js";
import { assist, decodeFolder, encodeFile, rebuild } from "./index.js";

const folder = scratchFolders();
const REFUSALS = ["DamageError", "FormatError", "InputError", "ShortageError"];

async function decode(files) {
  const warnings = [];
  const parts = decodeFolder(writeChunks(folder(), files), (text) => warnings.push(text));
  return { data: await collect(parts), warnings };
}

async function writeMessages(chunks, lost, helpers) {
  const directory = folder();
  for (const helper of helpers) {
    const message = await collect(assist(join(chunks, `${helper}.chunk`), lost, helpers));
    writeFileSync(join(directory, `${helper}`), message);
  }
  return helpers.map((helper) => join(directory, `${helper}`));
}

/** Changed bits, a cut, a run of zeros or a run from elsewhere. */
function mangle(bytes, random) {
  const copy = Buffer.from(bytes);
  const at = random.below(bytes.length);
  return random.pick([
    () => flipped(bytes, at, 1 + random.below(255)),
    () => bytes.subarray(0, at),
    () => copy.fill(0, at, Math.min(bytes.length, at + 64)),
    () => copy.fill(bytes.subarray(random.below(bytes.length)), at),
  ])();
}

describe.each(TYPICAL_SPECS)("%s", (spec) => {
  const code = resolveCode(spec);

  it.each([0, 1, 20_011])("encodes, decodes and rebuilds a file of %i bytes", async (size) => {
    const [input, chunks] = [join(folder(), "input"), folder()];
    const data = seededBytes(spec, size);
    writeFileSync(input, data);
    const geometry = await encodeFile(code, input, chunks);
    const files = range(code.n).map((index) => readFileSync(join(chunks, `${index}.chunk`)));
    const left = files.map((bytes, index) => (index < code.tolerance ? undefined : bytes));
    expect((await decode(left)).data.equals(data)).toBe(true);

    for (const lost of size > 1 ? [0, code.n - 1] : [1]) {
      const helpers = range(code.n).filter((chunk) => chunk !== lost);
      const writing = writeMessages(chunks, lost, helpers);
      if (code.functional) {
        await expect(writing).rejects.toThrow("repairs only in a cluster");
        continue;
      }
      const paths = await writing;
      expect((await collect(rebuild(paths.toReversed()))).equals(files[lost])).toBe(true);
      const { sources } = code.planRepair([lost], helpers);
      const headerBytes = 18 + 2 * helpers.length + files[0].readUInt32BE(8) + 4;
      const planned = helpers.map((helper) => {
        const source = sources.find(({ chunk }) => chunk === helper);
        if (!source) return headerBytes;
        const body = geometry.sumOverStripes(
          (stripe) => messageBytes(source, geometry.symbolBytes(stripe)) + 4,
        );
        return headerBytes + body + (source === sources[0] ? geometry.tableBytes + 4 : 0);
      });
      expect(paths.map((path) => statSync(path).size)).toEqual(planned);
    }
  });
});

describe("encoding a file", () => {
  const code = resolveCode("rs:k=2,r=1");

  it("leaves nothing when it is aborted", async () => {
    const chunks = folder();
    const encoding = encodeFile(code, __filename, chunks, { signal: AbortSignal.abort() });
    await expect(encoding).rejects.toThrow("aborted");
    expect(readdirSync(chunks)).toEqual([]);
  });

  it.runIf(process.platform === "linux")("refuses a file longer than its stated size", async () => {
    const chunks = folder();
    await expect(encodeFile(code, "/proc/version", chunks)).rejects.toThrow("stated size");
    expect(readdirSync(chunks)).toEqual([]);
  });
});

describe("decoding a folder", () => {
  const segment = smallSegment("zigzag:k=4,r=2");
  const { files, data } = segment;
  const foreign = smallSegment("zigzag:k=4,r=2", { seed: "other" }).files;

  it("goes by what each chunk says it is, and not by its name", async () => {
    expect(await decode(files.toReversed())).toEqual({ data, warnings: [] });
  });

  it.each([
    ["is another file's", foreign[1], "belongs to another file"],
    ["repeats another", files[0], "repeats another chunk"],
    ["is empty", Buffer.alloc(0), "too short"],
    ["lies", forgeChunk(segment, 1, (bytes) => flipped(bytes, 0)), "wrong bytes"],
    ["has a forged table", forgeChunk(segment, 1, (b) => b, flipped(segment.table, 0)), "table"],
  ])("passes over a chunk that %s, and names it", async (_, bytes, text) => {
    expect(await decode(files.with(1, bytes))).toEqual({
      data,
      warnings: [expect.stringMatching(new RegExp(`^1.chunk: .*${text}`))],
    });
  });

  it("passes over a chunk with an impossible code state", async () => {
    const functional = smallSegment("basic-functional:n=6,k=3,d=5");
    const forged = new ChunkFormat({ ...functional.headerOf(0), codeState: Uint8Array.of(1, 2) });
    expect(await decode(functional.files.with(0, forged.headerBytes))).toEqual({
      data: functional.data,
      warnings: [expect.stringContaining("0.chunk: the code state")],
    });
  });

  it("refuses to choose between two whole files", async () => {
    await expect(decode([...files, ...foreign])).rejects.toThrow("2 different files");
  });

  it("does not return a stray replica in place of a file that lacks chunks", async () => {
    const [stray] = smallSegment("rs:k=1,r=1").files;
    await expect(decode([...files.slice(0, 3), stray])).rejects.toThrow("4 are needed");
  });

  it("gives the right bytes or a refusal, whatever is done to the chunks", async () => {
    const segments = TYPICAL_SPECS.map((spec) => smallSegment(spec));
    for (const seed of range(150)) {
      const random = seededRandom(seed);
      const own = random.pick(segments);
      const { n, tolerance } = own.code;
      const hit = random.shuffle(range(n)).slice(0, 1 + random.below(n));
      const damaged = own.files.map((bytes, i) =>
        hit.includes(i) ? mangle(bytes, random) : bytes,
      );
      const outcome = await decode(damaged).catch((error) => error);
      if (outcome.data || hit.length <= tolerance) {
        expect(outcome.data?.equals(own.data), `${seed}: ${outcome}`).toBe(true);
      } else expect(outcome.name, `${seed}: ${outcome}`).toBe("ShortageError");
    }
  });
});

describe("rebuilding from messages", () => {
  const segment = smallSegment("pm-msr:n=6,k=3,d=4");
  const chunks = writeChunks(folder(), segment.files);

  it("needs no message from a helper that the plan leaves out", async () => {
    const paths = await writeMessages(chunks, 5, range(5));
    expect(await collect(rebuild(paths.slice(0, 4)))).toEqual(segment.files[5]);
    await expect(collect(rebuild(paths.slice(1)))).rejects.toThrow("helper 0 is missing");
  });

  it("decodes when there are too few helpers to regenerate", async () => {
    const paths = await writeMessages(chunks, 0, [5, 2, 3]);
    expect(await collect(rebuild(paths))).toEqual(segment.files[0]);
  });

  it("notices a helper that lies", async () => {
    const forged = forgeChunk(segment, 2, (bytes) => bytes.map((byte) => byte ^ 1));
    const lying = writeChunks(folder(), segment.files.with(2, forged));
    const paths = await writeMessages(lying, 0, [1, 2, 3, 4]);
    await expect(collect(rebuild(paths))).rejects.toThrow("fails its digest");
  });

  it("gives the right chunk or a refusal, whatever is done to a message", async () => {
    const paths = await writeMessages(chunks, 5, range(4));
    const messages = paths.map((path) => readFileSync(path));
    const spoilt = join(folder(), "spoilt");
    let refused = 0;
    for (const seed of range(400)) {
      const random = seededRandom(seed);
      const victim = random.below(4);
      let bytes = Buffer.from(messages[victim]);
      if (seed % 2) bytes = mangle(bytes, random);
      else {
        // Absurd fields, in the message's header or the chunk's within it, under valid checksums.
        const end = bytes.readUInt32BE(8);
        bytes[12 + random.below(end - 16)] = random.pick([0, 1, 6, 0x39, 0xff]);
        reseal(reseal(bytes, end, 26), end + 4);
      }
      writeFileSync(spoilt, bytes);
      const outcome = await collect(rebuild(paths.with(victim, spoilt))).catch((error) => error);
      if (outcome instanceof Error) {
        expect(REFUSALS, `${seed}: ${outcome}`).toContain(outcome.name);
        refused++;
      } else expect(outcome, `${seed}`).toEqual(segment.files[5]);
    }
    expect(refused).toBeGreaterThan(300);
  });
});
