import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { flipped, scratchFolders } from "../../test/support/segments.js";
import { range } from "../codes/index.js";
import { DamageError, FormatError } from "../errors/index.js";
import { FramedFormat, writeAll, writeWhole } from "./index.js";

const folder = scratchFolders();

describe("writing", () => {
  it("leaves the old file and nothing else when it fails", async () => {
    const directory = folder();
    const path = join(directory, "file");
    await writeWhole(path, (file) => file.write([Buffer.from("old")]));
    const failing = writeWhole(path, async (file) => {
      await file.write([Buffer.from("new")]);
      throw new Error("failed");
    });
    await expect(failing).rejects.toThrow("failed");
    expect([readdirSync(directory), readFileSync(path, "utf8")]).toEqual([["file"], "old"]);
  });

  it("goes on after a write that the disk takes only part of", async () => {
    let written = "";
    const writev = async (parts) => {
      const taken = Buffer.concat(parts).subarray(0, 3);
      written += taken;
      return { bytesWritten: taken.length };
    };
    await writeAll({ writev }, ["ab", "", "cdefg", "h"].map(Buffer.from));
    expect(written).toBe("abcdefgh");
  });
});

describe("a framed file", () => {
  const format = new FramedFormat("TESTFILE", 1, "a test file");
  const frames = ["one", "", "three"].map((text) => format.frame(Buffer.from(text)));
  const bytes = Buffer.concat([format.start, ...frames]);
  const path = join(folder(), "framed");

  async function read(content, length = content.length) {
    writeFileSync(path, content);
    const handle = await open(path);
    const bodies = [];
    try {
      for await (const { body } of format.read(handle, length)) bodies.push(`${body}`);
      return bodies;
    } finally {
      await handle.close();
    }
  }

  it("gives the frames within the length asked for, and none that crosses it", async () => {
    expect(await read(bytes)).toEqual(["one", "", "three"]);
    expect(await read(bytes, bytes.length - frames[2].length)).toEqual(["one", ""]);
    await expect(read(bytes, bytes.length - 1)).rejects.toThrow(DamageError);
  });

  it("notices any changed byte, and a run of zeros", async () => {
    for (const at of range(bytes.length)) {
      const inVersion = at === 8 || at === 9;
      await expect(read(flipped(bytes, at, 2))).rejects.toThrow(
        inVersion ? FormatError : DamageError,
      );
    }
    await expect(read(Buffer.concat([bytes, Buffer.alloc(16)]))).rejects.toThrow(DamageError);
  });

  it("does not write a frame too long to read back", () => {
    expect(() => format.frame(Buffer.allocUnsafe((16 << 20) + 1))).toThrow(RangeError);
  });
});
