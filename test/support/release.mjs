// The last release, taken from the git history and built with this checkout's dependencies.
import { execFileSync, spawnSync } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
} from "node:fs";
import { join } from "node:path";
import { ROOT, run, sha256 } from "./product.mjs";

export const RELEASE = "67a7ffcb61b0dc2c054458a46ce0ad17bbcb5c62";

const MAX_ARCHIVE_BYTES = 256 << 20;
/** The steps of the release's build script, which itself might install from the registry. */
const BUILD_STEPS = [
  ["scripts/generate-types.mjs"],
  ["scripts/build-native.mjs"],
  ["node_modules/typescript/bin/tsc"],
  ["node_modules/typescript/bin/tsc", "-p", "services/coordinator/dashboard/page"],
];

/** A reason for `describeUnless`, or false. */
export const releaseMissing =
  spawnSync("git", ["cat-file", "-e", `${RELEASE}^{commit}`], { cwd: ROOT }).status !== 0 &&
  `needs commit ${RELEASE.slice(0, 7)}: git fetch --unshallow`;

/** Writes the release's files into `folder`, which is made if it is missing. */
export function exportRelease(folder) {
  const input = execFileSync("git", ["archive", "--format=tar", RELEASE], {
    cwd: ROOT,
    maxBuffer: MAX_ARCHIVE_BYTES,
  });
  mkdirSync(folder, { recursive: true });
  execFileSync("tar", ["-xf", "-", "-C", folder], { input });
}

/** Resolves to the built release's folder, and its `regrow` as a `Service` takes it. */
export async function buildRelease() {
  const platform = `${process.platform}-${process.arch}`;
  const inputs = [RELEASE, platform, BUILD_STEPS, readFileSync(join(ROOT, "package-lock.json"))];
  const root = join(ROOT, "build", `release-${sha256(inputs.join("\n")).slice(0, 12)}`);
  if (!existsSync(root)) await buildInto(root, platform);
  return { root, command: [process.execPath, join(root, "dist/packages/cli/main.js")] };
}

/** `root` appears by a rename, so an interrupted build is never taken for a finished one. */
async function buildInto(root, platform) {
  mkdirSync(join(ROOT, "build"), { recursive: true });
  const draft = mkdtempSync(`${root}.draft-`);
  try {
    exportRelease(draft);
    // No tool is to find a second set of tests or settings in this checkout.
    for (const name of ["test", "biome.json", "vitest.config.mts"])
      rmSync(join(draft, name), { recursive: true, force: true });
    symlinkSync("../../node_modules", join(draft, "node_modules"));
    let output = "";
    for (const step of BUILD_STEPS) {
      const { code, stdout, stderr } = await run([process.execPath, ...step], { cwd: draft });
      output += stdout + stderr;
      if (code !== 0) throw new Error(`the release failed at ${step.join(" ")}: ${output}`);
    }
    if (!existsSync(join(draft, "build", `kernel-${platform}.node`)))
      throw new Error(`the release has no native kernel: ${output}`);
    renameSync(draft, root);
  } catch (error) {
    // Another test file may have finished the same build first.
    if (!existsSync(root)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}
