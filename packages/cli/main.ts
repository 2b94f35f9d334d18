#!/usr/bin/env node
/** The `regrow` command. Each command loads what it needs only when it runs. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Command, CommanderError, Option } from "commander";
import { tuneProcess } from "../memory/index.js";
import { packageRoot } from "../package-root/index.js";
import { addBucketCommands } from "./commands/buckets.js";
import { addCodecCommands } from "./commands/codec.js";
import { addCodesCommand } from "./commands/codes.js";
import { addKeyCommands } from "./commands/keys.js";
import { addMetadataCommands } from "./commands/metadata.js";
import { addObjectCommands } from "./commands/objects.js";
import { addOperationCommands } from "./commands/operations.js";
import { addPlanCommand } from "./commands/plan.js";
import { addObjectRuleCommands } from "./commands/rules.js";
import { addServiceCommands } from "./commands/services.js";
import { addStatusCommands } from "./commands/status.js";
import { exitCodeOf, explain } from "./failure.js";
import { flush, printable } from "./output.js";

function buildProgram(): Command {
  const { version } = JSON.parse(readFileSync(join(packageRoot(), "package.json"), "utf8"));
  const program = new Command("regrow")
    .description("An object store that repairs a lost disk with the least possible traffic")
    .version(version)
    .addOption(
      new Option("--endpoint <host:port>", "coordinators, with commas between").env(
        "REGROW_ENDPOINT",
      ),
    )
    .addOption(
      new Option("--token <token>", "the administrator's token, or a key's").env("REGROW_TOKEN"),
    )
    .addOption(
      new Option("--tls-ca <path>", "use TLS, and trust this authority").env("REGROW_TLS_CA"),
    )
    .option("--json", "print one JSON value")
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({
      outputError: (text, write) =>
        write(
          `regrow: ${printable(
            text
              .replace(/^error: /, "")
              .trim()
              .replaceAll("\n", " "),
          )}\n`,
        ),
    })
    .exitOverride();
  addObjectCommands(program.commandsGroup("Objects:"));
  addObjectRuleCommands(program);
  addBucketCommands(program);
  addStatusCommands(program.commandsGroup("Operations:"));
  addOperationCommands(program);
  addKeyCommands(program);
  addMetadataCommands(program);
  addCodesCommand(program.commandsGroup("Codes, without a cluster:"));
  addPlanCommand(program);
  addCodecCommands(program);
  addServiceCommands(program.commandsGroup("Running a cluster:"));
  return program;
}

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
    return exitCodeOf(error);
  }
}

// A blocked read of standard input, or a service that failed half-way, would keep the process alive.
void main().then((code) =>
  process.stderr.write("", () => process.stdout.write("", () => process.exit(code))),
);
