import { type Command, InvalidArgumentError, Option } from "commander";
import type { sdk } from "../../client/index.js";
import { hasErrorCode } from "../../errors/index.js";
import { withCluster } from "../connection.js";
import { note, print, table } from "../output.js";
import { parseBucket } from "../place.js";
import { formatSize, parseSize } from "../units.js";
import { addBucketRuleCommands } from "./rules.js";
import type { Flags } from "./service-command.js";

/** Writers may go on adding objects while a bucket is emptied. */
const MAX_EMPTYINGS = 3;

export function addBucketCommands(program: Command): void {
  const bucket = program
    .command("bucket")
    .description("create, list, delete and recode buckets, and set their rules");
  bucket
    .command("create")
    .description("make a bucket")
    .argument("<name>", "", parseBucket)
    .option("--code <spec>", "see `regrow codes` (default: zigzag:k=4,r=2)")
    .addOption(
      new Option(
        "--failure-domain <level>",
        "refuse to put two chunks of a segment in one of these",
      ).choices(["node", "host", "rack", "zone"]),
    )
    .action((name: string, options: sdk.CreateBucketOptions, command: Command) =>
      withCluster(command, async ({ client, signal }) => {
        const created = await client.createBucket(name, { ...options, signal });
        print(command, created, `created ${name} with ${created.code}`);
        for (const warning of created.warnings) note(`regrow: warning: ${warning}`);
      }),
    );
  bucket
    .command("ls")
    .description("list buckets, with their usage")
    .action((_: unknown, command: Command) => listBuckets(command));
  bucket
    .command("rm")
    .description("delete an empty bucket")
    .argument("<name>", "", parseBucket)
    .option("--force", "first delete all its objects, and their old versions, for good")
    .action(removeBucket);
  bucket
    .command("quota")
    .description("show or set the most that a bucket's chunks may take on the disks")
    .argument("<name>", "", parseBucket)
    .argument("[size]", "such as 500GiB, or off", parseQuota)
    .action(quota);
  bucket
    .command("recode")
    .argument("<name>", "", parseBucket)
    .argument("<spec>")
    .description("change a bucket's code; its objects are converted in the background")
    .action((name: string, spec: string, _: unknown, command: Command) =>
      withCluster(command, async ({ client, signal }) => {
        await client.recodeBucket(name, spec, { signal });
        const changed = await client.headBucket(name, { signal });
        print(
          command,
          changed,
          `recoding ${name} to ${changed.code}; \`regrow wait\` returns when that is done`,
        );
        if (changed.sharedSegments > 0)
          note(
            `${changed.sharedSegments} of its segments are shared with other buckets, and may keep their code: see docs/s3.md`,
          );
      }),
    );
  addBucketRuleCommands(bucket);
}

export function listBuckets(command: Command): Promise<void> {
  return withCluster(command, async ({ client, signal }) => {
    const buckets = await client.listBuckets({ signal });
    const limited = (cell: string): string[] => (buckets.some((b) => b.quotaBytes) ? [cell] : []);
    const rows = buckets.map(({ name, code, objects, bytes, storedBytes, quotaBytes }) => [
      ...[name, code, objects, formatSize(bytes), formatSize(storedBytes)],
      ...limited(quotaBytes ? formatSize(quotaBytes) : "-"),
    ]);
    const heading = ["BUCKET", "CODE", "OBJECTS", "SIZE", "STORED", ...limited("QUOTA")];
    print(command, buckets, table([heading, ...rows]));
  });
}

/** The bucket is tried first, so that nothing is deleted for a caller who may not remove it. */
async function removeBucket(name: string, { force }: Flags, command: Command): Promise<void> {
  const { emptyBucket } = await import("../files/folders.js");
  await withCluster(command, async (connection) => {
    for (let emptyings = 0; ; emptyings++) {
      try {
        await connection.client.deleteBucket(name, { signal: connection.signal });
        return print(command, { name }, "");
      } catch (error) {
        if (!hasErrorCode(error, "BUCKET_NOT_EMPTY")) throw error;
        if (!force) throw new Error(`${error.message}; --force deletes all that is in it`);
        if (emptyings === MAX_EMPTYINGS)
          throw new Error(`${error.message}; stop whatever writes to it`);
      }
      await emptyBucket(connection, name);
    }
  });
}

function parseQuota(text: string): number {
  if (text === "off") return 0;
  const bytes = parseSize(text);
  if (bytes > 0) return bytes;
  throw new InvalidArgumentError("Write a size above 0, or off for no quota.");
}

function quota(
  name: string,
  bytes: number | undefined,
  _: unknown,
  command: Command,
): Promise<void> {
  return withCluster(command, async ({ client, admin, signal }) => {
    if (bytes !== undefined) await admin.setBucketQuota(name, bytes);
    const { storedBytes, quotaBytes } = await client.headBucket(name, { signal });
    const limit = quotaBytes ? `of its quota of ${formatSize(quotaBytes)}` : "and has no quota";
    print(
      command,
      { name, storedBytes, quotaBytes },
      `${name} takes ${formatSize(storedBytes)} on the disks, ${limit}`,
    );
  });
}
