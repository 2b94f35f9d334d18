import { execFileSync } from "node:child_process";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { scratchFolders } from "../../test/support/segments.js";
import { isRotational } from "./rotational.js";

const folder = scratchFolders();

it.runIf(process.platform === "linux").each([
  ["sda", "sda", "1\n", true],
  ["sda", "sda/sda2", "1\n", true],
  ["dm-0", "dm-0", "1\n", true],
  ["nvme0n1", "nvme0n1/nvme0n1p1", "0\n", false],
  ["vda", "vda/vda1", "1\n", false],
  ["sda", "elsewhere", "1\n", false],
])("with %s, a folder on %s and a flag of %j, a disk spins: %s", async (disk, on, flag, spins) => {
  const sysfs = folder();
  const number = String(execFileSync("mountpoint", ["-d", mountOf(sysfs)])).trim();
  for (const path of ["dev/block", `block/${disk}/queue`, `block/${on}`])
    mkdirSync(join(sysfs, path), { recursive: true });
  writeFileSync(join(sysfs, `block/${disk}/queue/rotational`), flag);
  symlinkSync(join(sysfs, "block", on), join(sysfs, "dev/block", number));
  expect(await isRotational(sysfs, sysfs)).toBe(spins);
});

function mountOf(path) {
  return String(execFileSync("stat", ["-c", "%m", path])).trim();
}
