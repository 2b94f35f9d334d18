/** Object lock: what keeps a version from being removed, and how its retention may change. */
import { RegrowError, requireArgument } from "../errors/index.js";
import type { wire } from "../protocol/index.js";
import { DAY_MS, MAX_TIME_MS } from "./lifecycle.js";

const MAX_YEARS = 100;
const MODES = ["GOVERNANCE", "COMPLIANCE"];

export interface Circumstances {
  /** A time that has surely come. */
  readonly nowMs: number;
  /** The caller asks to bypass governance, and may. */
  readonly bypass: boolean;
}

export function checkLock({ mode, days, years }: wire.ObjectLock): void {
  requireArgument(MODES.includes(mode), "a retention's mode is governance or compliance");
  requireArgument(
    (days === 0 || years === 0) && days <= 365 * MAX_YEARS && years <= MAX_YEARS,
    `a default retention is in days or in years, and at most ${MAX_YEARS} years`,
  );
}

export function checkRetention({ mode, untilMs }: wire.Retention): void {
  requireArgument(MODES.includes(mode), "a retention's mode is governance or compliance");
  requireArgument(untilMs > 0 && untilMs <= MAX_TIME_MS, "a retention needs a date");
}

export function defaultRetention(
  lock: wire.ObjectLock | null | undefined,
  nowMs: number,
): wire.Retention | null {
  if (!lock || lock.days + lock.years === 0) return null;
  const until = new Date(nowMs + lock.days * DAY_MS);
  return { mode: lock.mode, untilMs: until.setUTCFullYear(until.getUTCFullYear() + lock.years) };
}

function binding(
  retention: wire.Retention | null | undefined,
  { nowMs, bypass }: Circumstances,
): string {
  if (!retention || retention.untilMs <= nowMs) return "";
  if (bypass && retention.mode === "GOVERNANCE") return "";
  return `under ${retention.mode.toLowerCase()} retention until ${new Date(retention.untilMs).toISOString()}`;
}

/** Empty if the version may be removed. */
export function whyLocked(rules: wire.ObjectRules | null, circumstances: Circumstances): string {
  return rules?.legalHold === "ON"
    ? "under a legal hold"
    : binding(rules?.retention, circumstances);
}

/** A retention that binds may only grow longer, in the same mode. */
export function requireMayRetain(
  before: wire.Retention | null | undefined,
  after: wire.Retention | null,
  circumstances: Circumstances,
): void {
  const why = binding(before, circumstances);
  if (!why || (after && after.mode === before?.mode && after.untilMs >= before.untilMs)) return;
  throw new RegrowError("PERMISSION_DENIED", `the version is ${why}, which can only be extended`);
}
