// npm run bench [-- SECTION...]: prints each section as a table, and keeps all in build/bench.json.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { join } from "node:path";
import {
  importInNamespace,
  NAMESPACES_MISSING,
  namespacesAvailable,
} from "../support/namespace.mjs";
import { built, ROOT } from "../support/product.mjs";
import { cephInstalled } from "./ceph.mjs";
import { chartOf, tableOf } from "./report.mjs";
import { runSection, SECTIONS } from "./sections.mjs";

const DEFAULT = ["kernel", "codes", "large", "small", "folders", "lone", "latency", "s3", "minio"];
const NO_NETWORK = ["kernel", "codes"];
const RESULTS = join(ROOT, "build/bench.json");

const given = process.argv.slice(2);
const names = given.includes("all") ? Object.keys(SECTIONS) : given.length > 0 ? given : DEFAULT;
if (!names.every((name) => Object.hasOwn(SECTIONS, name))) {
  console.error(`usage: npm run bench -- [all | ${Object.keys(SECTIONS).join(" | ")}]...`);
  process.exit(2);
}

/** Only Linux tells. */
function cpuTicks() {
  const text = existsSync("/proc/stat") ? readFileSync("/proc/stat", "utf8") : "";
  const ticks = text.split(/\s+/).slice(1, 9).map(Number);
  return { all: ticks.reduce((sum, each) => sum + each, 0), stolen: ticks[7] };
}

async function measure(name) {
  if (NO_NETWORK.includes(name)) return runSection(name);
  if (!namespacesAvailable()) throw new Error(`it ${NAMESPACES_MISSING}`);
  const guest = importInNamespace(new URL("sections.mjs", import.meta.url).href);
  return guest.call("runSection", name).finally(() => guest.close());
}

console.log(
  `${cpus().length} cores (${cpus()[0].model}), Node ${process.version}, kernel ${built("kernel").activeKernel().name}`,
);
if (!cephInstalled)
  console.log("No Ceph to compare with: apt-get install ceph-mon ceph-mgr ceph-osd");
mkdirSync(join(ROOT, "build"), { recursive: true });
const results = existsSync(RESULTS) ? JSON.parse(readFileSync(RESULTS, "utf8")) : {};
for (const name of names) {
  console.log(`\n## ${name}\n`);
  try {
    const before = cpuTicks();
    results[name] = await measure(name);
    console.log(tableOf(results[name]));
    const after = cpuTicks();
    const stolenPercent = (100 * (after.stolen - before.stolen)) / (after.all - before.all);
    if (stolenPercent >= 1)
      console.log(`\nOther guests of this host took ${stolenPercent.toFixed(0)}% of the CPU time.`);
  } catch (error) {
    console.error(`${name} did not run: ${error.message}`);
    delete results[name];
    process.exitCode = 1;
  }
  writeFileSync(RESULTS, JSON.stringify(results, null, 1));
}
writeFileSync(
  join(ROOT, "build/bench.svg"),
  chartOf(["large", "small", "healing"].flatMap((name) => results[name] ?? [])),
);
