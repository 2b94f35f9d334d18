// new-file.ts and input-file.ts, natively and portably.
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { seededBytes, seededRandom } from "../../test/support/random.mjs";

const MiB = 1 << 20;
/** Around a page, the least direct transfer, and the native staging memory. */
const LENGTHS = [0, 1, 4095, 4096, 4097, 65_535, 65_536, 70_001, 2 * MiB, 2 * MiB + 4097];

describe.each([
  ["native, direct", "", true],
  ["native, cached", "", false],
  ["portable", "portable", true],
])("%s", (_, kernel, direct) => {
  let [InputFile, writeNew, folder, path] = [];
  const write = (fill) => writeNew(path, fill, { workDirectory: join(folder, "work"), direct });
  const openCount = () => readdirSync("/dev/fd").length;

  beforeAll(async () => {
    vi.resetModules();
    vi.stubEnv("REGROW_KERNEL", kernel);
    ({ InputFile } = await import("./input-file.js"));
    ({ writeNew } = await import("./new-file.js"));
  });
  afterAll(() => vi.unstubAllEnvs());
  beforeEach(() => {
    folder = mkdtempSync(join(tmpdir(), "regrow-disk-"));
    mkdirSync(join(folder, "work"));
    path = join(folder, "é");
    const before = openCount();
    return () => {
      const left = [readdirSync(join(folder, "work")), openCount()];
      rmSync(folder, { recursive: true });
      expect(left).toEqual([[], before]);
    };
  });

  it("writes parts of any lengths, from buffers that are then used again", async () => {
    const random = seededRandom("parts");
    for (let trial = 0; trial < 25; trial++) {
      const written = [];
      await write(async (file) => {
        for (let left = 1 + random.below(3); left > 0; left--) {
          const parts = Array.from({ length: random.below(4) }, () =>
            random.bytes(random.pick(LENGTHS)),
          );
          written.push(Buffer.concat(parts));
          await file.write(parts, left === 1 && trial % 2 === 0);
          for (const part of parts) part.fill(0);
        }
      });
      expect(readFileSync(path).equals(Buffer.concat(written)), `trial ${trial}`).toBe(true);
      rmSync(path);
    }
  });

  it("gives no name to a file that is abandoned, and replaces none", async () => {
    const abandon = async (file) => {
      await file.write([Buffer.alloc(MiB)]);
      expect(readdirSync(folder)).toEqual(["work"]);
      throw new Error("abandoned");
    };
    await expect(write(abandon)).rejects.toThrow("abandoned");
    expect(readdirSync(folder)).toEqual(["work"]);
    writeFileSync(path, "first");
    await expect(write((file) => file.write([Buffer.from("second")], true))).rejects.toMatchObject({
      code: "EEXIST",
    });
    expect(readFileSync(path, "utf8")).toBe("first");
  });

  it("fails as Node's own calls do", async () => {
    path = join(folder, "gone/file");
    await expect(write((file) => file.write([Buffer.alloc(9)]))).rejects.toMatchObject({
      code: "ENOENT",
      syscall: "rename",
    });
    await expect(InputFile.open(path, direct)).rejects.toMatchObject({ code: "ENOENT" });
    const file = await InputFile.open(folder, direct);
    await expect(file.readStart()).rejects.toMatchObject({ code: "EISDIR", syscall: "read" });
    await file.close();
  });

  it("takes a cached read of nothing for a miss, and not for the end of the file", async () => {
    const library = (await import("./native.js")).nativeFiles() ?? { readCached() {} };
    const spy = vi.spyOn(library, "readCached").mockReturnValue(0);
    writeFileSync(path, "chunk");
    const file = await InputFile.open(path, direct);
    const read = [await file.readStart(), await file.read([{ start: 1, length: 2 }])];
    await file.close();
    spy.mockRestore();
    expect(read.map(String)).toEqual(["chunk", "hu"]);
  });

  it("reads any ranges, several at once, and none past the end", async () => {
    const random = seededRandom("ranges");
    const bytes = seededBytes("file", 5 * MiB + 77);
    await write((file) => file.write([bytes]));
    const file = await InputFile.open(path, direct);
    expect(await file.readStart()).toEqual(bytes.subarray(0, 4096));
    const check = async () => {
      const ranges = Array.from({ length: 1 + random.below(2) }, () => {
        const length = random.pick(LENGTHS);
        const last = bytes.length - length;
        return { start: random.pick([0, last, random.below(last)]), length };
      });
      const parts = ranges.map(({ start, length }) => bytes.subarray(start, start + length));
      expect((await file.read(ranges)).equals(Buffer.concat(parts))).toBe(true);
    };
    for (let trial = 0; trial < 20; trial++) await Promise.all([check(), check(), check()]);
    for (const length of [2, MiB, 2 ** 40]) {
      const start = Math.max(0, bytes.length + 1 - length);
      await expect(file.read([{ start, length }])).rejects.toThrow("cut short");
    }
    const underWay = check();
    await file.close();
    await underWay;
    await expect(check()).rejects.toThrow("closed");
  });
});
