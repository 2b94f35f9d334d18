// Runs the commands of the README and of the first pages of the manual, as they are printed.
import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, it, onTestFinished } from "vitest";
import { shellBlocks } from "../support/manual.mjs";
import { cleanEnv, eventually, ROOT, run } from "../support/product.mjs";
import { withRegrow } from "./workplace.js";

const top = mkdtempSync(join(tmpdir(), "regrow-manual-"));
afterAll(() => rmSync(top, { recursive: true }));

// A clone that is built already. Building again would change dist/ under the other tests.
const clone = join(top, "clone");
mkdirSync(join(clone, "scripts"), { recursive: true });
for (const name of ["package.json", "README.md", "docs"])
  cpSync(join(ROOT, name), join(clone, name), { recursive: true });
symlinkSync(join(ROOT, "dist"), join(clone, "dist"));
for (const name of ["build.mjs", "build-native.mjs"])
  writeFileSync(join(clone, "scripts", name), "");

const OFFLINE = {
  npm_config_cache: join(top, "npm"),
  npm_config_offline: "true",
  npm_config_update_notifier: "false",
};
const commandsOf = (page) => shellBlocks(page).map(({ commands }) => commands);
const [firstCommands, ...readmeRest] = commandsOf("../README.md");
const [demo, start, test] = firstCommands.trim().split("\n");

async function type(commands, { cwd = clone, env } = {}) {
  const { code, stdout, stderr } = await run(["bash", "-eo", "pipefail", "-c", commands], {
    cwd,
    env: { ...OFFLINE, ...env },
    timeoutMs: 400_000,
  });
  expect(code, `${commands}\n${stderr}`).toBe(0);
  return stdout;
}

it("has a demo that repairs each code at its bound, and cleans up", async () => {
  const scratch = mkdtempSync(join(top, "demo-"));
  const stdout = await type(demo, { env: { TMPDIR: scratch } });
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
  expect(readdirSync(scratch).filter((name) => name.startsWith("regrow"))).toEqual([]);
});

it("has a test command that CI runs", () => {
  expect(readFileSync(join(ROOT, ".ci/run"), "utf8").split("\n")).toContain(
    test.split("#")[0].trim(),
  );
});

it("runs the README's commands, and the quick start up to a healed disk", {
  timeout: 600_000,
}, async () => {
  const [ownStart, ...steps] = commandsOf("quick-start.md");
  expect(start).toContain(ownStart.trim());
  const env = cleanEnv({ ...OFFLINE, REGROW_PORT: "0" });
  const terminal = spawn("bash", ["-c", start], {
    cwd: clone,
    env,
    detached: true,
    stdio: ["ignore", "pipe", "inherit"],
  });
  const closed = once(terminal, "close");
  onTestFinished(async () => {
    process.kill(-terminal.pid, "SIGINT");
    await closed;
  });
  let shown = "";
  terminal.stdout.on("data", (text) => (shown += text));
  await eventually(() => shown.includes("regrow is ready"), { timeoutMs: 150_000 });

  expect(await type(readmeRest.join(""))).toContain(readFileSync(join(ROOT, "README.md"), "utf8"));
  const stdout = await type(steps.join(""));
  expect(stdout).toMatch(/^downloaded: .*\(3\d% saved\)$/m);
  expect(stdout).toMatch(/^WARNING +domains .* share a machine/m);
});

it("shows with the codec that a repair downloads less", async () => {
  const cwd = mkdtempSync(join(top, "codec-"));
  const commands = commandsOf("how-repair-works.md").join("");
  const stdout = await type(commands, { cwd, env: { PATH: withRegrow(join(top, "bin")) } });
  const page = readFileSync(join(ROOT, "docs/how-repair-works.md"), "utf8");
  const totals = stdout.match(/\b\d{7}\b/g);
  expect(totals.length).toBeGreaterThan(1);
  for (const total of totals) expect(page).toContain(total);
});
