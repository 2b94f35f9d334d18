#!/usr/bin/env node
/** The `regrow` command. */
import { CommanderError } from "commander";
import { tuneProcess } from "../memory/index.js";
import { exitCodeOf, explain } from "./failure.js";
import { exit, wasInterrupted } from "./interrupt.js";
import { flush, printable } from "./output.js";
import { buildProgram } from "./program.js";

async function main(): Promise<number> {
  tuneProcess();
  // Each write reports its own failure, and nothing is left to report one of standard error to.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  try {
    await buildProgram().parseAsync();
    await flush();
    return 0;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
    const text = explain(error);
    if (text) process.stderr.write(`regrow: ${printable(text)}\n`);
    // Whatever is still to be written may be waiting for a reader that never comes.
    if (wasInterrupted()) exit(1);
    return exitCodeOf(error);
  }
}

// A blocked read of standard input, or a service that failed half-way, would keep the process alive.
void main().then((code) =>
  process.stderr.write("", () => process.stdout.write("", () => exit(code))),
);
