/** Changes a version's tags, retention, legal hold or ACL. Its bytes and its time stay. */
import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import { checkId, checkKey, objectName, type wire } from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import {
  checkParts,
  NO_OBJECT_RULES,
  OBJECT_PARTS,
  objectAction,
  pickParts,
  requireMayRetain,
  settingRequest,
  unlessEmpty,
} from "../../../packages/rules/index.js";
import type { Context } from "../context.js";
import { provenNow } from "../state/clocks.js";
import { mayFold, unfold } from "../state/folding.js";
import { Buckets } from "../state/tables.js";
import { findVersion, saveVersion } from "../state/versions.js";
import { onFound, visit } from "./authorizing.js";
import { existing } from "./existing.js";
import { checkedRules } from "./replacing.js";

export async function setObjectRules(
  context: Context,
  request: wire.SetObjectRulesRequest,
  call: CallContext,
): Promise<wire.SetRulesResponse> {
  const { bucket, key, contentId } = request;
  const entered = await visit(context, call, bucket, "write");
  entered.require({ action: "GetObject", key, provisional: true });
  const parts = checkParts(request.parts, OBJECT_PARTS);
  requireArgument(parts.length > 0, "name a part of the rules");
  const changes = pickParts(request.rules ?? NO_OBJECT_RULES, parts);
  const wanted = { ...NO_OBJECT_RULES, ...changes };
  return context.db.transact(async (tx) => {
    const name = { tx, bucket, key: checkKey(key) };
    const [record, found] = await Promise.all([
      tx.get(Buckets, bucket),
      findVersion(name, checkId("content", contentId)),
    ]);
    if (!found || found.object.marker)
      throw new RegrowError("NO_SUCH_KEY", `that version of ${objectName(bucket, key)} has gone`);
    const before = found.object.rules;
    await checkedRules(tx, existing(record, bucket), wanted);
    for (const part of parts) {
      const deletes = part === "tags" && wanted.tags.length === 0;
      const action = deletes ? "DeleteObjectTagging" : objectAction("Put", part);
      entered.require({ ...settingRequest(part, wanted, before), ...onFound(action, key, found) });
    }
    if (request.keepHold && before?.legalHold === "ON" && changes.legalHold === "OFF")
      throw new RegrowError("PERMISSION_DENIED", "only an administrator may lift a legal hold");
    if (parts.includes("retention")) {
      const bypass =
        request.bypassGovernance &&
        entered.allows(onFound("BypassGovernanceRetention", key, found));
      requireMayRetain(before?.retention, wanted.retention, {
        nowMs: provenNow(entered.view),
        bypass,
      });
    }
    const { rulesRevision } = found.object;
    if (request.ifRevision && request.ifRevision !== String(rulesRevision))
      return { otherRevision: String(rulesRevision) };
    const rules = unlessEmpty({ ...(before ?? NO_OBJECT_RULES), ...changes });
    const object = { ...found.object, rules, rulesRevision: rulesRevision + 1 };
    if (!mayFold(object)) unfold(tx, key, object);
    saveVersion(name, found, mayFold(object) ? object : { ...object, folded: null });
    return { otherRevision: "" };
  });
}
