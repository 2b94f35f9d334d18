// Kills storage pods under a test object, checks that it still reads, and prints the repair traffic.
import { execFile } from "node:child_process";
import { randomBytes, randomInt } from "node:crypto";
import { realpathSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { parseArgs, promisify } from "node:util";

const WAIT_SECONDS = 1800;
const USAGE = `Usage: node deploy/chaos.mjs --context NAME [options]

  --context NAME    kubectl's context: the cluster to hurt
  --namespace NAME  (default: regrow)
  --rounds COUNT    pods to kill, one after another (default: 1)
  --size MIB        of the test object (default: 64)
  --destroy-disks   also delete each pod's volume, so that ALL its chunks must be rebuilt`;
const OPTIONS = {
  context: { type: "string" },
  namespace: { type: "string", default: "regrow" },
  rounds: { type: "string", default: "1" },
  size: { type: "string", default: "64" },
  "destroy-disks": { type: "boolean" },
  help: { type: "boolean" },
};

/** `kubectl` takes arguments, and resolves to standard output. */
export async function runChaos(kubectl, { rounds, sizeMiB, destroyDisks, print }) {
  const exec = (...argv) => kubectl("exec", "service/coordinator", "--", ...argv);
  const admin = async (...args) => JSON.parse(await exec("regrow-admin", "--json", ...args));
  const shell = (script) => exec("bash", "-o", "pipefail", "-c", script);
  const before = requireSpare(await admin("status"));
  const bucket = `chaos-${randomBytes(4).toString("hex")}`;
  const object = `${bucket}/object`;
  const content = `head -c ${sizeMiB * 2 ** 20} <(seq inf)`;
  const digest = await shell(`${content} | sha256sum`);
  const verify = async () => {
    if ((await shell(`regrow-admin get ${object} - | sha256sum`)) !== digest) {
      throw new Error(`${object} read back wrong; it is kept for you to look at`);
    }
  };
  await admin("bucket", "create", bucket);
  await shell(`${content} | regrow-admin put - ${object} --size ${sizeMiB * 2 ** 20}`);
  let status = await admin("status");
  for (let round = 0; round < rounds; round++) {
    const { chunks } = (await admin("stat", object)).segments[0];
    const id = chunks[randomInt(chunks.length)].node;
    const { address } = requireSpare(status).nodes.find((node) => node.id === id);
    const pod = address.split(".")[0];
    print(`killing ${pod}${destroyDisks ? " and its disk" : ""}`);
    if (destroyDisks) await kubectl("delete", "pvc", `data-${pod}`, "--wait=false");
    await kubectl("delete", "pod", pod, "--grace-period=1");
    await verify();
    print("the object still reads");
    if (destroyDisks) await admin("node", "remove", id);
    await untilReady(kubectl, pod);
    status = await admin("wait", "--timeout", `${WAIT_SECONDS}s`);
  }
  await verify();
  await admin("rm", object);
  await admin("bucket", "rm", bucket);
  print(describeTraffic(before.repair, status.repair));
}

function requireSpare(status) {
  if (status.health !== "healthy") throw new Error(`the cluster is ${status.health}: not killing`);
  if (status.margins.some(({ margin, segments }) => margin < 2 && segments > 0)) {
    throw new Error("some segments could not lose a second chunk: not killing");
  }
  return status;
}

/** `kubectl wait` fails at once on a pod that its StatefulSet has not made again yet. */
async function untilReady(kubectl, pod) {
  const deadlineMs = performance.now() + WAIT_SECONDS * 1000;
  while (performance.now() < deadlineMs) {
    const found = await kubectl("get", "pod", pod, "--ignore-not-found", "--output=json");
    const conditions = JSON.parse(found || "{}").status?.conditions ?? [];
    if (conditions.some(({ type, status }) => type === "Ready" && status === "True")) return;
    await sleep(1000);
  }
  throw new Error(`${pod} was not ready after ${WAIT_SECONDS} s`);
}

function describeTraffic(before, after) {
  const rise = (name) => after[name] - before[name];
  if (rise("rebuiltBytes") === 0) return "nothing had to be rebuilt";
  const mib = (name) => `${(rise(name) / 2 ** 20).toFixed(1)} MiB`;
  const ratio = (name) => (rise(name) / rise("rebuiltBytes")).toFixed(2);
  return [
    `rebuilt ${mib("rebuiltBytes")} in ${rise("completed")} repairs (${rise("fallbacks")} fallbacks)`,
    `downloaded ${mib("downloadedBytes")}: ${ratio("downloadedBytes")} bytes for each byte lost`,
    `Reed-Solomon would have downloaded ${mib("reedSolomonBytes")}: ${ratio("reedSolomonBytes")}`,
  ].join("\n");
}

async function main() {
  const { values } = parseArgs({ options: OPTIONS });
  if (values.help) return console.log(USAGE);
  if (!values.context) throw new Error("name the cluster with --context; see --help");
  const count = (name, most) => {
    if (/^[1-9]\d*$/.test(values[name]) && values[name] <= most) return Number(values[name]);
    throw new Error(`--${name} must be from 1 to ${most}`);
  };
  const target = [`--context=${values.context}`, `--namespace=${values.namespace}`];
  const limits = { timeout: 2 * WAIT_SECONDS * 1000, maxBuffer: 64 << 20 };
  const kubectl = async (...args) =>
    (await promisify(execFile)("kubectl", [...target, ...args], limits)).stdout;
  await runChaos(kubectl, {
    rounds: count("rounds", 1000),
    sizeMiB: count("size", 65_536),
    destroyDisks: values["destroy-disks"],
    print: console.log,
  });
}

if (realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  await main().catch((error) => {
    console.error(`chaos: ${error.stderr?.trim() || error.message}`);
    process.exitCode = 1;
  });
}
