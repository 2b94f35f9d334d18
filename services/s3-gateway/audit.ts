/** A coordinator sees only that a gateway has called, so the gateway logs whose request it was. */
import { type Logger, logAct } from "../../packages/telemetry/index.js";
import type { Call } from "./call.js";
import { originOf } from "./http/origin.js";

const LOCKS_AND_ACLS = ["PutObjectAcl", "PutObjectRetention", "PutObjectLegalHold"];

function isAdministrative({ exchange, key, headers }: Call, act: string): boolean {
  if (!key && /^(PUT|DELETE)$/.test(exchange.request.method ?? "")) return true;
  return LOCKS_AND_ACLS.includes(act) || headers.has("x-amz-bypass-governance-retention");
}

/** Returns a function that logs the request with its outcome, if it is an administrative act. */
export function auditOf(
  log: Logger,
  call: Call,
  act: string,
): ((outcome: string) => void) | undefined {
  if (!isAdministrative(call, act)) return undefined;
  const { exchange, gateway, identity, bucket, key, query } = call;
  const who = identity.key ? `key ${identity.key.id}` : "anonymous";
  const from = originOf(exchange.request, gateway.proxies).address;
  const target = { bucket, key: key || undefined, version: query.get("versionId") };
  return (outcome) => logAct(log, { act, who, from, requestId: exchange.id, target, outcome });
}
