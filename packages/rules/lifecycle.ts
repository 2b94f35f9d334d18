/** What lifecycle rules may say, and when they make something due. */
import { requireArgument } from "../errors/index.js";
import { checkKeyText, type wire } from "../protocol/index.js";
import { checkTags } from "./tags.js";

export const DAY_MS = 86_400_000;
/** The end of the year 9999, the last that S3's dates can name. */
export const MAX_TIME_MS = 253_402_300_799_999;
export const MAX_KEPT_VERSIONS = 100;
const MAX_RULES = 1000;
const MAX_ID_LENGTH = 255;
const MAX_DAYS = 1_000_000;

export interface Subject {
  readonly key: string;
  /** Before any encryption. */
  readonly size: number;
  readonly rules: wire.ObjectRules | null;
}

export interface Expiry {
  readonly atMs: number;
  readonly ruleId: string;
}

export function checkLifecycle(rules: readonly wire.LifecycleRule[]): void {
  requireArgument(rules.length <= MAX_RULES, `a bucket has at most ${MAX_RULES} lifecycle rules`);
  const ids = new Set(rules.map(({ id }) => id));
  requireArgument(ids.size === rules.length, "each lifecycle rule needs an id of its own");
  rules.forEach(checkRule);
}

function checkRule(rule: wire.LifecycleRule): void {
  const { id, tags, leastBytes, belowBytes, expireDays, expireAtMs, expireMarkers } = rule;
  const { oldVersionDays, keptVersions, abortUploadDays } = rule;
  requireArgument(
    id.length >= 1 && id.length <= MAX_ID_LENGTH,
    `a rule's id has 1 to ${MAX_ID_LENGTH} characters`,
  );
  checkKeyText(rule.prefix, "prefix");
  checkTags(tags, "object");
  requireArgument(belowBytes === 0 || leastBytes < belowBytes, "no size is within a rule's bounds");
  const expiries = [expireDays, expireAtMs, expireMarkers].filter(Boolean).length;
  requireArgument(expiries <= 1, "an expiration is by days, or by a date, or of delete markers");
  requireArgument(expiries + oldVersionDays + abortUploadDays > 0, "a rule needs an action");
  requireArgument(
    Math.max(expireDays, oldVersionDays, abortUploadDays) <= MAX_DAYS,
    `a rule waits at most ${MAX_DAYS} days`,
  );
  requireArgument(
    expireAtMs % DAY_MS === 0 && expireAtMs <= MAX_TIME_MS,
    "an expiration's date must be at midnight UTC",
  );
  requireArgument(
    keptVersions <= (oldVersionDays > 0 ? MAX_KEPT_VERSIONS : 0),
    `a rule that expires old versions may keep up to ${MAX_KEPT_VERSIONS} of them`,
  );
  requireArgument(
    !(expireMarkers || abortUploadDays) || tags.length + leastBytes + belowBytes === 0,
    "a rule for delete markers or incomplete uploads can choose only by prefix",
  );
}

function concerning(rules: readonly wire.LifecycleRule[], subject: Subject): wire.LifecycleRule[] {
  const { key, size } = subject;
  const hasTag = ({ name, value }: wire.Pair): boolean =>
    subject.rules?.tags.some((tag) => tag.name === name && tag.value === value) ?? false;
  return rules.filter(
    ({ disabled, prefix, tags, leastBytes, belowBytes }) =>
      !disabled &&
      key.startsWith(prefix) &&
      size >= leastBytes &&
      (belowBytes === 0 || size < belowBytes) &&
      tags.every(hasTag),
  );
}

/** As in S3, a span of days ends at the midnight UTC after it. */
function after(sinceMs: number, days: number): number {
  return days > 0 ? DAY_MS * (Math.ceil(sinceMs / DAY_MS) + days) : Number.POSITIVE_INFINITY;
}

function earliest(
  rules: readonly wire.LifecycleRule[],
  subject: Subject,
  dueAtMs: (rule: wire.LifecycleRule) => number,
): Expiry | undefined {
  return concerning(rules, subject)
    .map((rule) => ({ atMs: dueAtMs(rule), ruleId: rule.id }))
    .filter(({ atMs }) => Number.isFinite(atMs))
    .sort((a, b) => a.atMs - b.atMs)[0];
}

export function currentExpiry(
  rules: readonly wire.LifecycleRule[],
  object: Subject & { modifiedAtMs: number },
): Expiry | undefined {
  return earliest(
    rules,
    object,
    (rule) => rule.expireAtMs || after(object.modifiedAtMs, rule.expireDays),
  );
}

/** Of a delete marker that is its key's only version. */
export function markerExpiry(
  rules: readonly wire.LifecycleRule[],
  marker: Subject & { modifiedAtMs: number },
): Expiry | undefined {
  return earliest(rules, marker, (rule) =>
    rule.expireMarkers ? 0 : rule.expireAtMs || after(marker.modifiedAtMs, rule.expireDays),
  );
}

/** `newer` counts the old versions of its key that were put after it. */
export function oldVersionExpiry(
  rules: readonly wire.LifecycleRule[],
  version: Subject & { replacedAtMs: number; newer: number },
): Expiry | undefined {
  return earliest(rules, version, ({ oldVersionDays, keptVersions }) =>
    after(version.replacedAtMs, version.newer >= keptVersions ? oldVersionDays : 0),
  );
}

export function uploadExpiry(
  rules: readonly wire.LifecycleRule[],
  { key, createdAtMs }: { key: string; createdAtMs: number },
): Expiry | undefined {
  const subject = { key, size: 0, rules: null };
  return earliest(rules, subject, (rule) => after(createdAtMs, rule.abortUploadDays));
}

/** The prefixes under which an object can expire, none of which starts with another. */
export function sweptPrefixes(rules: readonly wire.LifecycleRule[]): string[] {
  const prefixes = rules
    .filter(
      (it) =>
        !it.disabled && (it.expireDays || it.expireAtMs || it.expireMarkers || it.oldVersionDays),
    )
    .map(({ prefix }) => prefix)
    .sort();
  const outermost: string[] = [];
  for (const prefix of prefixes) {
    if (outermost.length === 0 || !prefix.startsWith(outermost[outermost.length - 1]))
      outermost.push(prefix);
  }
  return outermost;
}
