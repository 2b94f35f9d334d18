// npm run chaos:bandwidth. docs/repair-traffic.md explains the method and the columns.
import { mkdirSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { join, resolve } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { durationOfAtLeast, integerIn, parseSize } from "../../dist/packages/cli/units.js";
import {
  IS_ROOT,
  importInNamespace,
  NAMESPACES_MISSING,
  namespacesAvailable,
} from "../support/namespace.mjs";
import { built, ROOT } from "../support/product.mjs";
import { chart, timeTable, trafficTable } from "./bandwidth-report.mjs";
import { measureCode, stop } from "./bandwidth-trial.mjs";

const { resolveCode } = built("codes");

const DEFAULT_CODES = [
  "rs:k=4,r=2",
  "zigzag:k=4,r=2",
  "clay:k=4,r=2",
  "pm-msr:n=6,k=3,d=4",
  "pm-mbr:n=6,k=3,d=4",
];
const DEFAULT_RATES = [0, 200e6];
const MAX_NODES = 64;
const MAX_RATES = 8;
const MAX_ROUNDS = 9;
const MAX_OBJECT_BYTES = 256 << 20;

function parseRates(text) {
  const rates = text.split(",").map((rate) => {
    if (rate === "none") return 0;
    const [, count, unit] = /^([1-9]\d{0,3})([mg])bit$/i.exec(rate) ?? [];
    if (!count) throw new InvalidArgumentError("A rate is like 200mbit or 1gbit, or none.");
    return count * (unit.toLowerCase() === "g" ? 1e9 : 1e6);
  });
  if (rates.length > MAX_RATES) throw new InvalidArgumentError(`Give at most ${MAX_RATES}.`);
  return [...new Set(rates)];
}

function parseDisk(text) {
  const [, seeks, megabytes] = /^([1-9]\d{0,4}),([1-9]\d{0,3})MB$/i.exec(text) ?? [];
  if (!seeks) throw new InvalidArgumentError("Give seeks and bytes a second, as in 150,200MB.");
  return { seeksPerSecond: Number(seeks), bytesPerSecond: 1e6 * megabytes };
}

function readOptions() {
  const program = new Command("npm run chaos:bandwidth --")
    .option("--code <spec...>", "the codes to compare", DEFAULT_CODES)
    .option("--data <size>", "stored under each code (default: 256MiB)", parseSize)
    .option("--object-size <size>", "(default: 4MiB)", parseSize)
    .option(
      "--rate <rates>",
      "of each node's link, with commas between (default: none,200mbit)",
      parseRates,
    )
    .option(
      "--nodes <count>",
      "that hold the data (default: the code's n)",
      integerIn(2, MAX_NODES),
    )
    .option("--disk <speeds>", "hold helpers to a spinning disk, such as 150,200MB", parseDisk)
    .option(
      "--rounds <count>",
      "at each rate, for the median (default: 1)",
      integerIn(1, MAX_ROUNDS),
    )
    .option("--dead-after <duration>", "(default: 3s)", durationOfAtLeast(200))
    .addOption(
      new Option("--mode <mode>", "(default: namespaces for root)").choices([
        "namespaces",
        "proxies",
      ]),
    )
    .option("--out <folder>", "for the JSON and the chart (default: build/bandwidth)")
    .option("--json", "print the JSON in place of the tables")
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2));
  const flags = program.parse().opts();
  const {
    code: codes,
    nodes,
    disk,
    rounds = 1,
    data: dataBytes = 256 << 20,
    objectSize: objectBytes = 4 << 20,
  } = flags;
  const mode = flags.mode ?? (IS_ROOT && namespacesAvailable() ? "namespaces" : "proxies");
  const rates = flags.rate ?? (mode === "namespaces" ? DEFAULT_RATES : [0]);
  const refuse = (why) => program.error(`error: ${why}`);
  if (mode === "proxies" && rates.some(Boolean)) refuse("--rate needs root, or --mode namespaces");
  if (mode === "namespaces" && !namespacesAvailable())
    refuse(`--mode namespaces ${NAMESPACES_MISSING}`);
  if (disk && process.platform !== "linux") refuse("--disk needs Linux");
  if (objectBytes < 1 || objectBytes > Math.min(dataBytes, MAX_OBJECT_BYTES))
    refuse("--object-size must be from 1 byte to 256MiB, and no more than --data");
  for (const spec of codes) {
    try {
      const { n } = resolveCode(spec);
      if (n > (nodes ?? MAX_NODES)) refuse(`${spec} needs ${n} nodes`);
    } catch (error) {
      refuse(error.message);
    }
  }
  const out = flags.out
    ? resolve(process.env.INIT_CWD ?? "", flags.out)
    : join(ROOT, "build/bandwidth");
  const deadAfterMs = flags.deadAfter ?? 3000;
  return {
    codes,
    out,
    json: flags.json,
    settings: { mode, rates, rounds, nodes, disk, dataBytes, objectBytes, deadAfterMs },
  };
}

async function measure(codes, settings) {
  const runner =
    settings.mode === "namespaces"
      ? importInNamespace(new URL("bandwidth-trial.mjs", import.meta.url).href)
      : { call: (_, ...args) => measureCode(...args), close: stop };
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"])
    process.on(signal, () => runner.close().finally(() => process.exit(1)));
  try {
    const results = [];
    for (const spec of codes) {
      console.error(`measuring ${spec} with ${settings.mode}`);
      results.push(...(await runner.call("measureCode", spec, settings)));
    }
    return settings.rates.flatMap((rate) =>
      results.filter(({ bitsPerSecond }) => bitsPerSecond === rate),
    );
  } finally {
    await runner.close();
  }
}

const { codes, out, json, settings } = readOptions();
mkdirSync(out, { recursive: true });
const results = await measure(codes, settings);
const machine = `${cpus().length} cores of ${cpus()[0]?.model}, Node ${process.versions.node}`;
const report = JSON.stringify({ machine, settings, results }, null, 2);
writeFileSync(join(out, "repair-traffic.json"), `${report}\n`);
writeFileSync(join(out, "repair-traffic.svg"), chart(results));
const tables = [
  'Traffic. From "Moved" to "From device", in bytes for each byte lost:',
  trafficTable(results),
  `Time to full health, on ${machine}:`,
  timeTable(results),
];
console.log(json ? report : tables.join("\n\n"));
for (const { code, reported } of results.filter(
  (r) => r.reported.failures + r.reported.fallbacks > 0,
))
  console.error(
    `${code}: ${reported.failures} failed jobs and ${reported.fallbacks} fallbacks are included`,
  );
console.error(`wrote repair-traffic.json and repair-traffic.svg to ${out}`);
