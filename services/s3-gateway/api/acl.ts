/** Everything has one owner. Rights belong to keys, so an ACL can only say whether anyone may read. */
import { NO_OBJECT_RULES } from "../../../packages/rules/index.js";
import { readXml } from "../body/payload.js";
import type { Call } from "../call.js";
import { notImplemented, refuseUnless } from "../errors.js";
import type { Element } from "../xml/reader.js";
import { result } from "../xml/writer.js";
import { findVersion, versionHeader } from "./finding.js";
import { setRules, setVersionRules } from "./settings.js";

export const OWNER = { ID: "regrow", DisplayName: "regrow" };

const EVERYONE = "http://acs.amazonaws.com/groups/global/AllUsers";
/** A bucket's owner is also its objects', so the first three say the same. */
const ACLS = ["private", "bucket-owner-read", "bucket-owner-full-control", "public-read"];
const OTHER_ACLS = /^(public-read-write|authenticated-read|aws-exec-read|log-delivery-write)$/;

export function checkCannedAcl(acl: string): void {
  if (OTHER_ACLS.test(acl)) throw notImplemented(`the ACL ${acl}`);
  refuseUnless(ACLS.includes(acl), "InvalidArgument", "x-amz-acl is not a canned ACL");
}

export function asksPublicRead({ headers }: Call): boolean {
  return headers.get("x-amz-acl") === "public-read";
}

function replyAcl({ exchange, rules }: Call, publicRead: boolean | undefined): Promise<void> {
  const grant = (type: string, who: object, Permission: string) => ({
    Grantee: {
      "@xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
      "@xsi:type": type,
      ...who,
    },
    Permission,
  });
  const holds = publicRead && !rules.publicAccessBlock?.ignorePublicAcls;
  const Grant = [
    ...(holds ? [grant("Group", { URI: EVERYONE }, "READ")] : []),
    grant("CanonicalUser", OWNER, "FULL_CONTROL"),
  ];
  return exchange.replyXml(
    result("AccessControlPolicy", { Owner: OWNER, AccessControlList: { Grant } }),
  );
}

export function getBucketAcl(call: Call): Promise<void> {
  return replyAcl(call, call.rules.publicRead);
}

export async function getObjectAcl(call: Call): Promise<void> {
  const { object } = await findVersion(call, { action: "GetObjectAcl" });
  call.exchange.setHeaders(versionHeader(call, object));
  await replyAcl(call, object.rules?.publicRead);
}

/** Whether it is public. An ACL in headers has been checked already, as on any request. */
async function readAcl(call: Call): Promise<boolean> {
  const policy = await readXml(call, "AccessControlPolicy");
  const inHeaders = call.headers.has("x-amz-acl") || call.headers.has("x-amz-grant-full-control");
  const inBody = policy.children.length > 0;
  refuseUnless(inHeaders || inBody, "InvalidRequest", "the request has no ACL");
  if (!inBody) return asksPublicRead(call);
  const grants = policy.one("AccessControlList")?.all("Grant") ?? [];
  const isOwners = (grant: Element): boolean => grant.one("Grantee")?.textOf("ID") === OWNER.ID;
  const isPublic = (grant: Element): boolean =>
    grant.one("Grantee")?.textOf("URI") === EVERYONE && grant.textOf("Permission") === "READ";
  const holds =
    (policy.one("Owner")?.textOf("ID") ?? OWNER.ID) === OWNER.ID &&
    grants.every((grant) => isOwners(grant) || isPublic(grant)) &&
    grants.some((grant) => grant.textOf("Permission") === "FULL_CONTROL");
  if (!holds) throw notImplemented("ACLs other than private and public-read");
  const publicRead = grants.some(isPublic);
  refuseUnless(
    !inHeaders || publicRead === asksPublicRead(call),
    "InvalidRequest",
    "the request has two ACLs",
  );
  return publicRead;
}

export async function putBucketAcl(call: Call): Promise<void> {
  const publicRead = await readAcl(call);
  // A policy that forbids the header public-read means the same ACL in a body too.
  const wanted = { ...NO_OBJECT_RULES, publicRead };
  call.gate.require({ bucket: call.bucket, action: "PutBucketAcl", wanted });
  await setRules(call, { publicRead });
}

export async function putObjectAcl(call: Call): Promise<void> {
  await setVersionRules(call, "publicRead", await readAcl(call));
}
