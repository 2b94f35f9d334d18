import type { Logger } from "./log.js";

/** A request that is refused may hold anything, up to the size of a message. */
const MAX_TARGET_LENGTH = 4096;

export interface Act {
  /** The name of the call. */
  readonly act: string;
  /** "admin", "key ID", "service" or "anonymous". */
  readonly who: string;
  /** The caller's IP address. */
  readonly from: string | undefined;
  readonly requestId: string | undefined;
  readonly target: object;
  /** "OK", or the error's code. */
  readonly outcome: string;
}

/** Writes one line of the audit log, at every log level but "silent". */
export function logAct(log: Logger, act: Act): void {
  if (log.level === "silent") return;
  const text = JSON.stringify(act.target);
  const target = text.length > MAX_TARGET_LENGTH ? text.slice(0, MAX_TARGET_LENGTH) : act.target;
  log.child({}, { level: "info" }).info({ ...act, target }, "audit");
}
