import { existsSync, mkdtempSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, it, onTestFinished } from "vitest";
import { startDev } from "../support/dev.mjs";
import { built, REGROW, regrow, run } from "../support/product.mjs";

const cwd = mkdtempSync(join(tmpdir(), "regrow-start-"));
afterAll(() => rmSync(cwd, { recursive: true }));

/** Ends the process at its first attempt to listen on a port, so that a broken guard binds nothing. */
const TRIPWIRE = join(cwd, "tripwire.cjs");
writeFileSync(
  TRIPWIRE,
  `const { prototype } = require("node:net").Server;
  const { listen } = prototype;
  prototype.listen = function (where, ...rest) {
    return typeof where === "string" ? listen.call(this, where, ...rest) : process.exit(99);
  };`,
);

function start(service, ...flags) {
  const dir = /node|agent/.test(service) ? ["--dir", join(cwd, "disk")] : [];
  const [node, main] = REGROW;
  const args = [service, "--endpoint", "127.0.0.1:0", ...dir, ...flags];
  return run([node, "--require", TRIPWIRE, main, ...args], { cwd });
}

it.each([
  ["coordinator", "--listen"],
  ["coordinator", "--http"],
  ["storage-node", "--listen"],
  ["repair-agent", "--listen"],
  ["s3-gateway", "--listen"],
])("refuses to run a %s with %s beyond loopback and no secret", async (service, flag) => {
  const { code, stderr } = await start(service, flag, "0.0.0.0:0");
  expect([code, stderr]).toEqual([2, expect.stringMatching(/^regrow: .*needs .*secret/)]);
  expect(existsSync(join(cwd, ".regrow"))).toBe(false);
});

it("goes on to listen once it has a secret", async () => {
  const { code } = await start("repair-agent", "--listen", "0.0.0.0:0", "--secret", "s".repeat(32));
  expect(code).toBe(99);
});

it("refuses half of a TLS set-up", async () => {
  const { code, stderr } = await start("repair-agent", "--tls-ca", "ca.crt");
  expect([code, stderr]).toEqual([2, expect.stringContaining("needs all of --tls-ca")]);
});

it("prints the administrator's token for a secret in the environment, and none without", async () => {
  const secret = "s".repeat(32);
  const token = new (built("credentials").Secrets)({ secret }).adminToken();
  const { stdout } = await regrow(["admin-token", "--json"], { env: { REGROW_SECRET: secret } });
  expect(JSON.parse(stdout)).toEqual({ token });
  expect(await regrow(["admin-token"])).toMatchObject({ code: 2, stdout: "" });
});

it("keeps the secrets of regrow dev from other users, whatever the umask", async () => {
  const command = ["sh", "-c", 'umask 0 && exec "$@"', "sh", ...REGROW];
  const dev = await startDev(cwd, ["--nodes", 1], { command });
  onTestFinished(() => dev.stop());
  for (const name of ["secret", "cluster.json"])
    expect(statSync(join(cwd, ".regrow", name)).mode & 0o777).toBe(0o600);
  const { stderr } = await regrow(["status", "--endpoint", dev.endpoint]);
  expect(stderr).toContain("no token was given");
});
