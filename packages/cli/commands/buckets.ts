import { type Command, Option } from "commander";
import type { sdk } from "../../client/index.js";
import { withCluster } from "../connection.js";
import { note, print, table } from "../output.js";
import { formatSize } from "../units.js";
import { addBucketRuleCommands } from "./rules.js";

export function addBucketCommands(program: Command): void {
  const bucket = program
    .command("bucket")
    .description("create, list, delete and recode buckets, and set their rules");
  bucket
    .command("create <name>")
    .description("make a bucket")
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
      }),
    );
  bucket
    .command("ls")
    .description("list buckets, with their usage")
    .action((_: unknown, command: Command) =>
      withCluster(command, async ({ client, signal }) => {
        const buckets = await client.listBuckets({ signal });
        const rows = buckets.map((b) => [
          b.name,
          b.code,
          b.objects,
          formatSize(b.bytes),
          formatSize(b.storedBytes),
        ]);
        print(command, buckets, table([["BUCKET", "CODE", "OBJECTS", "SIZE", "STORED"], ...rows]));
      }),
    );
  bucket
    .command("rm <name>")
    .description("delete an empty bucket")
    .action((name: string, _: unknown, command: Command) =>
      withCluster(command, async ({ client, signal }) => {
        await client.deleteBucket(name, { signal });
        print(command, { name }, "");
      }),
    );
  bucket
    .command("recode <name> <spec>")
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
