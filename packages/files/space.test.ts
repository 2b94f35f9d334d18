import { execFileSync } from "node:child_process";
import { tmpdir } from "node:os";
import { expect, it } from "vitest";
import { spaceMeter, unitOf } from "./space.js";

it("counts in fragments where a file system's transfer size is larger, as on virtiofs", () => {
  expect(unitOf({ bsize: 1 << 20, frsize: 4096 })).toBe(4096);
  // Node 20 does not give the fragment's size.
  expect([unitOf({ bsize: 1 << 20 }), unitOf({ bsize: 65_536 })]).toEqual([4096, 65_536]);
});

it("finds the size that df does", async () => {
  const line = execFileSync("df", ["-Pk", tmpdir()], { encoding: "utf8" }).split("\n")[1];
  const { totalBytes } = await spaceMeter(tmpdir())();
  expect(Math.ceil(totalBytes / 1024)).toBe(Number(line.split(/\s+/)[1]));
});
