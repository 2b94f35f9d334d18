import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { regrow } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";

it("the demo repairs each code at its bound, and cleans up", async () => {
  const cwd = mkdtempSync(join(tmpdir(), "regrow-demo-test-"));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  writeFileSync(join(cwd, "file"), seededBytes("demo", 5_000_000));
  const { code, stdout, stderr } = await regrow(["demo", "file"], { cwd, env: { TMPDIR: cwd } });
  expect(code, stderr).toBe(0);
  for (const row of [
    /^rs:.* 1\.50×.* 4\.00$/m,
    /^zigzag:.* 1\.50×.* 2\.50$/m,
    /^pm-msr:.* 2\.00×.* 2\.00$/m,
    /^pm-mbr:.* 2\.67×.* 1\.00$/m,
    /^folder: \d{3,} files take 1\.5\d× /m,
  ]) {
    expect(stdout).toMatch(row);
  }
  expect(stdout).toMatch(/^kernel: \S+/m);
  expect(readdirSync(cwd)).toEqual(["file"]);
});
