// `npm run chaos`. docs/chaos.md describes it.
import { spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { createRequire } from "node:module";
import { Command, InvalidArgumentError, Option } from "commander";
import { canMount } from "../support/mounts.mjs";
import { postgresAvailable } from "../support/postgres-servers.mjs";
import { built } from "../support/product.mjs";
import { redisAvailable } from "../support/redis-process.mjs";
import { runCampaign } from "./campaign.mjs";
import { FAULT_KINDS, FAULTS_OF_STORE, NEEDING_ROOT } from "./fault-schedule.mjs";
import { PLANTS } from "./plants.mjs";
import { describeCampaign, describeFailure, describeRun } from "./report.mjs";
import { runTrial } from "./trial.mjs";

const { resolveCode } = built("codes");
const { integerIn, parseDuration } = createRequire(import.meta.url)(
  "../../dist/packages/cli/units.js",
);

/** A seed takes the code at its remainder, so it means the same alone as in a campaign. */
const CODES = [
  "rc-code:k=4",
  "zigzag:k=4,r=2",
  "rs:k=4,r=2",
  "pm-msr:n=6,k=3,d=4",
  "pm-mbr:n=6,k=3,d=4",
  "clay:k=4,r=2",
  "basic-functional:n=6,k=3,d=5",
  "two-tone:k=4,r=2",
];
const MAX_SEED = 2 ** 32;
const MAX_SEEDS = 10_000;

function seedRange(text) {
  const [first, last, ...rest] = text.split("-").map(integerIn(0, MAX_SEED));
  if (rest.length > 0 || !(last >= first && last - first < MAX_SEEDS))
    throw new InvalidArgumentError(`Write a range such as 1-20, of at most ${MAX_SEEDS} seeds.`);
  return Array.from({ length: last - first + 1 }, (_, i) => first + i);
}

function namesFrom(known) {
  return (text) => {
    const names = text === "none" ? [] : text.split(",");
    if (names.every((name) => known.includes(name))) return names;
    throw new InvalidArgumentError(`Give "none", or some of ${known.join(",")}.`);
  };
}

function addCode(spec, earlier = []) {
  try {
    resolveCode(spec);
  } catch (error) {
    throw new InvalidArgumentError(error.message);
  }
  return [...earlier, spec];
}

function duration(flags, about, fallback) {
  return new Option(flags, about)
    .argParser(parseDuration)
    .default(parseDuration(fallback), fallback);
}

const program = new Command("npm run chaos --")
  .option("--seed <n>", "of the workload and the faults (default: random)", integerIn(0, MAX_SEED))
  .addOption(
    new Option("--seeds <a-b>", "run each of these").argParser(seedRange).conflicts("seed"),
  )
  .option("--parallel <n>", "seeds to run at once", integerIn(1, 64), 1)
  .addOption(duration("--duration <time>", "of the faults", "10m"))
  .option("--code <spec>", "repeat it to give a list (default: one of eight, by seed)", addCode)
  .option("--rate <n>", "operations a second", integerIn(1, 1000), 8)
  .addOption(
    new Option("--metadata <store>", "default: sentinel").choices([
      "sentinel",
      "postgres",
      "embedded",
    ]),
  )
  .option("--faults <kinds>", "only these, with commas between", namesFrom(FAULT_KINDS))
  .option("--plant <names>", "faults that the run must report", namesFrom(Object.keys(PLANTS)))
  .addOption(duration("--patience <time>", "for each step of convergence", "3m"))
  .option("--json", "print the result as JSON")
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2));
const flags = program.parse().opts();

function chooseMetadata() {
  if (flags.metadata === "postgres") {
    if (!postgresAvailable)
      program.error("PostgreSQL is not installed (apt-get install postgresql)");
    return flags.metadata;
  }
  if (redisAvailable || flags.metadata === "embedded") return flags.metadata ?? "sentinel";
  const missing = "Redis is not installed (apt-get install redis-server redis-sentinel)";
  if (flags.metadata) program.error(missing);
  console.error(`${missing}: using embedded metadata and one coordinator`);
  return "embedded";
}

function chooseFaults(metadata) {
  const hasPrlimit = spawnSync("prlimit", ["--version"]).status === 0;
  const storesFor = (kind) =>
    Object.keys(FAULTS_OF_STORE)
      .filter((store) => FAULTS_OF_STORE[store].includes(kind))
      .map((store) => `--metadata ${store}`)
      .join(" or ");
  const obstacleTo = (kind) =>
    (!FAULTS_OF_STORE[metadata]?.includes(kind) && storesFor(kind)) ||
    (NEEDING_ROOT.includes(kind) && !canMount && "root, to mount folders") ||
    (kind === "fill" && !hasPrlimit && "prlimit, from util-linux");
  return (flags.faults ?? FAULT_KINDS).filter((kind) => {
    const obstacle = obstacleTo(kind);
    if (obstacle && flags.faults) program.error(`${kind} needs ${obstacle}`);
    if (obstacle) console.error(`leaving out ${kind}, which needs ${obstacle}`);
    return !obstacle;
  });
}

const metadata = chooseMetadata();
const kinds = chooseFaults(metadata);

function runOf(seed) {
  const codes = flags.code ?? CODES;
  const code = codes[seed % codes.length];
  const args = Object.entries({
    seed,
    code,
    duration: `${flags.duration / 1000}s`,
    rate: flags.rate,
    metadata,
    patience: `${flags.patience / 1000}s`,
    faults: flags.faults && (kinds.join() || "none"),
    plant: flags.plant?.join() || undefined,
  }).flatMap(([name, value]) => (value === undefined ? [] : [`--${name}`, String(value)]));
  return { seed, code, args };
}

async function runSeed({ seed, code, args }) {
  const { duration: durationMs, patience: patienceMs, rate, plant: plants = [] } = flags;
  const options = { seed, code, durationMs, patienceMs, rate, metadata, kinds, plants };
  const say = (text) => console.error(`seed ${seed}: ${text}`);
  const { summary, history } = await runTrial(options, say);
  if (!summary.passed)
    console.error(describeFailure(summary, history, `${program.name()} ${args.join(" ")}`));
  if (flags.json) console.error(describeRun(summary));
  console.log(flags.json ? JSON.stringify(summary) : describeRun(summary));
  return summary.passed;
}

async function runSeeds(runs) {
  const summaries = await runCampaign(runs, flags.parallel);
  console.log(flags.json ? JSON.stringify(summaries) : describeCampaign(summaries));
  return summaries.length === runs.length && summaries.every(({ passed }) => passed);
}

const passed = await (flags.seeds
  ? runSeeds(flags.seeds.map(runOf))
  : runSeed(runOf(flags.seed ?? randomInt(1_000_000))));
process.exitCode = passed ? 0 : 1;
