// Runs the seeds that run.mjs sends, one at a time.
import { writeSync } from "node:fs";
import { PLANTS } from "./plants.mjs";
import { loadProduct } from "./substitutes.mjs";
import { runTrial } from "./trial.mjs";
import { world } from "./world.mjs";

const { plant, tracing } = JSON.parse(process.argv[2]);
const product = loadProduct(PLANTS[plant]);
if (!tracing) Error.stackTraceLimit = 0;

function trace(nowMs, name, parts) {
  const words = parts.map((part) => (typeof part === "string" ? part : JSON.stringify(part)));
  writeSync(1, `${(nowMs / 1000).toFixed(3)} ${name}: ${words.join(" ")}\n`);
}

process.on("unhandledRejection", (error) => {
  world.stop(new Error(`${world.current.name} would crash: ${error.stack}`));
});
process.on("message", async (seed) => {
  process.send(await runTrial(product, seed, tracing ? trace : undefined));
});
