// Builds the image, provides a cluster, and runs one of the Kubernetes tests on it.
import { execFileSync, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { ROOT } from "../support/product.mjs";
import { exportRelease } from "../support/release.mjs";

const HOSTS = { small: 1, production: 9, upgrade: 1 };
const USAGE = `Usage: npm run test:kubernetes -- [${Object.keys(HOSTS).join(" | ")}] [--ipv6]
       npm run test:kubernetes -- --context kind-NAME`;
const OPTIONS = { context: { type: "string" }, ipv6: { type: "boolean" } };
const HERE = join(ROOT, "test/kubernetes");
const TAG = `test-${randomUUID().slice(0, 8)}`;

async function run([program, ...args], env) {
  const child = spawn(program, args, {
    cwd: ROOT,
    stdio: "inherit",
    env: { ...process.env, AWS_EC2_METADATA_DISABLED: "true", TEST_TAG: TAG, ...env },
  });
  const pass = (signal) => child.kill(signal);
  process.on("SIGINT", pass).on("SIGTERM", pass);
  const [code] = await once(child, "exit");
  if (code !== 0) throw new Error(`${program} failed`);
}

function vitest(name) {
  const options = ["--project=kubernetes", "--reporter=verbose", "--bail=1"];
  return [join(ROOT, "node_modules/.bin/vitest"), "run", ...options, `${name}.test`];
}

async function onThrowaway(name, ipv6, folder) {
  const sources = [`${TAG}=${ROOT}`];
  if (name === "upgrade") {
    exportRelease(join(folder, "released"));
    sources.push(`released=${join(folder, "released")}`);
  }
  // Before the long build, so that a missing program is named at once.
  await run([join(HERE, "throwaway"), "--check"]);
  await run([join(ROOT, ".ci/containers"), join(HERE, "save-images"), folder, ...sources]);
  const archives = readdirSync(folder).filter((file) => file.endsWith(".tar"));
  await run([join(HERE, "throwaway"), ...vitest(name)], {
    HOSTS: HOSTS[name],
    FAMILY: ipv6 ? 6 : 4,
    IMAGES: archives.map((file) => join(folder, file)).join(" "),
  });
}

/** kind itself gives the cluster's kubeconfig, so no default one is read. */
async function onKind(context, folder) {
  const name = ["--name", context.replace(/^kind-/, "")];
  const TEST_KUBECONFIG = join(folder, "kubeconfig");
  writeFileSync(TEST_KUBECONFIG, execFileSync("kind", ["get", "kubeconfig", ...name]));
  await run(["docker", "build", "--file", "deploy/Dockerfile", "--tag", `regrow:${TAG}`, "."]);
  await run(["kind", "load", "docker-image", `regrow:${TAG}`, ...name]);
  await run(vitest("small"), { TEST_KUBECONFIG });
}

const folder = mkdtempSync(join(tmpdir(), "regrow-images-"));
try {
  const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true });
  const [name = "small", ...rest] = positionals;
  const { context, ipv6 } = values;
  const fits = context === undefined || (/^kind-./.test(context) && name === "small" && !ipv6);
  if (!fits || rest.length > 0 || !Object.hasOwn(HOSTS, name)) throw new Error(USAGE);
  await (context ? onKind(context, folder) : onThrowaway(name, ipv6, folder));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(folder, { recursive: true });
}
