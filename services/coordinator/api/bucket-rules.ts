import { pause } from "../../../packages/cancellation/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import { newId, type wire } from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import {
  BUCKET_PARTS,
  bucketAction,
  changedRules,
  checkParts,
  NO_RULES,
  pickParts,
  RULES_LEASE_MS,
} from "../../../packages/rules/index.js";
import type { Context } from "../context.js";
import { Buckets, Rules } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { visit } from "./authorizing.js";
import { existing } from "./existing.js";
import { requireUpgraded } from "./upgrade.js";

/** A timer may fire a little early. */
const MARGIN_MS = 5;

/** Resolves once no coordinator or gateway can be going by rules that it read before now. */
export function awaitRulesInForce(): Promise<void> {
  return pause(RULES_LEASE_MS + MARGIN_MS);
}

function revisionOf({ id }: wire.BucketRecord, record: wire.RulesRecord | undefined): string {
  return `${id} ${record?.revision ?? ""}`;
}

export async function stageRules(
  { keyring }: Context,
  tx: Transaction,
  bucket: wire.BucketRecord,
  changes: Partial<wire.BucketRules>,
): Promise<void> {
  requireUpgraded(tx);
  const { name } = bucket;
  const before = (await tx.get(Rules, name))?.rules ?? NO_RULES;
  const { rules, publicBy } = changedRules(name, before, changes);
  const obstacle = changes.encryption && (await keyring.obstacle());
  if (obstacle) throw new RegrowError("CONFLICT", obstacle);
  tx.put(Rules, name, { rules, revision: newId("job"), publicBy: publicBy.join(" and ") });
  const guarded = pickParts(rules, ["versioning", "lock", "encryption"]);
  tx.put(Buckets, name, { ...bucket, rules: { ...NO_RULES, ...guarded } });
}

export async function setBucketRules(
  context: Context,
  { name, rules, parts: named, ifRevision }: wire.SetBucketRulesRequest,
  call: CallContext,
): Promise<wire.SetRulesResponse> {
  const entered = await visit(context, call, name, "write");
  const parts = checkParts(named, BUCKET_PARTS);
  const changes = pickParts(rules ?? NO_RULES, parts);
  const facts = { "s3:x-amz-acl": changes.publicRead ? "public-read" : undefined };
  // A call that sets nothing is still only for an administrator.
  for (const part of parts.length > 0 ? parts : BUCKET_PARTS) {
    const deletes = part === "policy" && !changes.policy;
    entered.require({ action: deletes ? "DeleteBucketPolicy" : bucketAction("Put", part), facts });
  }
  const otherRevision = await context.db.transact(async (tx) => {
    const [found, record] = await Promise.all([tx.get(Buckets, name), tx.get(Rules, name)]);
    const bucket = existing(found, name);
    if (ifRevision && ifRevision !== revisionOf(bucket, record)) return revisionOf(bucket, record);
    await stageRules(context, tx, bucket, changes);
    return "";
  });
  if (!otherRevision) await awaitRulesInForce();
  return { otherRevision };
}

export async function getBucketRules(
  context: Context,
  { name, parts: named, knownRevision }: wire.GetBucketRulesRequest,
  call: CallContext,
): Promise<wire.GetBucketRulesResponseInput> {
  const { db, keyring } = context;
  const entered = await visit(context, call, name, "read");
  const parts = checkParts(named, BUCKET_PARTS);
  if (parts.length === 0) entered.require({ action: "PutObject", provisional: true });
  for (const part of parts) entered.require({ action: bucketAction("Get", part) });
  const [bucket, record, keyringObstacle] = await Promise.all([
    db.get(Buckets, name),
    db.get(Rules, name),
    keyring.obstacle(),
  ]);
  const revision = revisionOf(existing(bucket, name), record);
  const rules = pickParts(record?.rules ?? NO_RULES, parts.length > 0 ? parts : ["encryption"]);
  const { upgraded } = db;
  return { rules: revision === knownRevision ? null : rules, revision, upgraded, keyringObstacle };
}
