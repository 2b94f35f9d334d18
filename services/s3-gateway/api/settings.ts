/** What the operations that set a bucket's or a version's rules have in common. */
import { setRulesOnce } from "../../../packages/client/index.js";
import { hasErrorCode } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { ObjectsService } from "../../../packages/rpc/index.js";
import {
  type Action,
  NO_OBJECT_RULES,
  NO_RULES,
  NOT_UPGRADED,
  type ObjectPart,
  settingRequest,
  unlessEmpty,
} from "../../../packages/rules/index.js";
import type { Call } from "../call.js";
import { refuseUnless, type S3Code, S3Error } from "../errors.js";
import { findVersion, namedBy, versionHeader, wishOn } from "./finding.js";

export function requireUpgraded({ gate, bucket }: Call): void {
  refuseUnless(gate.stateOf(bucket).upgraded, "ServiceUnavailable", NOT_UPGRADED);
}

export function requireSet<T>(call: Call, value: T, code: S3Code, what: string): NonNullable<T> {
  if (value) return value;
  throw new S3Error(code, `the bucket has no ${what}`, { BucketName: call.bucket });
}

/** Sets those parts, and answers. */
export async function setRules(
  call: Call,
  rules: Partial<wire.BucketRules>,
  status = 200,
): Promise<void> {
  const parts = Object.keys(rules) as (keyof wire.BucketRules)[];
  // The first release took a request for what already holds, and so must a cluster that is being upgraded.
  const asksNothing = parts.every(
    (part) => JSON.stringify(rules[part]) === JSON.stringify(NO_RULES[part]),
  );
  if (asksNothing && !call.gate.stateOf(call.bucket).upgraded) return call.exchange.reply(status);
  requireUpgraded(call);
  await setRulesOnce(call.session, call.operation, ObjectsService.SetBucketRules, {
    name: call.bucket,
    rules,
    parts,
  }).catch((error) => {
    throw hasErrorCode(error, "CONFLICT")
      ? new S3Error("InvalidBucketState", error.message)
      : error;
  });
  call.exchange.reply(status);
}

export function mayBypass(call: Call, wish: Omit<ReturnType<typeof wishOn>, "action">): boolean {
  const asked = call.headers.get("x-amz-bypass-governance-retention")?.toLowerCase() === "true";
  return asked && call.gate.allows({ ...wish, action: "BypassGovernanceRetention" });
}

/** Sets one part of the rules of the version that the request names, and answers. */
export async function setVersionRules<Part extends ObjectPart>(
  call: Call,
  part: Part,
  value: wire.ObjectRules[Part],
  deleting?: Action,
): Promise<void> {
  const { bucket, key, gate } = call;
  const rules = { ...NO_OBJECT_RULES, [part]: value };
  const wish = settingRequest(part, rules, null);
  const { object } = await findVersion(call, { ...wish, action: deleting ?? wish.action });
  const held = { ...(object.rules ?? NO_OBJECT_RULES), legalHold: "ON" as const };
  const request = {
    ...{ bucket, key, contentId: object.contentId, rules, parts: [part] },
    bypassGovernance: mayBypass(call, wishOn(call, wish.action, object)),
    keepHold: !gate.allows({ ...settingRequest(part, rules, held), ...namedBy(call) }),
  };
  if (gate.stateOf(bucket).upgraded)
    await setRulesOnce(call.session, call.operation, ObjectsService.SetObjectRules, request);
  else if (unlessEmpty(rules)) requireUpgraded(call);
  call.exchange.reply(deleting ? 204 : 200, versionHeader(call, object));
}
