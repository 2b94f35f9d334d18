/** The tree of commands. Each command loads what it needs only when it runs. */
import { Command, Option } from "commander";
import { packageVersion } from "../package-root/index.js";
import { addBucketCommands } from "./commands/buckets.js";
import { addCodecCommands } from "./commands/codec.js";
import { addCodesCommand } from "./commands/codes.js";
import { addCompletionCommands } from "./commands/completion.js";
import { addCopyCommands } from "./commands/copying.js";
import { addDoctorCommand } from "./commands/doctor.js";
import { addGetCommands } from "./commands/get.js";
import { addKeyCommands } from "./commands/keys.js";
import { addListingCommands } from "./commands/listing.js";
import { addMetadataCommands } from "./commands/metadata.js";
import { addOperationCommands } from "./commands/operations.js";
import { addPlanCommand } from "./commands/plan.js";
import { addPutCommand } from "./commands/put.js";
import { addRemovalCommands } from "./commands/removing.js";
import { addObjectRuleCommands } from "./commands/rules.js";
import { addServiceCommands } from "./commands/services.js";
import { addStatusCommands } from "./commands/status.js";
import { addExamples } from "./examples.js";
import { printable } from "./output.js";

function oneLine(text: string): string {
  return printable(
    text
      .replace(/^error: /, "")
      .trim()
      .replaceAll("\n", " "),
  );
}

export function buildProgram(): Command {
  const program = new Command("regrow")
    .description("An object store that repairs a lost disk with the least possible traffic")
    .version(packageVersion())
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
    .configureOutput({ outputError: (text, write) => write(`regrow: ${oneLine(text)}\n`) })
    .exitOverride();
  addPutCommand(program.commandsGroup("Objects:"));
  addGetCommands(program);
  addCopyCommands(program);
  addListingCommands(program);
  addRemovalCommands(program);
  addObjectRuleCommands(program);
  addBucketCommands(program);
  addStatusCommands(program.commandsGroup("Operations:"));
  addDoctorCommand(program);
  addOperationCommands(program);
  addKeyCommands(program);
  addMetadataCommands(program);
  addCodesCommand(program.commandsGroup("Codes, without a cluster:"));
  addPlanCommand(program);
  addCodecCommands(program);
  addServiceCommands(program.commandsGroup("Running a cluster:"));
  addCompletionCommands(program.commandsGroup("Commands:"));
  addExamples(program);
  return program;
}
