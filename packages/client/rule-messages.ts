/**
 * Between the SDK's rules and the wire's. A message would drop a misspelt field and round a wrong
 * number, and a rule that lost its prefix would expire everything, so each field is checked.
 */
import { requireArgument } from "../errors/index.js";
import { quote, type wire } from "../protocol/index.js";
import { checkTags, NO_OBJECT_RULES } from "../rules/index.js";
import type * as sdk from "./rule-types.js";

const KINDS = {
  text: (value: unknown) => typeof value === "string",
  "true or false": (value: unknown) => typeof value === "boolean",
  "a whole number from 1": (value: unknown) =>
    Number.isInteger(value) && Number(value) >= 1 && Number(value) < 2 ** 32,
  "a number of bytes from 1": (value: unknown) => Number.isSafeInteger(value) && Number(value) >= 1,
  "a Date": (value: unknown) => value instanceof Date && value.getTime() > 0,
  "an object": (value: unknown) =>
    typeof value === "object" && value !== null && !Array.isArray(value),
  "an object or null": (value: unknown) => typeof value === "object" && !Array.isArray(value),
  "a list": Array.isArray,
  "governance or compliance": (value: unknown) => value === "governance" || value === "compliance",
  "off, enabled or suspended": (value: unknown) => /^(off|enabled|suspended)$/.test(String(value)),
};
type Kind = keyof typeof KINDS;
const [FLAG, COUNT, BYTES] = [
  "true or false",
  "a whole number from 1",
  "a number of bytes from 1",
] as const;
const MODE = "governance or compliance";

/** Returns the names of the fields that are given. */
function checkFields<T extends object>(
  value: T,
  what: string,
  kinds: Record<keyof T, Kind>,
): string[] {
  requireArgument(KINDS["an object"](value), `${what} must be an object`);
  const given = Object.entries(value).filter(([, field]) => field !== undefined);
  for (const [name, field] of given) {
    requireArgument(Object.hasOwn(kinds, name), `${what} has no field ${quote(name)}`);
    const kind = kinds[name as keyof T];
    requireArgument(KINDS[kind](field), `in ${what}, ${name} is ${kind}`);
  }
  return given.map(([name]) => name);
}

function pairsOf(tags: sdk.Tags = {}, owner: "object" | "bucket" = "object"): wire.Pair[] {
  const pairs = Object.entries(tags).map(([name, value]) => ({ name, value }));
  checkTags(pairs, owner);
  return pairs;
}

function tagsOf(pairs: readonly wire.Pair[]): sdk.Tags | undefined {
  return pairs.length > 0
    ? Object.fromEntries(pairs.map(({ name, value }) => [name, value]))
    : undefined;
}

function modeOf(mode: wire.RetentionMode): sdk.RetentionMode {
  return mode.toLowerCase() as sdk.RetentionMode;
}

function wireMode(mode: sdk.RetentionMode = "governance"): wire.RetentionMode {
  return mode.toUpperCase() as wire.RetentionMode;
}

function withoutUnset<T extends object>(value: T): Partial<T> {
  return Object.fromEntries(Object.entries(value).filter(([, field]) => field)) as Partial<T>;
}

export function objectRulesMessage(given: sdk.ObjectRules): {
  rules: wire.ObjectRules;
  parts: string[];
} {
  const kinds = {
    tags: "an object",
    retention: "an object or null",
    legalHold: FLAG,
    publicRead: FLAG,
  } as const;
  const parts = checkFields(given, "an object's rules", kinds);
  const { tags, retention, legalHold, publicRead = false } = given;
  const rules = { ...NO_OBJECT_RULES, tags: pairsOf(tags), publicRead };
  if (legalHold !== undefined) rules.legalHold = legalHold ? "ON" : "OFF";
  if (retention) {
    const fields = checkFields(retention, "a retention", { mode: MODE, until: "a Date" });
    requireArgument(
      fields.length === 2 && retention.until.getTime() > Date.now(),
      "a retention needs a mode, and a date in the future",
    );
    rules.retention = { mode: wireMode(retention.mode), untilMs: retention.until.getTime() };
  }
  return { rules, parts };
}

export function objectRulesOf({
  tags,
  retention,
  legalHold,
  publicRead,
}: wire.ObjectRules): sdk.ObjectRules {
  return withoutUnset({
    tags: tagsOf(tags),
    retention: retention && { mode: modeOf(retention.mode), until: new Date(retention.untilMs) },
    legalHold: legalHold === "ON",
    publicRead,
  });
}

export function bucketRulesMessage(given: sdk.BucketRules): {
  rules: wire.BucketRulesInput;
  parts: string[];
} {
  const parts = checkFields(given, "a bucket's rules", {
    ...{
      versioning: "off, enabled or suspended",
      lock: "an object or null",
      encrypt: FLAG,
      policy: "text",
    },
    ...{
      publicRead: FLAG,
      publicAccessBlock: "an object or null",
      tags: "an object",
      lifecycle: "a list",
    },
  } as const);
  const {
    versioning = "off",
    lock,
    encrypt,
    policy,
    publicRead,
    publicAccessBlock,
    tags,
    lifecycle = [],
  } = given;
  if (lock) {
    const fields = checkFields(lock, "a lock", { mode: MODE, days: COUNT, years: COUNT });
    requireArgument(
      fields.length === (lock.mode ? 2 : 0),
      "a default retention is a mode, and days or years",
    );
  }
  if (publicAccessBlock) {
    checkFields(publicAccessBlock, "a public access block", {
      ...{
        blockPublicAcls: FLAG,
        ignorePublicAcls: FLAG,
        blockPublicPolicy: FLAG,
        restrictPublicBuckets: FLAG,
      },
    });
  }
  const rules = {
    versioning: (versioning === "off"
      ? "UNVERSIONED"
      : versioning.toUpperCase()) as wire.BucketRules["versioning"],
    lock: lock && { ...lock, mode: wireMode(lock.mode) },
    ...{
      encryption: encrypt,
      policy,
      publicRead,
      publicAccessBlock,
      tags: pairsOf(tags, "bucket"),
    },
    lifecycle: lifecycle.map(lifecycleMessage),
  };
  return { rules, parts: parts.map((part) => (part === "encrypt" ? "encryption" : part)) };
}

function lifecycleMessage(rule: sdk.LifecycleRule): wire.LifecycleRuleInput {
  checkFields(rule, "a lifecycle rule", {
    ...{
      id: "text",
      disabled: FLAG,
      prefix: "text",
      tags: "an object",
      leastBytes: BYTES,
      belowBytes: BYTES,
    },
    ...{ expireDays: COUNT, expireAt: "a Date", expireMarkers: FLAG },
    ...{ oldVersionDays: COUNT, keptVersions: COUNT, abortUploadDays: COUNT },
  } as const);
  return { ...rule, tags: pairsOf(rule.tags), expireAtMs: rule.expireAt?.getTime() };
}

export function bucketRulesOf(rules: wire.BucketRules): sdk.BucketRules {
  const { versioning, lock, encryption, policy, publicRead, publicAccessBlock, tags, lifecycle } =
    rules;
  const retains = lock && lock.days + lock.years > 0;
  return {
    versioning:
      versioning === "UNVERSIONED" ? "off" : versioning === "ENABLED" ? "enabled" : "suspended",
    lock: lock && (retains ? withoutUnset({ ...lock, mode: modeOf(lock.mode) }) : {}),
    ...{ encrypt: encryption, policy, publicRead, publicAccessBlock, tags: tagsOf(tags) ?? {} },
    lifecycle: lifecycle.map(({ id, tags, expireAtMs, barePrefix: _, ...rest }) => ({
      id,
      ...withoutUnset({
        ...rest,
        tags: tagsOf(tags),
        expireAt: expireAtMs ? new Date(expireAtMs) : undefined,
      }),
    })),
  };
}
