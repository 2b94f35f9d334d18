/** `cp` and `sync`, in which s3:// marks the side that is in the cluster. */
import { posix } from "node:path";
import type { Command } from "commander";
import { dryRunOption, withKey } from "../arguments.js";
import { withCluster } from "../connection.js";
import type { SyncCounts, SyncOptions } from "../files/sync.js";
import { announce, flush, print, printable } from "../output.js";
import {
  asFolder,
  inside,
  nameOf,
  namesFolder,
  onObject,
  type Place,
  parseSide,
  type Side,
} from "../place.js";
import { formatSize } from "../units.js";
import { getOne } from "./get.js";
import { putOne } from "./put.js";
import type { Flags } from "./service-command.js";

const SIDE = "a local path, or s3://BUCKET/KEY";

export function addCopyCommands(program: Command): void {
  const withSides = (name: string): Command =>
    program
      .command(name)
      .argument("<source>", SIDE, parseSide)
      .argument("<target>", SIDE, parseSide);
  withSides("cp")
    .description("copy a file or an object, with its modification time and executable bit")
    .option("-r, --recursive", "copy all that is in a folder")
    .addOption(dryRunOption())
    .action(copy);
  withSides("sync")
    .description("copy those files of a folder that are new or have changed")
    .option("--delete", "then delete from the target what the source lacks")
    .addOption(dryRunOption())
    .action((source: Side, target: Side, flags: Flags, command: Command) =>
      copyTree(command, source, target, { delete: flags.delete, dryRun: flags.dryRun }),
    );
}

function checkSides(command: Command, source: Side, target: Side): void {
  if (typeof source === "string" && typeof target === "string")
    command.error("both sides are local: write the one in the cluster as s3://BUCKET/KEY");
}

async function copy(source: Side, target: Side, flags: Flags, command: Command): Promise<void> {
  if (flags.recursive)
    return copyTree(command, source, target, { always: true, dryRun: flags.dryRun });
  if (flags.dryRun) command.error("--dry-run goes with --recursive");
  checkSides(command, source, target);
  if (typeof source === "string")
    return putOne(command, source, target as Place, { keepFacts: true });
  if (typeof target === "string") return getOne(command, source, target, { keepFacts: true });
  withKey(command, source);
  const place = namesFolder(target.key) ? inside(target, posix.basename(source.key)) : target;
  const { copyObject } = await import("../files/transfers.js");
  await withCluster(command, async (connection) => {
    const bytes = await onObject(connection, source, "use --recursive", () =>
      copyObject(connection, source, place),
    );
    print(
      command,
      { objects: 1, bytes },
      printable(`stored ${nameOf(place)} (${formatSize(bytes)})`),
    );
  });
}

function overlap(source: Side, target: Side): boolean {
  if (typeof source === "string" || typeof target === "string") return false;
  const [a, b] = [source, target].map(({ bucket, key }) => `${bucket}/${asFolder(key)}`);
  return a.startsWith(b) || b.startsWith(a);
}

async function copyTree(
  command: Command,
  source: Side,
  target: Side,
  options: Omit<SyncOptions, "onPlan">,
): Promise<void> {
  checkSides(command, source, target);
  if (source === "-" || target === "-") command.error("- is one stream, and no folder");
  if (overlap(source, target)) command.error("the source and the target lie one inside the other");
  const { Sync } = await import("../files/sync.js");
  const onPlan = (text: string): Promise<void> => announce(command, text);
  const { counts, trouble } = await withCluster(command, (connection) =>
    new Sync(connection, source, target, { ...options, onPlan }).run(),
  );
  print(command, counts, describe(counts, options));
  await flush();
  if (trouble) throw new Error(trouble);
}

function describe(counts: SyncCounts, options: Omit<SyncOptions, "onPlan">): string {
  const { copied, bytes, unchanged, leftOut, deleted } = counts;
  const parts = [
    `${options.dryRun ? "would copy" : "copied"} ${copied} (${formatSize(bytes)})`,
    !options.always && `${unchanged} unchanged`,
    leftOut > 0 && `${leftOut} left out`,
    options.delete && `${options.dryRun ? "would delete" : "deleted"} ${deleted}`,
  ];
  return parts.filter(Boolean).join(", ");
}
