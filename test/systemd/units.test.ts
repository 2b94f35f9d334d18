import {
  appendFileSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { describeUnless, onPath } from "../support/needs.js";
import { ROOT, run } from "../support/product.mjs";

const UNITS = join(ROOT, "deploy/systemd");
const NAMES = readdirSync(UNITS).filter((name) => name.endsWith(".service"));

/**
 * All that systemd has to say of the units, once `addition` is put at the end of one. They are
 * installed in a root of their own, so that every word is about them.
 */
async function verify(name?: string, addition?: string) {
  const root = mkdtempSync(join(tmpdir(), "regrow-units-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const installed = join(root, "etc/systemd/system");
  cpSync(UNITS, installed, { recursive: true });
  if (name) appendFileSync(join(installed, name), `${addition}\n`);
  writeFileSync(join(installed, "sysinit.target"), "[Unit]\n");
  const program = join(root, "usr/local/bin/regrow");
  mkdirSync(dirname(program), { recursive: true });
  writeFileSync(program, "", { mode: 0o755 });

  const instances = NAMES.map((unit) => unit.replace("@", "@disk1"));
  const command = ["systemd-analyze", "verify", `--root=${root}`, ...instances];
  const { code, stdout, stderr } = await run(command, { cwd: installed });
  // A setting that it ignores is a warning, after which it still exits with 0.
  return `${stdout}${stderr}${code === 0 ? "" : `exit ${code}`}`;
}

const missing = !onPath("systemd-analyze") && "needs: apt-get install systemd";

describeUnless(missing, "systemd-analyze verify", () => {
  it("has nothing to say of the four units", async () => {
    expect(NAMES).toHaveLength(4);
    expect(await verify()).toBe("");
  });

  it.each(NAMES)("finds a misspelt setting in %s", async (name) => {
    expect(await verify(name, "[Service]\nProtectSistem=strict")).toContain("ProtectSistem");
  });

  it.each([
    ["a bad value", "[Service]\nRestart=often", "often"],
    ["a missing program", "[Service]\nExecStartPre=/usr/local/bin/absent", "absent"],
    ["a missing unit", "[Unit]\nRequires=absent.service", "absent.service"],
    ["a cycle", "[Unit]\nAfter=regrow-repair-agent@%i.service", "cycle"],
  ])("finds %s", async (_, addition, word) => {
    expect(await verify("regrow-storage-node@.service", addition)).toContain(word);
  });
});
