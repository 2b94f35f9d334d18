/** Between S3's lifecycle configuration and a bucket's rules. The coordinator carries them out. */
import { randomUUID } from "node:crypto";
import type { wire } from "../../../packages/protocol/index.js";
import { checkLifecycle } from "../../../packages/rules/index.js";
import { readXml } from "../body/payload.js";
import type { Call } from "../call.js";
import { notImplemented, refuseUnless } from "../errors.js";
import { type Element, malformed } from "../xml/reader.js";
import { type Fields, result } from "../xml/writer.js";
import { parseDate } from "./locking.js";
import { requireSet, setRules } from "./settings.js";
import { readTags, tagFields } from "./tags.js";

const PREDICATES = ["Prefix", "Tag", "ObjectSizeGreaterThan", "ObjectSizeLessThan"];
const ACTIONS = ["Expiration", "NoncurrentVersionExpiration", "AbortIncompleteMultipartUpload"];

type Filter = Pick<
  wire.LifecycleRule,
  "prefix" | "tags" | "leastBytes" | "belowBytes" | "barePrefix"
>;

/** 0 if it is absent. */
function positive(parent: Element | undefined, name: string): number {
  const value = parent?.integer(name);
  refuseUnless((value ?? 1) > 0, "InvalidArgument", `${name} must be a positive number`);
  return value ?? 0;
}

function readFilter(rule: Element): Filter {
  const [bare, filter] = [rule.textOf("Prefix"), rule.one("Filter")?.only("And", ...PREDICATES)];
  if ((bare === undefined) === !filter) throw malformed("a Rule has either a Filter or a Prefix");
  if (filter && filter.children.length > 1)
    throw malformed("a Filter joins several conditions with And");
  const all = filter?.one("And")?.only(...PREDICATES) ?? filter;
  const above = all?.integer("ObjectSizeGreaterThan");
  refuseUnless((above ?? 0) >= 0, "InvalidArgument", "ObjectSizeGreaterThan cannot be negative");
  return {
    prefix: bare ?? all?.textOf("Prefix") ?? "",
    barePrefix: bare !== undefined,
    tags: readTags(all?.all("Tag") ?? [], "object"),
    leastBytes: above === undefined ? 0 : above + 1,
    belowBytes: positive(all, "ObjectSizeLessThan"),
  };
}

function readRule(rule: Element): wire.LifecycleRule {
  if (rule.children.some(({ name }) => name.endsWith("Transition")))
    throw notImplemented("transitions between storage classes");
  rule.only("ID", "Status", "Prefix", "Filter", ...ACTIONS);
  const status = rule.matching("Status", /^(En|Dis)abled$/);
  if (!status) throw malformed("a Rule needs a Status");
  const [current, old, uploads] = ACTIONS.map((name) => rule.one(name));
  refuseUnless(current ?? old ?? uploads, "InvalidRequest", "a Rule needs at least one action");
  const date = current?.only("Days", "Date", "ExpiredObjectDeleteMarker").textOf("Date")?.trim();
  refuseUnless(
    date === undefined || parseDate(date) > 0,
    "InvalidArgument",
    "a Date must be ISO 8601, and after 1970",
  );
  const read = {
    ...{
      id: rule.textOf("ID") || randomUUID(),
      disabled: status === "Disabled",
      ...readFilter(rule),
    },
    expireDays: positive(current, "Days"),
    expireAtMs: date === undefined ? 0 : parseDate(date),
    expireMarkers: current?.flag("ExpiredObjectDeleteMarker") ?? false,
    oldVersionDays: positive(
      old?.only("NoncurrentDays", "NewerNoncurrentVersions"),
      "NoncurrentDays",
    ),
    keptVersions: positive(old, "NewerNoncurrentVersions"),
    abortUploadDays: positive(uploads?.only("DaysAfterInitiation"), "DaysAfterInitiation"),
  };
  if ([read.expireDays, read.expireAtMs, read.expireMarkers].filter(Boolean).length > 1)
    throw malformed("an Expiration has one of Days, Date and ExpiredObjectDeleteMarker");
  refuseUnless(
    !(read.expireMarkers || read.abortUploadDays) ||
      read.tags.length + read.leastBytes + read.belowBytes === 0,
    "InvalidRequest",
    "a rule for delete markers or incomplete uploads can choose only by prefix",
  );
  return read;
}

function ruleFields(rule: wire.LifecycleRule): Fields {
  const { prefix, tags, leastBytes, belowBytes, expireDays, expireAtMs, expireMarkers } = rule;
  const predicates = {
    Prefix: prefix || undefined,
    Tag: tagFields(tags),
    ObjectSizeGreaterThan: leastBytes > 0 ? leastBytes - 1 : undefined,
    ObjectSizeLessThan: belowBytes || undefined,
  };
  const count = tags.length + [prefix, leastBytes, belowBytes].filter(Boolean).length;
  const filter = count > 1 ? { And: predicates } : count === 1 ? predicates : { Prefix: "" };
  const Expiration = {
    Days: expireDays || undefined,
    Date: expireAtMs ? new Date(expireAtMs).toISOString() : undefined,
    ExpiredObjectDeleteMarker: expireMarkers || undefined,
  };
  const old = {
    NoncurrentDays: rule.oldVersionDays,
    NewerNoncurrentVersions: rule.keptVersions || undefined,
  };
  return {
    ID: rule.id,
    ...(rule.barePrefix ? { Prefix: prefix } : { Filter: filter }),
    Status: rule.disabled ? "Disabled" : "Enabled",
    Expiration: expireDays || expireAtMs || expireMarkers ? Expiration : undefined,
    NoncurrentVersionExpiration: rule.oldVersionDays ? old : undefined,
    AbortIncompleteMultipartUpload: rule.abortUploadDays
      ? { DaysAfterInitiation: rule.abortUploadDays }
      : undefined,
  };
}

export async function putBucketLifecycle(call: Call): Promise<void> {
  const rules = (await readXml(call, "LifecycleConfiguration")).only("Rule").all("Rule");
  if (rules.length === 0) throw malformed("give at least one Rule");
  const lifecycle = rules.map(readRule);
  // Here too, since a number that is too large would lose its high bits in a message.
  checkLifecycle(lifecycle);
  await setRules(call, { lifecycle });
}

export function getBucketLifecycle(call: Call): Promise<void> {
  const { lifecycle } = call.rules;
  requireSet(call, lifecycle.length, "NoSuchLifecycleConfiguration", "lifecycle rules");
  return call.exchange.replyXml(
    result("LifecycleConfiguration", { Rule: lifecycle.map(ruleFields) }),
  );
}

export function deleteBucketLifecycle(call: Call): Promise<void> {
  return setRules(call, { lifecycle: [] }, 204);
}
