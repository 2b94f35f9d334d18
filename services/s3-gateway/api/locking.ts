/** Object lock: a bucket's configuration, and a version's retention and legal hold. */
import type { wire } from "../../../packages/protocol/index.js";
import { checkLock } from "../../../packages/rules/index.js";
import { readXml } from "../body/payload.js";
import type { Call } from "../call.js";
import { refusedAs, refuseUnless } from "../errors.js";
import type { Headers } from "../http/exchange.js";
import { malformed } from "../xml/reader.js";
import { result } from "../xml/writer.js";
import { findVersion, wishOn } from "./finding.js";
import { requireSet, setRules, setVersionRules } from "./settings.js";

const MODE = /^(GOVERNANCE|COMPLIANCE)$/;
const HOLD = /^(ON|OFF)$/;
const HEADERS = {
  mode: "x-amz-object-lock-mode",
  until: "x-amz-object-lock-retain-until-date",
  hold: "x-amz-object-lock-legal-hold",
};
export const LOCK_WITHOUT_DEFAULT: wire.ObjectLock = { mode: "GOVERNANCE", days: 0, years: 0 };

/** NaN unless it is ISO 8601. S3 takes a time without a zone for UTC. */
export function parseDate(text: string): number {
  const [, day, time = "T00:00:00", zone = "Z"] =
    /^(\d{4}-\d\d-\d\d)(?:(T\d\d:\d\d:\d\d(?:\.\d{1,9})?)(Z|[+-]\d\d:?\d\d)?)?$/.exec(text) ?? [];
  // Date.parse takes the 30th of February for a day in March.
  const isReal = day && new Date(Date.parse(day) || 0).toISOString().startsWith(day);
  return isReal ? Date.parse(day + time + zone) : Number.NaN;
}

function requireLock({ rules }: Call): void {
  refuseUnless(rules.lock, "InvalidRequest", "Bucket is missing Object Lock Configuration");
}

function retentionOf(mode: string, date: string): wire.Retention {
  const untilMs = parseDate(date);
  refuseUnless(
    untilMs > Date.now(),
    "InvalidArgument",
    "the date to retain until must be ISO 8601, and in the future",
  );
  return { mode: mode as wire.RetentionMode, untilMs };
}

export function lockInHeaders(call: Call): Pick<wire.ObjectRules, "retention" | "legalHold"> {
  const [mode, until, hold] = Object.values(HEADERS).map((name) => call.headers.get(name));
  if (mode !== undefined || until !== undefined || hold === "ON") requireLock(call);
  refuseUnless(
    (mode === undefined) === (until === undefined) && MODE.test(mode ?? "GOVERNANCE"),
    "InvalidArgument",
    `${HEADERS.mode} is GOVERNANCE or COMPLIANCE, and goes with ${HEADERS.until}`,
  );
  refuseUnless(HOLD.test(hold ?? "OFF"), "InvalidArgument", `${HEADERS.hold} is ON or OFF`);
  return {
    retention: mode ? retentionOf(mode, until as string) : null,
    legalHold: hold && call.rules.lock ? (hold as "ON" | "OFF") : "UNSET",
  };
}

/** Those that the sender may know. */
export function lockHeaders(call: Call, object: wire.ObjectInfo): Headers {
  const { retention, legalHold = "UNSET" } = object.rules ?? {};
  const headers: Headers = {};
  if (retention && call.gate.allows(wishOn(call, "GetObjectRetention", object))) {
    headers[HEADERS.mode] = retention.mode;
    headers[HEADERS.until] = new Date(retention.untilMs).toISOString();
  }
  if (legalHold !== "UNSET" && call.gate.allows(wishOn(call, "GetObjectLegalHold", object)))
    headers[HEADERS.hold] = legalHold;
  return headers;
}

export function getObjectLockConfiguration(call: Call): Promise<void> {
  const { mode, days, years } = requireSet(
    call,
    call.rules.lock,
    "ObjectLockConfigurationNotFoundError",
    "object lock",
  );
  const DefaultRetention = { Mode: mode, Days: days || undefined, Years: years || undefined };
  const Rule = days + years > 0 ? { DefaultRetention } : undefined;
  return call.exchange.replyXml(
    result("ObjectLockConfiguration", { ObjectLockEnabled: "Enabled", Rule }),
  );
}

export async function putObjectLockConfiguration(call: Call): Promise<void> {
  const given = (await readXml(call, "ObjectLockConfiguration")).only("ObjectLockEnabled", "Rule");
  if (!given.matching("ObjectLockEnabled", /^Enabled$/))
    throw malformed("ObjectLockEnabled is missing");
  const rule = given.one("Rule")?.only("DefaultRetention");
  if (!rule) return setRules(call, { lock: LOCK_WITHOUT_DEFAULT });
  const retention = rule.one("DefaultRetention")?.only("Mode", "Days", "Years");
  const [mode, days, years] = [
    retention?.matching("Mode", MODE),
    retention?.integer("Days"),
    retention?.integer("Years"),
  ];
  if (!mode || (days === undefined) === (years === undefined))
    throw malformed("a DefaultRetention has a Mode, and either Days or Years");
  refuseUnless(
    (days ?? years ?? 0) > 0,
    "InvalidRetentionPeriod",
    "a default retention must be positive",
  );
  const lock = { mode: mode as wire.RetentionMode, days: days ?? 0, years: years ?? 0 };
  refusedAs("InvalidRetentionPeriod", () => checkLock(lock));
  await setRules(call, { lock });
}

export async function getObjectRetention(call: Call): Promise<void> {
  const { object } = await findVersion(call, { action: "GetObjectRetention" });
  requireLock(call);
  const retention = object.rules?.retention;
  refuseUnless(retention, "NoSuchObjectLockConfiguration", "the version has no retention");
  const RetainUntilDate = new Date(retention.untilMs).toISOString();
  await call.exchange.replyXml(result("Retention", { Mode: retention.mode, RetainUntilDate }));
}

export async function putObjectRetention(call: Call): Promise<void> {
  requireLock(call);
  const given = (await readXml(call, "Retention")).only("Mode", "RetainUntilDate");
  const [mode, until] = [given.matching("Mode", MODE), given.textOf("RetainUntilDate")?.trim()];
  if ((mode === undefined) !== (until === undefined))
    throw malformed("a Mode goes with a RetainUntilDate");
  await setVersionRules(call, "retention", mode ? retentionOf(mode, until as string) : null);
}

export async function getObjectLegalHold(call: Call): Promise<void> {
  const { object } = await findVersion(call, { action: "GetObjectLegalHold" });
  requireLock(call);
  const Status = object.rules?.legalHold ?? "UNSET";
  refuseUnless(
    Status !== "UNSET",
    "NoSuchObjectLockConfiguration",
    "the version has never had a legal hold",
  );
  await call.exchange.replyXml(result("LegalHold", { Status }));
}

export async function putObjectLegalHold(call: Call): Promise<void> {
  requireLock(call);
  const status = (await readXml(call, "LegalHold")).only("Status").matching("Status", HOLD);
  if (!status) throw malformed("a LegalHold needs a Status");
  await setVersionRules(call, "legalHold", status as "ON" | "OFF");
}
