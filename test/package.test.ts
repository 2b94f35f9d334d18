import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { startDev } from "./support/dev.mjs";
import { ROOT, run } from "./support/product.mjs";

/** It only ends a hang: in CI the installs share two cores with every other slow test. */
const TIMEOUT_MS = 1_200_000;
const work = mkdtempSync(join(tmpdir(), "regrow-package-"));
const checkout = join(work, "checkout");
// What `npm test` sets would make the npm below act on this project.
const env = Object.fromEntries(
  Object.keys(process.env)
    .filter((name) => /^npm_(package|lifecycle|config_local)/.test(name))
    .map((name) => [name, undefined]),
);

async function succeed(command, cwd, extra) {
  const { code, stdout, stderr } = await run(command, {
    cwd,
    env: { ...env, ...extra },
    timeoutMs: TIMEOUT_MS,
  });
  expect(code, `${command.join(" ")}: ${stdout}${stderr}`).toBe(0);
  return stdout;
}

// A copy, since packing builds, and other tests are running what is built here.
beforeAll(async () => {
  const skipped = [
    "node_modules",
    "dist",
    "build",
    ".git",
    ".regrow",
    "packages/protocol/generated",
  ].map((name) => join(ROOT, name));
  cpSync(ROOT, checkout, { recursive: true, filter: (path) => !skipped.includes(path) });
  const git = [
    "git",
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.invalid",
    "-c",
    "commit.gpgsign=false",
  ];
  for (const args of [["init"], ["add", "."], ["commit", "-m", "test"]])
    await succeed([...git, ...args], checkout);
});
afterAll(() => rmSync(work, { recursive: true, force: true }));

const USE = `
const client = await connect();
await client.put("b", process.argv[2], "from " + process.argv[2]);
const { body } = await client.get("b", process.argv[2]);
const missing = await client.head("b", "absent").catch((error) => error);
console.log(String(Buffer.concat(await body.toArray())), missing instanceof RegrowError && missing.code);
await client.close();
`;

async function installAndUse(source, installEnv) {
  const app = mkdtempSync(join(work, "app-"));
  writeFileSync(join(app, "package.json"), "{}");
  await succeed(["npm", "install", "--prefer-offline", source], app, installEnv);
  const regrow = join(app, "node_modules/.bin/regrow");
  const dev = await startDev(app, ["--nodes", 2], { command: [regrow] });
  onTestFinished(() => dev.stop());
  await succeed([regrow, "bucket", "create", "b", "--code", "rs:k=1,r=1"], app);
  await succeed([regrow, "put", "package.json", "b/k"], app);
  expect(await succeed([regrow, "get", "b/k", "-"], app)).toBe(
    readFileSync(join(app, "package.json"), "utf8"),
  );

  writeFileSync(join(app, "a.mjs"), `import { connect, RegrowError } from "regrow";${USE}`);
  writeFileSync(
    join(app, "a.cjs"),
    `const { connect, RegrowError } = require("regrow");(async () => {${USE}})();`,
  );
  for (const file of ["a.mjs", "a.cjs"]) {
    expect(await succeed([process.execPath, file, file], app)).toBe(`from ${file} NO_SUCH_KEY\n`);
  }
  return { app, dev };
}

it("installs from a tarball, with types for import and require, on the portable kernel if there is no compiler", {
  timeout: TIMEOUT_MS,
}, async () => {
  symlinkSync(join(ROOT, "node_modules"), join(checkout, "node_modules"));
  const tarball = (await succeed(["npm", "pack", "--pack-destination", work], checkout))
    .trim()
    .split("\n")
    .at(-1);
  const { app, dev } = await installAndUse(join(work, tarball), { CC: "/no/such/compiler" });
  expect(dev.output).toMatch(/kernel +portable \(/);

  mkdirSync(join(app, "typed"));
  const typed = `import { connect, type Client, RegrowError } from "regrow";
export async function size(): Promise<number> {
  const client: Client = await connect({ endpoint: "127.0.0.1:1" });
  // @ts-expect-error A body is not a number.
  await client.put("b", "k", 1);
  const code: string = new RegrowError("TIMEOUT", "").code;
  return (await client.get("b", code)).body.readableLength;
}`;
  for (const file of ["a.mts", "a.cts"]) writeFileSync(join(app, "typed", file), typed);
  const tsc = [
    process.execPath,
    join(ROOT, "node_modules/typescript/bin/tsc"),
    "--strict",
    "--noEmit",
    "--module",
    "node16",
  ];
  await succeed([...tsc, "typed/a.mts", "typed/a.cts"], app);
});

it("installs from a git URL, with the native kernel wherever this checkout has it", {
  timeout: TIMEOUT_MS,
}, async () => {
  const { dev } = await installAndUse(`git+file://${checkout}`);
  expect(dev.output).toMatch(existsSync(join(ROOT, "build")) ? /\(native\)/ : /portable/);
});
