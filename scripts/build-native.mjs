// Compiles each package's native/ into an addon in build/. This is the package's install script, and
// regrow works without the addons, so a failure is an error only with --required.
import { spawnSync } from "node:child_process";
import { createHash, randomUUID } from "node:crypto";
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const COMPILE_TIMEOUT_MS = 300_000;
const MAX_DIAGNOSTIC_CHARACTERS = 2000;

const root = dirname(dirname(fileURLToPath(import.meta.url)));
const packages = join(root, "packages");

// CC may carry arguments, as in "ccache gcc".
const compilers = process.env.CC?.trim() ? [process.env.CC.trim()] : ["cc", "gcc", "clang"];
// Node-API's symbols come from the node binary at load time. Each path enables its own
// instructions in the source, so that one library runs on any CPU of its architecture.
const linkFlags =
  process.platform === "darwin"
    ? [
        "-bundle",
        "-undefined",
        "dynamic_lookup",
        "-arch",
        process.arch === "x64" ? "x86_64" : process.arch,
      ]
    : ["-shared"];
const flags = [
  "-std=gnu11",
  "-O2",
  "-fPIC",
  "-fvisibility=hidden",
  "-fno-strict-aliasing",
  ...linkFlags,
];

function compile(sources, output) {
  const headers = createRequire(import.meta.url)("node-api-headers").include_dir;
  const failures = [];
  for (const compiler of compilers) {
    const [command, ...options] = compiler.split(/\s+/);
    const { error, status, stderr } = spawnSync(
      command,
      [...options, ...flags, "-I", headers, ...sources, "-o", output],
      { encoding: "utf8", timeout: COMPILE_TIMEOUT_MS },
    );
    if (status === 0) return;
    if (error?.code === "ENOENT") continue;
    const diagnostic = error?.message ?? stderr.trim().slice(0, MAX_DIAGNOSTIC_CHARACTERS);
    failures.push(`${compiler} failed: ${diagnostic}`);
  }
  throw new Error(failures[0] ?? `no C compiler was found (tried ${compilers.join(", ")})`);
}

function sourcesOf(packageName) {
  const folder = join(packages, packageName, "native");
  return readdirSync(folder)
    .filter((name) => /\.[ch]$/.test(name))
    .sort()
    .map((name) => join(folder, name));
}

function build(packageName) {
  const library = join(root, "build", `${packageName}-${process.platform}-${process.arch}.node`);
  const stamp = `${library}.sha256`;
  const files = [...sourcesOf(packageName), ...sourcesOf("addon")];
  const hash = createHash("sha256").update(JSON.stringify([compilers, flags]));
  for (const file of files) hash.update(readFileSync(file));
  const digest = hash.digest("hex");
  if (existsSync(library) && existsSync(stamp) && readFileSync(stamp, "utf8") === digest) return;

  mkdirSync(dirname(library), { recursive: true });
  const temporary = `${library}.${randomUUID()}.tmp`;
  rmSync(stamp, { force: true });
  try {
    compile(
      files.filter((file) => file.endsWith(".c")),
      temporary,
    );
    renameSync(temporary, library);
  } catch (error) {
    // A library built from other sources must not stay in use.
    for (const file of [temporary, library]) rmSync(file, { force: true });
    throw error;
  }
  writeFileSync(stamp, digest);
  console.error(`regrow: built the native ${packageName} addon`);
}

const failures = new Map();
for (const packageName of readdirSync(packages)) {
  try {
    if (existsSync(join(packages, packageName, "native", "binding.c"))) build(packageName);
  } catch (error) {
    failures.set(packageName, error.message);
  }
}
if (failures.size > 0) {
  const [names, causes] = [[...failures.keys()], [...new Set(failures.values())]];
  console.error(`regrow: cannot build the native ${names.join(", ")}: ${causes.join("\n")}`);
  const fallback = failures.has("kernel") ? "the portable kernel" : "portable code";
  console.error(`regrow: ${fallback} will be used, which is slower`);
  if (process.argv.includes("--required")) process.exitCode = 1;
}
