/** The commands that show and set the rules of a bucket and of a version, and the one that makes a link. */
import { type Command, InvalidArgumentError, Option } from "commander";
import type { sdk } from "../../client/index.js";
import {
  parsePair,
  parseRetention,
  parseSwitch,
  readArgumentFile,
  versionOption,
  withKey,
} from "../arguments.js";
import { withCluster } from "../connection.js";
import { print, table } from "../output.js";
import { type Place, parseBucket, parsePlace } from "../place.js";
import { durationOfAtLeast, integerIn } from "../units.js";
import type { Flags } from "./service-command.js";

function parseDays(text: string): number {
  const days = Number(/^(\d{1,6})d$/.exec(text)?.[1]);
  if (days > 0) return days;
  throw new InvalidArgumentError("Write a number of days, such as 30d.");
}

function parseLock(text: string): sdk.BucketRules["lock"] {
  const [, mode, count, unit] = /^(governance|compliance):([1-9]\d{0,5})([dy])$/.exec(text) ?? [];
  if (mode)
    return { mode: mode as sdk.RetentionMode, [unit === "d" ? "days" : "years"]: Number(count) };
  if (text === "on") return {};
  throw new InvalidArgumentError("Write on, or a default such as governance:30d or compliance:7y.");
}

function tagsOption(): Option {
  return new Option("--tag <name=value>", "replace the tags; may be repeated").argParser(parsePair);
}

/** Commander would turn a parser's empty text or null into true, so "none" is settled after parsing. */
function unlessNone<T>(parse: (text: string) => T): (text: string) => T | "none" {
  return (text) => (text === "none" ? text : parse(text));
}

export function addBucketRuleCommands(bucket: Command): void {
  bucket
    .command("rules")
    .argument("<name>", "", parseBucket)
    .description("show a bucket's rules, after changing those that are given")
    .addOption(new Option("--versioning <state>", "keep old versions").choices(["on", "suspended"]))
    .option(
      "--lock <on|mode:time>",
      "turn object lock on for good, with a default such as compliance:30d",
      parseLock,
    )
    .option("--encrypt <on|off>", "encrypt new objects", parseSwitch)
    .option("--policy <file|none>", "an S3 bucket policy", unlessNone(readArgumentFile))
    .option("--block-public <on|off>", "let nothing in it be public", parseSwitch)
    .addOption(tagsOption())
    .addOption(new Option("--no-tags", "remove the tags").conflicts("tag"))
    .action(bucketRules);
  bucket
    .command("expire")
    .description("set or remove the lifecycle rule for a prefix")
    .argument("<bucket[/prefix]>", "", parsePlace)
    .option("--after <days>", "delete objects this long after they were put, as in 30d", parseDays)
    .option(
      "--old-after <days>",
      "remove old versions this long after they were replaced",
      parseDays,
    )
    .option("--keep <count>", "but keep this many old versions of each key", integerIn(1, 100))
    .option(
      "--uploads-after <days>",
      "abort multipart uploads this long after they began",
      parseDays,
    )
    .addOption(
      new Option("--never", "remove the rule").conflicts([
        "after",
        "oldAfter",
        "keep",
        "uploadsAfter",
      ]),
    )
    .action(expire);
}

export function addObjectRuleCommands(program: Command): void {
  program
    .command("set")
    .description("change an object's tags, retention, legal hold or ACL")
    .argument("<bucket/key>", "", parsePlace)
    .addOption(versionOption())
    .addOption(tagsOption())
    .addOption(new Option("--no-tags", "remove the tags").conflicts("tag"))
    .option(
      "--retain <mode:time|none>",
      "as in governance:30d or compliance:2030-01-31",
      unlessNone(parseRetention),
    )
    .option("--bypass-governance", "shorten or remove a retention in governance mode")
    .option("--legal-hold <on|off>", "while on, the version cannot be removed", parseSwitch)
    .option("--public <on|off>", "let anyone read it through S3", parseSwitch)
    .action(objectRules);
  program
    .command("presign")
    .description("print a link to an object, for someone who has no key")
    .argument("<bucket/key>", "", parsePlace)
    .addOption(
      new Option("--s3-url <url>", "the gateway (default: that of `regrow dev`)").env(
        "REGROW_S3_URL",
      ),
    )
    .option("--expires-in <duration>", "at most 7d (default: 1h)", durationOfAtLeast(1000))
    .option("--put", "a link for storing the object")
    .addOption(versionOption())
    .action(printLink);
}

function tagsIn({ tag, tags }: Flags): sdk.Tags | undefined {
  return tags === false ? {} : tag;
}

function isGiven(changes: object): boolean {
  return Object.values(changes).some((value) => value !== undefined);
}

function bucketRules(name: string, flags: Flags, command: Command): Promise<void> {
  const { versioning = flags.lock && "on", lock, encrypt, policy, blockPublic } = flags;
  const text = policy === "none" ? "" : policy?.toString().replace(/^\ufeff/, "");
  if (text === "" && policy !== "none")
    command.error("the policy's file is empty; to remove the policy, give --policy none");
  const block = {
    blockPublicAcls: true,
    ignorePublicAcls: true,
    blockPublicPolicy: true,
    restrictPublicBuckets: true,
  };
  const changes = {
    ...{
      versioning: versioning === "on" ? "enabled" : versioning,
      lock,
      encrypt,
      tags: tagsIn(flags),
    },
    policy: text,
    publicAccessBlock: blockPublic === undefined ? undefined : blockPublic ? block : null,
  };
  return withCluster(command, async ({ client, signal }) => {
    if (isGiven(changes)) await client.setBucketRules(name, changes, { signal });
    printBucketRules(command, await client.getBucketRules(name, { signal }));
  });
}

function expire({ bucket, key: prefix }: Place, flags: Flags, command: Command): Promise<void> {
  const {
    after: expireDays,
    oldAfter: oldVersionDays,
    keep: keptVersions,
    uploadsAfter: abortUploadDays,
    never,
  } = flags;
  if (!never && !isGiven({ expireDays, oldVersionDays, abortUploadDays }))
    command.error("give --after, --old-after, --uploads-after or --never");
  const id = `regrow expire ${prefix}`;
  const expireMarkers = oldVersionDays && !expireDays ? true : undefined;
  const rule = {
    id,
    prefix,
    expireDays,
    expireMarkers,
    oldVersionDays,
    keptVersions,
    abortUploadDays,
  };
  return withCluster(command, async ({ client, signal }) => {
    const { lifecycle: before = [] } = await client.getBucketRules(bucket, { signal });
    const others = before.filter((other) => other.id !== id);
    if (never && others.length === before.length)
      throw new Error(
        `this command has set no rule for that prefix: see \`regrow bucket rules ${bucket}\``,
      );
    await client.setBucketRules(
      bucket,
      { lifecycle: never ? others : [...others, rule] },
      { signal },
    );
    printBucketRules(command, await client.getBucketRules(bucket, { signal }));
  });
}

function describeRule({
  id,
  prefix = "",
  disabled,
  tags,
  leastBytes,
  belowBytes,
  ...when
}: sdk.LifecycleRule): string {
  const chosen = [
    prefix ? `under ${prefix}` : "all keys",
    ...Object.entries(tags ?? {}).map(([name, value]) => `tagged ${name}=${value}`),
    leastBytes && `from ${leastBytes} bytes`,
    belowBytes && `below ${belowBytes} bytes`,
  ];
  const acts = [
    when.expireDays && `objects after ${when.expireDays}d`,
    when.expireAt && `objects on ${when.expireAt.toISOString().slice(0, 10)}`,
    when.oldVersionDays && `old versions after ${when.oldVersionDays}d`,
    when.keptVersions && `but for the newest ${when.keptVersions}`,
    when.expireMarkers && "lone delete markers",
    when.abortUploadDays && `uploads after ${when.abortUploadDays}d`,
  ];
  const [what, how] = [chosen, acts].map((words) => words.filter(Boolean).join(", "));
  return `${what}: ${how}${disabled ? " (disabled)" : ""}`;
}

function tagFacts(tags: sdk.Tags = {}): string[][] {
  return Object.entries(tags).map(([name, value]) => ["tag", `${name}=${value}`]);
}

function printBucketRules(command: Command, rules: sdk.BucketRules): void {
  const {
    versioning = "off",
    lock,
    encrypt,
    policy,
    publicRead,
    publicAccessBlock,
    tags,
    lifecycle = [],
  } = rules;
  const span = lock?.days ? `${lock.days}d` : `${lock?.years}y`;
  const blocks = Object.entries(publicAccessBlock ?? {}).flatMap(([name, on]) =>
    on ? [name] : [],
  );
  const facts = [
    ["versioning", versioning],
    ["lock", lock ? `on${lock.mode ? `, by default ${lock.mode}:${span}` : ""}` : "off"],
    ["encryption", encrypt ? "on" : "off"],
    [
      "policy",
      policy ? JSON.stringify(JSON.parse(policy)) : policy === "" ? "none" : "(for administrators)",
    ],
    ["ACL", publicRead ? "public-read" : "private"],
    ["public access block", blocks.join(", ") || "off"],
    ...tagFacts(tags),
    ...lifecycle.map((rule) => ["expire", describeRule(rule)]),
  ];
  print(command, rules, table(facts));
}

/** Rows for a table, of those rules that the object has. */
export function ruleFacts({
  versionId,
  encryption,
  retention,
  legalHold,
  publicRead,
  tags,
}: sdk.ObjectInfo): string[][] {
  return [
    ...(versionId ? [["version", versionId]] : []),
    ...(encryption ? [["encrypted", `under the ${encryption}'s key`]] : []),
    ...(retention
      ? [["retention", `${retention.mode} until ${retention.until.toISOString()}`]]
      : []),
    ...(legalHold ? [["legal hold", "on"]] : []),
    ...(publicRead ? [["ACL", "public-read"]] : []),
    ...tagFacts(tags),
  ];
}

function objectRules(place: Place, flags: Flags, command: Command): Promise<void> {
  const { bucket, key } = withKey(command, place);
  const { retain, legalHold, versionId, bypassGovernance } = flags;
  const changes = {
    tags: tagsIn(flags),
    retention: retain === "none" ? null : retain,
    legalHold,
    publicRead: flags.public,
  };
  if (!isGiven(changes)) command.error("give --tag, --no-tags, --retain, --legal-hold or --public");
  return withCluster(command, async ({ client, signal }) => {
    await client.setObjectRules(bucket, key, changes, { versionId, bypassGovernance, signal });
    const object = await client.head(bucket, key, { versionId, signal });
    print(command, object, table([["key", key], ...ruleFacts(object)]));
  });
}

async function printLink(
  place: Place,
  { s3Url, expiresIn, put, versionId }: Flags,
  command: Command,
): Promise<void> {
  const { bucket, key } = withKey(command, place);
  const { findGateway, presign } = await import("../../client/index.js");
  const gateway = findGateway({ url: s3Url, token: command.optsWithGlobals().token });
  const expiresInSeconds = expiresIn && Math.round(expiresIn / 1000);
  const url = presign(bucket, key, {
    ...gateway,
    method: put ? "PUT" : "GET",
    expiresInSeconds,
    versionId,
  });
  print(command, { url }, url);
}
