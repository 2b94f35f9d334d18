import { posix } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { sdk } from "../../client/index.js";
import { customerKeyOption, versionOption, withKey } from "../arguments.js";
import { withCluster } from "../connection.js";
import type { Keeping } from "../files/transfers.js";
import { print, wantsJson } from "../output.js";
import { nameOf, onObject, type Place, parsePath, parsePlace } from "../place.js";
import { withProgress } from "../progress.js";
import type { Flags } from "./service-command.js";
import { printTotals } from "./totals.js";

function parseRange(text: string): { start: number; end?: number } {
  const [, start, end] = /^(\d{1,15})-(\d{0,15})$/.exec(text.trim()) ?? [];
  if (!start || (end && Number(end) < Number(start))) {
    throw new InvalidArgumentError("Write A-B, with A at most B, or A- for the rest.");
  }
  return { start: Number(start), end: end ? Number(end) : undefined };
}

function rangeOption(): Option {
  return new Option("--range <A-B>", "bytes A to B inclusive")
    .argParser(parseRange)
    .conflicts("recursive");
}

export function addGetCommands(program: Command): void {
  program
    .command("get")
    .description("read an object to a file, into a folder, or to - for standard output")
    .argument("<bucket/key>", "", parsePlace)
    .argument("[target]", "(default: the last part of the key, in the current folder)", parsePath)
    .addOption(rangeOption())
    .option("-r, --recursive", "read the objects under a prefix into a folder")
    .option("--verify", "check whole stripes against their digests, even for a small range")
    .addOption(versionOption())
    .addOption(customerKeyOption())
    .action(get);
  program
    .command("cat")
    .description("write objects to standard output, one after another")
    .argument("<bucket/key...>")
    .addOption(rangeOption())
    .addOption(versionOption())
    .addOption(customerKeyOption())
    .action(cat);
}

function optionsIn({ range, verify, versionId, customerKeyFile }: Flags): sdk.GetOptions {
  return { range, verify, versionId, customerKey: customerKeyFile };
}

async function get(
  place: Place,
  target: string | undefined,
  flags: Flags,
  command: Command,
): Promise<void> {
  if (!flags.recursive) return getOne(command, place, target ?? ".", optionsIn(flags));
  if (target === "-") command.error("--recursive does not go with - for standard output");
  const { getFolder } = await import("../files/folders.js");
  const { pathInside } = await import("../files/transfers.js");
  const root = target ?? pathInside(".", posix.basename(nameOf(place)));
  await withCluster(command, async (connection) =>
    printTotals(command, "read", await getFolder(connection, place, root, optionsIn(flags))),
  );
}

export async function getOne(
  command: Command,
  place: Place,
  target: string,
  options: sdk.GetOptions & Keeping,
): Promise<void> {
  withKey(command, place);
  const { fileFor, getFile } = await import("../files/transfers.js");
  const { isStandardOutput } = await import("../files/save-file.js");
  const toOutput = await isStandardOutput(target);
  if (toOutput && wantsJson(command)) command.error("--json does not go with standard output");
  await withCluster(command, async (connection) => {
    const path = await fileFor(place, target);
    const quiet = toOutput && process.stdout.isTTY;
    const bytes = await onObject(connection, place, "use --recursive", () =>
      withProgress((line) => getFile(connection, place, path, options, quiet ? undefined : line)),
    );
    print(command, { objects: 1, bytes }, "");
  });
}

/** It stops at the first object that fails, so that what it has written has no gap. */
async function cat(names: string[], flags: Flags, command: Command): Promise<void> {
  const places = names.map((name) => withKey(command, parsePlace(name)));
  if (wantsJson(command)) command.error("--json does not go with standard output");
  const { getFile } = await import("../files/transfers.js");
  await withCluster(command, async (connection) => {
    for (const place of places) {
      await onObject(connection, place, "`regrow ls` shows what is in it", () =>
        getFile(connection, place, "-", optionsIn(flags)),
      );
    }
  });
}
