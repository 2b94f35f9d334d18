/** The parts of a bucket's and a version's rules: what each may hold, and who may read and set it. */
import { RegrowError, requireArgument } from "../errors/index.js";
import { messageCodec, type wire } from "../protocol/index.js";
import { Access, type Request } from "./access.js";
import type { Action } from "./actions.js";
import { checkLifecycle } from "./lifecycle.js";
import { checkLock, checkRetention } from "./lock.js";
import { checkTags } from "./tags.js";

/** Every keeper holds every bucket's rules. */
const MAX_RULES_BYTES = 128 << 10;

export const NOT_UPGRADED =
  "rules, tags, quotas and encryption begin shortly after every coordinator, node and agent is upgraded and maintenance has ended";

const BUCKET_SETTINGS = {
  versioning: "BucketVersioning",
  lock: "BucketObjectLockConfiguration",
  encryption: "EncryptionConfiguration",
  policy: "BucketPolicy",
  publicRead: "BucketAcl",
  publicAccessBlock: "BucketPublicAccessBlock",
  tags: "BucketTagging",
  lifecycle: "LifecycleConfiguration",
} as const;

const OBJECT_SETTINGS = {
  tags: "ObjectTagging",
  retention: "ObjectRetention",
  legalHold: "ObjectLegalHold",
  publicRead: "ObjectAcl",
} as const;

export type BucketPart = keyof typeof BUCKET_SETTINGS;
export type ObjectPart = keyof typeof OBJECT_SETTINGS;
export const BUCKET_PARTS = Object.keys(BUCKET_SETTINGS) as BucketPart[];
export const OBJECT_PARTS = Object.keys(OBJECT_SETTINGS) as ObjectPart[];

const bucketRules = messageCodec<wire.BucketRules>("BucketRules");
const objectRules = messageCodec<wire.ObjectRules>("ObjectRules");
export const NO_OBJECT_RULES = objectRules.create({});

export function checkParts<Part extends string>(parts: string[], known: readonly Part[]): Part[] {
  requireArgument(
    parts.every((part) => known.includes(part as Part)),
    `a part of the rules is one of ${known.join(", ")}`,
  );
  return known.filter((part) => parts.includes(part));
}

export function pickParts<T extends object>(rules: T, parts: readonly (keyof T)[]): Partial<T> {
  return Object.fromEntries(parts.map((part) => [part, rules[part]])) as Partial<T>;
}

export function bucketAction(verb: "Get" | "Put", part: BucketPart): Action {
  return `${verb}${BUCKET_SETTINGS[part]}`;
}

export function objectAction(verb: "Get" | "Put", part: ObjectPart): Action {
  return `${verb}${OBJECT_SETTINGS[part]}`;
}

/** The rules with these parts changed. Throws if the change is not allowed. */
export function changedRules(
  bucket: string,
  before: wire.BucketRules,
  changes: Partial<wire.BucketRules>,
): Access {
  const rules = { ...before, ...changes };
  const { versioning, lock, publicAccessBlock: block } = rules;
  requireArgument(
    /^(ENABLED|SUSPENDED)$/.test(versioning) || versioning === before.versioning,
    "versioning can be enabled or suspended, and never turned off",
  );
  if (lock) checkLock(lock);
  if (before.lock && !lock) throw new RegrowError("CONFLICT", "object lock cannot be turned off");
  if (lock && versioning !== "ENABLED")
    throw new RegrowError("CONFLICT", "a bucket with object lock must have versioning enabled");
  checkTags(rules.tags, "bucket");
  checkLifecycle(rules.lifecycle);
  requireArgument(
    bucketRules.encode(rules).length <= MAX_RULES_BYTES,
    `a bucket's rules have at most ${MAX_RULES_BYTES} bytes together`,
  );
  const access = new Access(bucket, rules);
  if (changes.publicRead && block?.blockPublicAcls) throw blocked("ACLs");
  if (changes.policy && block?.blockPublicPolicy && access.hasPublicPolicy)
    throw blocked("policies");
  return access;
}

/** Of what a caller gives a version, in a bucket with these rules. */
export function checkObjectRules(wanted: wire.ObjectRules, bucket: wire.BucketRules): void {
  const { tags, retention, legalHold, publicRead } = wanted;
  checkTags(tags, "object");
  if (retention) checkRetention(retention);
  requireArgument(/^(UNSET|OFF|ON)$/.test(legalHold), "a legal hold is on or off");
  requireArgument(
    bucket.lock || !(retention || legalHold === "ON"),
    "the bucket has no object lock",
  );
  if (publicRead && bucket.publicAccessBlock?.blockPublicAcls) throw blocked("ACLs");
}

function blocked(what: string): RegrowError {
  return new RegrowError(
    "PERMISSION_DENIED",
    `the bucket's public access block refuses public ${what}`,
  );
}

/** Null in place of rules that say nothing, so that a record does not grow. */
export function unlessEmpty(rules: wire.ObjectRules | null): wire.ObjectRules | null {
  return rules && givenParts(rules).length > 0 ? rules : null;
}

function givenParts({ tags, retention, legalHold, publicRead }: wire.ObjectRules): ObjectPart[] {
  const given = { tags: tags.length > 0, retention, legalHold: legalHold !== "UNSET", publicRead };
  return OBJECT_PARTS.filter((part) => given[part]);
}

/** What setting one part of a version's rules takes. */
export function settingRequest(
  part: ObjectPart,
  wanted: wire.ObjectRules,
  existing: wire.ObjectRules | null,
): Request {
  const publishes = part === "publicRead" && wanted.publicRead;
  const lifts = part === "legalHold" && existing?.legalHold === "ON" && wanted.legalHold !== "ON";
  return { action: objectAction("Put", part), existing, wanted, needsAdmin: publishes || lifts };
}

/** All that a put with these rules takes. */
export function putRequests(wanted: wire.ObjectRules | null): Request[] {
  const settings = wanted
    ? givenParts(wanted).map((part) => settingRequest(part, wanted, null))
    : [];
  return [{ action: "PutObject", existing: null, wanted }, ...settings];
}
