import type { Command } from "commander";
import type { sdk } from "../../client/index.js";
import { versionOption, withKey } from "../arguments.js";
import { withCluster } from "../connection.js";
import { print, printable, table, wantsJson, write } from "../output.js";
import { onObject, type Place, parsePlace } from "../place.js";
import { formatSize } from "../units.js";
import { listBuckets } from "./buckets.js";
import { ruleFacts } from "./rules.js";

export function addListingCommands(program: Command): void {
  program
    .command("ls")
    .description("list the buckets, or a bucket's objects in UTF-8 byte order")
    .argument("[bucket[/prefix]]", "", parsePlace)
    .option("-r, --recursive", "has no effect: every level is always listed")
    .option("--versions", "with old versions and delete markers, newest first")
    .action(list);
  program
    .command("stat")
    .description("show an object and where its chunks are")
    .argument("<bucket/key>", "", parsePlace)
    .addOption(versionOption())
    .action(stat);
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
  place: Place | undefined,
  { versions }: { versions?: boolean },
  command: Command,
): Promise<void> {
  if (!place || /^s3:\/\/$/i.test(command.args[0])) return listBuckets(command);
  const { bucket, key: prefix } = place;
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
  return withCluster(command, async (connection) => {
    const { client, signal } = connection;
    const object = await onObject(connection, place, "`regrow ls` shows what is in it", () =>
      client.stat(place.bucket, place.key, { versionId, signal }),
    );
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
