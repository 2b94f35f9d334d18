/** A bucket's policy, and its public access block. */
import { isUtf8 } from "node:buffer";
import { parsePolicy } from "../../../packages/rules/index.js";
import { readDocument, readXml } from "../body/payload.js";
import type { Call } from "../call.js";
import { refusedAs, refuseUnless } from "../errors.js";
import { result } from "../xml/writer.js";
import { requireSet, setRules } from "./settings.js";

const BLOCKS = {
  BlockPublicAcls: "blockPublicAcls",
  IgnorePublicAcls: "ignorePublicAcls",
  BlockPublicPolicy: "blockPublicPolicy",
  RestrictPublicBuckets: "restrictPublicBuckets",
} as const;

export async function putBucketPolicy(call: Call): Promise<void> {
  const body = await readDocument(call);
  refuseUnless(isUtf8(body), "MalformedPolicy", "a policy must be UTF-8");
  const policy = body.toString();
  refusedAs("MalformedPolicy", () => parsePolicy(policy, call.bucket));
  await setRules(call, { policy }, 204);
}

export async function getBucketPolicy(call: Call): Promise<void> {
  const { exchange } = call;
  const body = Buffer.from(requireSet(call, call.rules.policy, "NoSuchBucketPolicy", "policy"));
  exchange.setHeaders({ "Content-Type": "application/json", "Content-Length": body.length });
  await exchange.write(body);
  exchange.response.end();
}

export function deleteBucketPolicy(call: Call): Promise<void> {
  return setRules(call, { policy: "" }, 204);
}

export function getBucketPolicyStatus(call: Call): Promise<void> {
  requireSet(call, call.rules.policy, "NoSuchBucketPolicy", "policy");
  const IsPublic = call.gate.stateOf(call.bucket).access.hasPublicPolicy;
  return call.exchange.replyXml(result("PolicyStatus", { IsPublic }));
}

export async function putPublicAccessBlock(call: Call): Promise<void> {
  const given = (await readXml(call, "PublicAccessBlockConfiguration")).only(
    ...Object.keys(BLOCKS),
  );
  refuseUnless(
    given.children.length > 0,
    "InvalidRequest",
    "give at least one of the four settings",
  );
  const entries = Object.entries(BLOCKS).map(([name, field]) => [field, given.flag(name)]);
  await setRules(call, { publicAccessBlock: Object.fromEntries(entries) });
}

export function getPublicAccessBlock(call: Call): Promise<void> {
  const code = "NoSuchPublicAccessBlockConfiguration";
  const block = requireSet(call, call.rules.publicAccessBlock, code, "public access block");
  const fields = Object.entries(BLOCKS).map(([name, field]) => [name, block[field]]);
  return call.exchange.replyXml(
    result("PublicAccessBlockConfiguration", Object.fromEntries(fields)),
  );
}

export function deletePublicAccessBlock(call: Call): Promise<void> {
  return setRules(call, { publicAccessBlock: null }, 204);
}
