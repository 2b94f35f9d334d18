/** Putting a new version in a key's place, and deleting. */
import { requireArgument } from "../../../packages/errors/index.js";
import {
  checkId,
  checkKey,
  conditionFailed,
  newId,
  type wire,
} from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import {
  checkObjectRules,
  defaultRetention,
  NO_OBJECT_RULES,
  NO_RULES,
  unlessEmpty,
} from "../../../packages/rules/index.js";
import type { Context } from "../context.js";
import { provenNow, recordedNow } from "../state/clocks.js";
import { Buckets, Objects, Rules } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { findVersion, type Place, removeVersion, supersede } from "../state/versions.js";
import type { View } from "../state/view.js";
import { type Visit, versionIdOf, visit } from "./authorizing.js";
import { claimEmptyContent, earlierCommit } from "./contents.js";
import { requireUpgraded } from "./upgrade.js";

/** Returns the record as it is stored. */
export async function replaceObject(
  { db, timing }: Context,
  tx: Transaction,
  bucket: wire.BucketRecord,
  { key, condition }: Pick<wire.CommitObjectRequest, "key" | "condition">,
  object: wire.ObjectRecord,
  view: View,
): Promise<wire.ObjectRecord> {
  const previous = await tx.get(Objects, `${bucket.name}/${key}`);
  if (
    (condition?.ifAbsent && previous) ||
    (condition?.ifContentId && condition.ifContentId !== previous?.contentId)
  ) {
    throw conditionFailed(bucket.name, key);
  }
  const given = await checkedRules(tx, bucket, object.rules);
  const modifiedAtMs = recordedNow(view);
  const retention = given?.retention ?? defaultRetention(bucket.rules?.lock, modifiedAtMs);
  const rules = retention ? { ...(given ?? NO_OBJECT_RULES), retention } : given;
  return supersede({ db, timing, tx, bucket: bucket.name, key }, bucket, {
    ...object,
    rules,
    modifiedAtMs,
  });
}

/** What a caller gives a version, as it is stored. */
export async function checkedRules(
  tx: Transaction,
  bucket: wire.BucketRecord,
  given: wire.ObjectRules | null,
): Promise<wire.ObjectRules | null> {
  const rules = unlessEmpty(given);
  if (!rules) return null;
  requireUpgraded(tx);
  const all = rules.publicRead ? (await tx.get(Rules, bucket.name))?.rules : bucket.rules;
  checkObjectRules(rules, all ?? NO_RULES);
  return rules;
}

/** What a delete without a version id does. Returns the marker, if the bucket keeps them. */
export async function addMarker(
  place: Place,
  bucket: wire.BucketRecord,
  modifiedAtMs: number,
  contentId = newId("content"),
): Promise<wire.ObjectRecord | undefined> {
  const kept = (bucket.rules?.versioning ?? "UNVERSIONED") !== "UNVERSIONED";
  if (kept) await claimEmptyContent(place.tx, contentId);
  const fields = { bucketId: bucket.id, contentId, modifiedAtMs, marker: true };
  const marker = await supersede(place, bucket, Objects.codec.create(fields));
  return kept ? marker : undefined;
}

export async function deleteObject(
  context: Context,
  request: wire.DeleteObjectRequest,
  call: CallContext,
): Promise<wire.DeleteObjectResponseInput> {
  const { db, timing } = context;
  const { bucket, key, permanently, markerId, regardless } = request;
  const entered = await visit(context, call, bucket, "write");
  const action = permanently ? "DeleteObjectVersion" : "DeleteObject";
  entered.require({ action, key, provisional: true });
  checkKey(key);
  if (markerId) checkId("content", markerId);
  requireArgument(markerId || !regardless, "a delete that names no content needs a marker id");
  const marker = await db.transact((tx) =>
    (permanently ? deleteVersion : deleteCurrent)(
      { db, timing, tx, bucket, key },
      request,
      entered,
    ),
  );
  return { marker: marker && { ...marker, key, marker: true } };
}

async function deleteCurrent(
  place: Place,
  { contentId, markerId, regardless }: wire.DeleteObjectRequest,
  entered: Visit,
): Promise<wire.ObjectInfoInput | undefined> {
  const { tx, key } = place;
  const [bucket, object] = await Promise.all([
    tx.get(Buckets, place.bucket),
    tx.get(Objects, `${place.bucket}/${key}`),
  ]);
  if (!bucket) return undefined;
  const keepsMarkers = (bucket.rules?.versioning ?? "UNVERSIONED") !== "UNVERSIONED";
  const earlier = keepsMarkers && markerId && (await earlierCommit(tx, bucket, markerId));
  if (earlier) return { contentId: markerId, versioned: earlier.versioned };
  if (object?.contentId !== contentId && !(regardless && keepsMarkers)) return undefined;
  entered.require({ action: "DeleteObject", key, existing: object?.rules ?? null });
  return addMarker(place, bucket, recordedNow(entered.view), markerId || undefined);
}

async function deleteVersion(
  place: Place,
  { contentId, bypassGovernance }: wire.DeleteObjectRequest,
  entered: Visit,
): Promise<undefined> {
  const found = await findVersion(place, checkId("content", contentId));
  if (!found) return;
  const facts = { "s3:versionid": versionIdOf(found.object) };
  const subject = { key: place.key, existing: found.object.rules, facts };
  entered.require({ action: "DeleteObjectVersion", ...subject });
  const bypass =
    bypassGovernance && entered.allows({ action: "BypassGovernanceRetention", ...subject });
  await removeVersion(place, found, { nowMs: provenNow(entered.view), bypass });
}
