// `npm run simulate`: runs seeds on every core. docs/simulator.md explains it.
import { fork } from "node:child_process";
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { Command, InvalidArgumentError, Option } from "commander";
import { cleanEnv } from "../support/product.mjs";
import { PLANTS } from "./plants.mjs";

function wholeNumber(least) {
  return (text) => {
    if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to 999999999.`);
  };
}

const options = new Command("npm run simulate --")
  .option("--seeds <count>", "how many seeds to run", wholeNumber(1), 10_000)
  .option("--first <seed>", "the seed to begin with", wholeNumber(0), 1)
  .option("--seed <seed>", "replay one seed, and print all that happens", wholeNumber(0))
  .option("--failures <count>", "stop after this many seeds have failed", wholeNumber(1), 1)
  .option("--jobs <count>", "processes to use", wholeNumber(1), availableParallelism())
  .addOption(new Option("--plant <name>", "put a fault in the code").choices(Object.keys(PLANTS)))
  .parse()
  .opts();

const tracing = options.seed !== undefined;
const [first, count] = tracing ? [options.seed, 1] : [options.first, options.seeds];
const startedAtMs = performance.now();
const totals = { seeds: 0, failures: 0, faults: 0, events: 0, nowMs: 0 };
let next = first;

async function work() {
  const settings = JSON.stringify({ plant: options.plant, tracing });
  const worker = fork(new URL("worker.mjs", import.meta.url), [settings], {
    env: cleanEnv(),
    execArgv: ["--max-semi-space-size=32"],
  });
  worker.on("exit", (code) => code === 0 || process.exit(2));
  while (next < first + count && totals.failures < options.failures) {
    worker.send(next++);
    const [result] = await once(worker, "message");
    record(result);
  }
  worker.disconnect();
}

function record({ seed, faults, events, nowMs, failure }) {
  totals.seeds++;
  totals.faults += faults.length;
  totals.events += events;
  totals.nowMs += nowMs;
  if (totals.seeds % 1000 === 0) console.error(`${totals.seeds} seeds`);
  if (!failure) return;
  totals.failures++;
  const plant = options.plant ? ` --plant ${options.plant}` : "";
  console.log(`Seed ${seed} fails at ${(nowMs / 1000).toFixed(3)} s: ${failure}`);
  console.log(`  faults: ${faults.join(", ")}`);
  console.log(`  replay: npm run simulate -- --seed ${seed}${plant}`);
}

await Promise.all(Array.from({ length: Math.min(options.jobs, count) }, work));
const seconds = Math.round((performance.now() - startedAtMs) / 1000);
const hours = (totals.nowMs / 3_600_000).toFixed(1);
console.log(
  `${totals.seeds - totals.failures} of ${totals.seeds} seeds pass: ${totals.faults} faults, ` +
    `${totals.events} events, ${hours} simulated hours in ${seconds} s.`,
);
process.exitCode = totals.failures > 0 ? 1 : 0;
