/**
 * Decides whether a caller may do something in a bucket. A Deny of its policy wins; otherwise a
 * key's rights, an Allow or a public ACL will do. Coordinators and gateways both decide by this.
 */
import { hasRight, type Principal, requireRight } from "../credentials/index.js";
import { RegrowError } from "../errors/index.js";
import { checkKeyText, messageCodec, objectName, quote, type wire } from "../protocol/index.js";
import { type Action, isOnObject, RIGHT_OF } from "./actions.js";
import { type FactsOf, TAG_KEY } from "./conditions.js";
import { DAY_MS } from "./lifecycle.js";
import { parsePolicy, type Statement } from "./policy.js";
import { matches, matchesAllAfter } from "./wildcards.js";

export const NO_RULES = messageCodec<wire.BucketRules>("BucketRules").create({});

/** The condition keys that describe an act as a whole, and not the request that is a step of it. */
const OF_THE_ACT = /^s3:(?!(authtype|signatureversion|signatureage|x-amz-content-sha256)$)/;

export interface Caller {
  /** Absent for an anonymous caller. */
  readonly principal?: Principal;
  /** What its connection and its headers say, by condition key. */
  fact(key: string): string | undefined;
}

export interface Request {
  readonly action: Action;
  /** For an action on an object. Absent if it may be any of the bucket's. */
  readonly key?: string;
  /** The rules that the version has, or null if it has none. Absent if it has not been looked up. */
  readonly existing?: wire.ObjectRules | null;
  /** Those that the request gives it. */
  readonly wanted?: wire.ObjectRules | null;
  /** By condition key, before those of the caller. */
  readonly facts?: Readonly<Record<string, string | undefined>>;
  /** It makes something public or lifts a hold, which the right to write does not allow. */
  readonly needsAdmin?: boolean;
  /**
   * It is one step of a larger act, so only what is certain refuses it, and few s3: keys are known.
   * Otherwise only what is certain allows it.
   */
  readonly provisional?: boolean;
}

export class Access {
  readonly bucket: string;
  readonly rules: wire.BucketRules;
  readonly #statements: readonly Statement[];

  constructor(bucket: string, rules: wire.BucketRules | null | undefined) {
    this.bucket = bucket;
    this.rules = rules ?? NO_RULES;
    this.#statements = this.rules.policy ? parsePolicy(this.rules.policy, bucket) : [];
  }

  /** As S3 judges it: the policy allows something to anyone, from almost anywhere. */
  get hasPublicPolicy(): boolean {
    return this.#openStatements().some(({ conditions }) => !conditions.some((it) => it.narrow));
  }

  /** What may let an anonymous caller in, apart from the ACLs of objects. */
  get publicBy(): string[] {
    const byPolicy = this.#openStatements().length > 0 && !this.#restricted;
    return [...(byPolicy ? ["its policy"] : []), ...(this.#listable ? ["its ACL"] : [])];
  }

  allows(caller: Caller, request: Request): boolean {
    return this.#refusal(caller, request) === undefined;
  }

  require(caller: Caller, request: Request): void {
    const refusal = this.#refusal(caller, request);
    if (!refusal) return;
    const { action, key } = request;
    if (refusal === "no right" && caller.principal)
      requireRight(caller.principal, rightFor(request), this.bucket);
    const place = key ? objectName(this.bucket, key) : `bucket ${quote(this.bucket)}`;
    const why =
      refusal === "denied" ? "the bucket's policy denies" : "anonymous callers may not do";
    throw new RegrowError("PERMISSION_DENIED", `${why} s3:${action} on ${place}`);
  }

  #refusal(caller: Caller, request: Request): "denied" | "no right" | undefined {
    const { principal } = caller;
    const { action, provisional = false } = request;
    if (principal?.kind === "service") return undefined;
    // Matching a longer one would take long.
    checkKeyText(request.key ?? "", "key");
    if (principal?.kind === "ticket") return "no right";
    // Otherwise one Deny could lock a bucket for good.
    if (action.endsWith("BucketPolicy") && principal && hasRight(principal, "ADMIN", "*"))
      return undefined;
    let allowed = false;
    for (const statement of this.#statements) {
      const applies = this.#applies(statement, caller, request);
      if (statement.allows) allowed ||= applies ?? provisional;
      else if (applies ?? !provisional) return "denied";
    }
    const right = rightFor(request);
    if (principal) allowed ||= hasRight(principal, right, this.bucket);
    else allowed &&= right !== "ADMIN" && !this.#restricted;
    return allowed || this.#isPublicByAcl(request) ? undefined : "no right";
  }

  /** Undefined if that depends on what is not known. */
  #applies(statement: Statement, caller: Caller, request: Request): boolean | undefined {
    const { principals, actions, resources, conditions } = statement;
    const { action, key } = request;
    const user = caller.principal?.kind === "key" ? caller.principal.id : undefined;
    const isNamed = principals.items.some((id) => id === "*" || id === user);
    if (isNamed === principals.not || !actions.has(action)) return false;
    const found = resources.items.map((pattern) => {
      if (!isOnObject(action)) return matches(pattern, this.bucket, user);
      if (key === undefined) return matchesAllAfter(pattern, `${this.bucket}/`, user);
      return matches(pattern, `${this.bucket}/${key}`, user);
    });
    const listed = found.includes(true) || (found.includes(undefined) ? undefined : false);
    if (listed === resources.not) return false;
    const held = conditions.map(({ holds }) => holds(factsOf(caller, request, user), user));
    if (held.includes(false)) return false;
    return listed === undefined || held.includes(undefined) ? undefined : true;
  }

  #isPublicByAcl({ action, key, existing, provisional }: Request): boolean {
    if (action === "ListBucket" || action === "ListBucketVersions") return this.#listable;
    if (action !== "GetObject" && action !== "GetObjectVersion") return false;
    if (this.rules.publicAccessBlock?.ignorePublicAcls) return false;
    if (existing === undefined) return Boolean(provisional) && key !== undefined;
    return existing?.publicRead ?? false;
  }

  get #listable(): boolean {
    return this.rules.publicRead && !this.rules.publicAccessBlock?.ignorePublicAcls;
  }

  get #restricted(): boolean {
    return Boolean(this.rules.publicAccessBlock?.restrictPublicBuckets) && this.hasPublicPolicy;
  }

  #openStatements(): Statement[] {
    return this.#statements.filter(
      ({ allows, principals }) => allows && principals.items.includes("*"),
    );
  }
}

function rightFor({ action, needsAdmin }: Request): wire.Right {
  return needsAdmin ? "ADMIN" : RIGHT_OF[action];
}

function factsOf(caller: Caller, request: Request, user: string | undefined): FactsOf {
  const { existing, wanted, facts, provisional } = request;
  return (key) => {
    if (provisional && OF_THE_ACT.test(key) && !(facts && key in facts)) return undefined;
    if (key === "s3:versionid" && isOnObject(request.action) && request.key === undefined)
      return undefined;
    const [, whose, tag] = TAG_KEY.exec(key) ?? [];
    if (whose === "existing" && existing === undefined) return undefined;
    const tags = (whose === "existing" ? existing : wanted)?.tags ?? [];
    if (whose) return tags.filter(({ name }) => name.toLowerCase() === tag).map((it) => it.value);
    if (key === "s3:requestobjecttagkeys") return tags.map(({ name }) => name);
    const derived = derivedFact(key, caller, user, wanted);
    const value = derived ?? facts?.[key] ?? caller.fact(key);
    return value === undefined ? [] : [value];
  };
}

function derivedFact(
  key: string,
  { principal }: Caller,
  user: string | undefined,
  wanted: Request["wanted"],
): string | undefined {
  const retention = wanted?.retention ?? undefined;
  switch (key) {
    case "aws:currenttime":
      return new Date().toISOString();
    case "aws:epochtime":
      return String(Math.floor(Date.now() / 1000));
    case "aws:username":
    case "aws:userid":
      return user;
    case "aws:principaltype":
      return user ? "User" : principal ? "Account" : "Anonymous";
    case "s3:x-amz-acl":
      return wanted?.publicRead ? "public-read" : undefined;
    case "s3:object-lock-mode":
      return retention?.mode;
    case "s3:object-lock-retain-until-date":
      return retention && new Date(retention.untilMs).toISOString();
    case "s3:object-lock-remaining-retention-days":
      return retention && String(Math.ceil((retention.untilMs - Date.now()) / DAY_MS));
    case "s3:object-lock-legal-hold":
      return wanted?.legalHold === "UNSET" ? undefined : wanted?.legalHold;
    default:
      return undefined;
  }
}
