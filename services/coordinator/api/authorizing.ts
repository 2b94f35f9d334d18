/**
 * Applies a bucket's policy to a user's calls. The S3 gateway calls as a service, and has applied the
 * same rules itself, since only it knows the request's address and headers.
 */
import { isIP } from "node:net";
import { requireRight } from "../../../packages/credentials/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import { checkBucketName, type wire } from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import {
  Access,
  type Action,
  type Caller,
  onVersion,
  putRequests,
  type Request,
  RulesCache,
} from "../../../packages/rules/index.js";
import type { Context } from "../context.js";
import type { Database } from "../state/database.js";
import { Rules } from "../state/tables.js";
import type { Found } from "../state/versions.js";
import type { View } from "../state/view.js";

export function accessCache(db: Database): RulesCache<Access> {
  return new RulesCache(async (bucket) => new Access(bucket, (await db.get(Rules, bucket))?.rules));
}

/** A call that has come into a bucket. */
export interface Visit extends Pick<View, "roster"> {
  readonly view: View;
  allows(request: Request): boolean;
  require(request: Request): void;
}

/** Checks that the metadata can be trusted. The handler must go on to `require` what it does. */
export async function visit(
  { views, access }: Context,
  call: CallContext,
  bucket: string,
  purpose: "read" | "write",
): Promise<Visit> {
  const { principal } = call;
  if (principal.kind === "ticket") requireRight(principal, "READ", bucket);
  checkBucketName(bucket);
  const view = await views.trusted(purpose);
  const rules = principal.kind === "service" ? undefined : await access.of(bucket);
  const caller: Caller = { principal, fact: (key) => factOf(call, key) };
  return {
    view,
    roster: view.roster,
    allows: (request) => rules?.allows(caller, request) ?? true,
    require: (request) => rules?.require(caller, request),
  };
}

function factOf({ origin }: CallContext, key: string): string | undefined {
  if (key === "aws:sourceip") {
    const address = origin?.().address.replace(/^::ffff:(?=\d+\.)/, "") ?? "";
    // A caller that has hung up has no address, and must not slip past a Deny of its network so.
    if (!isIP(address)) throw new RegrowError("CANCELLED", "the caller's address is not known");
    return address;
  }
  return key === "aws:securetransport" ? String(origin?.().secure ?? false) : undefined;
}

/** For a call that is allowed or not by this request alone. */
export async function enter(
  context: Context,
  call: CallContext,
  bucket: string,
  request: Request,
): Promise<Visit> {
  const purpose = /^(Get|List)/.test(request.action) ? "read" : "write";
  const entered = await visit(context, call, bucket, purpose);
  entered.require(request);
  return entered;
}

/** For a step of a put. Its commit is judged in full. */
export function enterPut(
  context: Context,
  call: CallContext,
  bucket: string,
  key?: string,
): Promise<Visit> {
  return enter(context, call, bucket, { action: "PutObject", key, provisional: true });
}

export function requireMayPut(
  entered: Visit,
  key: string,
  { rules, encryption }: { rules?: wire.ObjectRules | null; encryption: wire.Encryption | null },
  copySource?: string,
): void {
  const header = `s3:x-amz-server-side-encryption${encryption?.customer ? "-customer-algorithm" : ""}`;
  const facts = { [header]: encryption ? "AES256" : undefined, "s3:x-amz-copy-source": copySource };
  for (const request of putRequests(rules ?? null)) entered.require({ ...request, key, facts });
}

export function versionIdOf({ versioned, contentId }: wire.ObjectRecord): string {
  return versioned ? contentId : "null";
}

/** The request for an action on a version that was named by its content. */
export function onFound(action: Action, key: string, { object, old }: Found): Request {
  const facts = { "s3:versionid": old && versionIdOf(object) };
  return { action: old ? onVersion(action) : action, key, existing: object.rules, facts };
}
