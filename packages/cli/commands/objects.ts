import { type Command, InvalidArgumentError, Option } from "commander";
import type { sdk } from "../../client/index.js";
import {
  customerKeyOption,
  parsePair,
  parsePlace,
  parseRetention,
  versionOption,
  withKey,
} from "../arguments.js";
import { withCluster } from "../connection.js";
import type { ExpectedInput } from "../expected-input.js";
import { print, printable, table, wantsJson, write } from "../output.js";
import { withProgress } from "../progress.js";
import type { Place, Totals } from "../transfers.js";
import { formatSize, integerIn } from "../units.js";
import { ruleFacts } from "./rules.js";

function parseRange(text: string): { start: number; end?: number } {
  const [, start, end] = /^(\d{1,15})-(\d{0,15})$/.exec(text.trim()) ?? [];
  if (!start || (end && Number(end) < Number(start))) {
    throw new InvalidArgumentError("Write A-B, with A at most B, or A- for the rest.");
  }
  return { start: Number(start), end: end ? Number(end) : undefined };
}

function parseSha256(text: string): string {
  if (/^[0-9a-f]{64}$/i.test(text)) return text.toLowerCase();
  throw new InvalidArgumentError("Write 64 hexadecimal digits.");
}

function printTotals(command: Command, verb: string, totals: Totals): void {
  print(command, totals, `${verb} ${totals.objects} objects (${formatSize(totals.bytes)})`);
}

export function addObjectCommands(program: Command): void {
  program
    .command("put")
    .description("store a file, or - for standard input")
    .argument("<file>")
    .argument("<bucket/key>", "the key is all after the first slash", parsePlace)
    .option("-r, --recursive", "store a folder's files under a prefix")
    .option("--content-type <type>")
    .option("--meta <name=value>", "user metadata; may be repeated", parsePair)
    .option("--tag <name=value>", "may be repeated", parsePair)
    .option(
      "--retain <mode:time>",
      "lock it, as in governance:30d or compliance:2030-01-31",
      parseRetention,
    )
    .option("--encrypt", "encrypt it, even if the bucket does not ask for that")
    .addOption(customerKeyOption())
    .addOption(
      new Option("--size <bytes>", "store nothing unless the input has exactly this length")
        .argParser(integerIn(0, Number.MAX_SAFE_INTEGER))
        .conflicts("recursive"),
    )
    .addOption(
      new Option("--sha256 <hex>", "store nothing unless the input has this digest")
        .argParser(parseSha256)
        .conflicts("recursive"),
    )
    .action(put);
  program
    .command("get")
    .description("read an object to a file, or - for standard output")
    .argument("<bucket/key>", "", parsePlace)
    .argument("<file>")
    .addOption(
      new Option("--range <A-B>", "bytes A to B inclusive")
        .argParser(parseRange)
        .conflicts("recursive"),
    )
    .option("-r, --recursive", "read the objects under a prefix into a folder")
    .option("--verify", "check whole stripes against their digests, even for a small range")
    .addOption(versionOption())
    .addOption(customerKeyOption())
    .action(get);
  program
    .command("rm")
    .description("delete an object")
    .argument("<bucket/key>", "", parsePlace)
    .option("-r, --recursive", "delete the objects under a prefix")
    .addOption(versionOption())
    .option("--bypass-governance", "remove that version despite a retention in governance mode")
    .action(remove);
  program
    .command("undelete")
    .description("bring back a deleted object, in a bucket with versioning")
    .argument("<bucket/key>", "", parsePlace)
    .action(undelete);
  program
    .command("ls")
    .description("list objects in UTF-8 byte order")
    .argument("<bucket[/prefix]>", "", parsePlace)
    .option("--versions", "with old versions and delete markers, newest first")
    .action(list);
  program
    .command("stat")
    .description("show an object and where its chunks are")
    .argument("<bucket/key>", "", parsePlace)
    .addOption(versionOption())
    .action(stat);
}

async function put(
  file: string,
  place: Place,
  flags: {
    recursive?: boolean;
    contentType?: string;
    meta?: Record<string, string>;
    tag?: Record<string, string>;
    retain?: sdk.PutOptions["retention"];
    encrypt?: boolean;
    customerKeyFile?: Buffer;
  } & ExpectedInput,
  command: Command,
): Promise<void> {
  if (!flags.recursive) withKey(command, place);
  const { putFile, putFolder } = await import("../transfers.js");
  const {
    contentType,
    meta: metadata,
    tag: tags,
    retain: retention,
    encrypt,
    customerKeyFile: customerKey,
  } = flags;
  const options = { contentType, metadata, tags, retention, encrypt, customerKey };
  await withCluster(command, async (connection) => {
    if (flags.recursive)
      return printTotals(command, "stored", await putFolder(connection, file, place, options));
    const checked = { ...options, size: flags.size, sha256: flags.sha256 };
    const object = await withProgress((line) => putFile(connection, file, place, checked, line));
    print(
      command,
      object,
      printable(`stored ${place.bucket}/${place.key} (${formatSize(object.size)})`),
    );
  });
}

async function get(
  place: Place,
  file: string,
  {
    recursive,
    customerKeyFile,
    ...rest
  }: sdk.GetOptions & { recursive?: boolean; customerKeyFile?: Buffer },
  command: Command,
): Promise<void> {
  const options = { ...rest, customerKey: customerKeyFile };
  if (!recursive) withKey(command, place);
  if (file === "-" && (recursive || wantsJson(command))) {
    command.error("--recursive and --json do not go with - for standard output");
  }
  const { getFile, getFolder } = await import("../transfers.js");
  await withCluster(command, async (connection) => {
    if (recursive)
      return printTotals(command, "read", await getFolder(connection, place, file, options));
    const quiet = file === "-" && process.stdout.isTTY;
    const bytes = await withProgress((line) =>
      getFile(connection, place, file, options, quiet ? undefined : line),
    );
    print(command, { objects: 1, bytes }, "");
  });
}

async function remove(
  place: Place,
  { recursive, ...options }: sdk.ChangeOptions & { recursive?: boolean },
  command: Command,
): Promise<void> {
  if (!recursive) withKey(command, place);
  const { removeFolder } = await import("../transfers.js");
  await withCluster(command, async (connection) => {
    if (recursive) return printTotals(command, "deleted", await removeFolder(connection, place));
    const { client, signal } = connection;
    if (!(await client.delete(place.bucket, place.key, { ...options, signal }))) {
      throw new Error(
        `there is no ${options.versionId ? "such version of" : "object"} ${place.bucket}/${place.key}`,
      );
    }
    print(command, { objects: 1 }, "");
  });
}

function undelete(place: Place, _: unknown, command: Command): Promise<void> {
  const { bucket, key } = withKey(command, place);
  return withCluster(command, async ({ client, signal }) => {
    const object = await client.undelete(bucket, key, { signal });
    print(
      command,
      object,
      printable(`${bucket}/${key} is as it was put at ${object.modifiedAt.toISOString()}`),
    );
  });
}

function listingLine(entry: sdk.ListedObject | sdk.ListedVersion): string {
  const size = "deleteMarker" in entry && entry.deleteMarker ? "deleted" : String(entry.size);
  const version =
    "versionId" in entry
      ? `${entry.versionId.padEnd(32)} ${entry.latest ? "latest" : "      "}  `
      : "";
  return `${entry.modifiedAt.toISOString().slice(0, 19)}Z ${size.padStart(13)}  ${version}${printable(entry.key)}\n`;
}

/** Prints as it goes, so that a bucket of any size fits. */
function list(
  { bucket, key: prefix }: Place,
  { versions }: { versions?: boolean },
  command: Command,
): Promise<void> {
  return withCluster(command, async ({ client, signal }) => {
    const json = wantsJson(command);
    let count = 0;
    for await (const entry of client[versions ? "listVersions" : "list"](bucket, {
      prefix,
      signal,
    })) {
      const fields = versions ? entry : { key: entry.key, size: entry.size };
      await write(
        json ? `${count++ === 0 ? "[" : ","}${JSON.stringify(fields)}` : listingLine(entry),
      );
    }
    if (json) await write(count === 0 ? "[]\n" : "]\n");
  });
}

function stat(place: Place, { versionId }: sdk.VersionOptions, command: Command): Promise<void> {
  withKey(command, place);
  return withCluster(command, async ({ client, signal }) => {
    const object = await client.stat(place.bucket, place.key, { versionId, signal });
    const pack = object.segments[0]?.pack;
    const facts = [
      ["key", object.key],
      ["size", `${object.size} (${formatSize(object.size)})`],
      ["modified", object.modifiedAt.toISOString()],
      ...(object.contentType ? [["content type", object.contentType]] : []),
      ...(pack ? [["pack", `${formatSize(pack.size)}, from byte ${pack.start}`]] : []),
      ...ruleFacts(object),
      ...Object.entries(object.metadata),
    ];
    const segments = object.segments.map(({ offset, size, code, chunks }) => [
      offset,
      size,
      code,
      chunks.map(({ index, node }) => `${index}:${node}`).join(" "),
    ]);
    const placed =
      segments.length > 0
        ? `\n\n${table([["OFFSET", "SIZE", "CODE", "CHUNKS"], ...segments])}`
        : "";
    print(command, object, table(facts) + placed);
  });
}
