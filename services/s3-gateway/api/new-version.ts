/** What a put, a form, a copy and a multipart upload have in common: the version that they ask for. */
import type { wire } from "../../../packages/protocol/index.js";
import { checkObjectRules, putRequests, unlessEmpty } from "../../../packages/rules/index.js";
import type { Call } from "../call.js";
import type { Headers } from "../http/exchange.js";
import { asksPublicRead } from "./acl.js";
import { encryptionHeaders } from "./encryption.js";
import { expirationHeader } from "./finding.js";
import { lockInHeaders } from "./locking.js";
import { requireUpgraded } from "./settings.js";
import { tagsInHeader } from "./tags.js";

/** Reads the new version's rules, and judges the put in full. */
export function admitPut(
  call: Call,
  tags = tagsInHeader(call),
  copySource?: string,
): wire.ObjectRules | null {
  const { bucket, key, gate } = call;
  const rules = unlessEmpty({ tags, ...lockInHeaders(call), publicRead: asksPublicRead(call) });
  const facts = { "s3:x-amz-copy-source": copySource };
  for (const request of putRequests(rules)) gate.require({ ...request, bucket, key, facts });
  if (!rules) return null;
  requireUpgraded(call);
  checkObjectRules(rules, call.rules);
  return rules;
}

/** For the answer. They are left out if a long operation has had to begin its answer already. */
export function describeNewVersion(call: Call, object: wire.ObjectInfo, more: Headers = {}): void {
  if (call.exchange.response.headersSent) return;
  call.exchange.setHeaders({
    "x-amz-version-id": object.versioned ? object.contentId : undefined,
    ...expirationHeader(call, object),
    ...encryptionHeaders(call, object.encryption),
    ...more,
  });
}
