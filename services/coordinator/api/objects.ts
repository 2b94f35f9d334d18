/** Finding an object's version, and where its bytes are. */
import { BLOCK_BYTES } from "../../../packages/encryption/index.js";
import { hasErrorCode, RegrowError, requireArgument } from "../../../packages/errors/index.js";
import {
  checkId,
  checkKey,
  isId,
  objectName,
  type wire,
} from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import {
  NO_OBJECT_RULES,
  OBJECT_PARTS,
  objectAction,
  onVersion,
  pickParts,
} from "../../../packages/rules/index.js";
import type { Context } from "../context.js";
import { plainSize } from "../policy/records.js";
import type { Database } from "../state/database.js";
import { keepUnfolded, mayBeFolded } from "../state/folding.js";
import { Buckets, Histories, Objects, Segments, Tombstones, Versions } from "../state/tables.js";
import { type Found, findVersion } from "../state/versions.js";
import { onFound, type Visit, visit } from "./authorizing.js";
import { partRunsOf, shownEncryption } from "./encrypting.js";
import { existing } from "./existing.js";
import { extentsOf, manifestOf } from "./extents.js";
import { locate } from "./locating.js";

const MAX_LOOKUPS = 3;
const READ_ONLY = { skipIfUnchanged: true };

/**
 * A caller who may read only some of a bucket gets no ticket for a pack, which holds other objects
 * too, and must show which object a content is.
 */
function readsAll(entered: Visit): boolean {
  return entered.allows({ action: "GetObject" }) && entered.allows({ action: "GetObjectVersion" });
}

function requireMayRead(entered: Visit, key?: string): void {
  if (!entered.allows({ action: "GetObjectVersion", key, provisional: true }))
    entered.require({ action: "GetObject", key, provisional: true });
}

export async function getObject(
  context: Context,
  request: wire.GetObjectRequest,
  call: CallContext,
): Promise<wire.GetObjectResponseInput> {
  const { db, timing } = context;
  const { bucket, key, versionId } = request;
  const entered = await visit(context, call, bucket, "read");
  const action = versionId ? "GetObjectVersion" : "GetObject";
  const subject = { key, facts: { "s3:versionid": versionId || undefined } };
  entered.require({ action, key, provisional: true });
  const readsSlices = request.readsSlices && readsAll(entered);
  for (let attempt = 1; ; attempt++) {
    const found = await findNamed(db, request);
    entered.require({ action, ...subject, existing: found?.object.rules ?? null });
    if (!found || (found.object.marker && !request.withMarkers))
      throw await missing(db, request, entered);
    const { object } = found;
    if (object.encryption && !request.readsSlices) {
      const text = `${objectName(bucket, key)} is encrypted, which needs a client of a later release`;
      throw new RegrowError("UNSUPPORTED_FORMAT", text);
    }
    try {
      const stored = readsSlices ? object : await unfolded(db, request, found);
      const wanted = {
        bucket,
        key,
        contentId: object.contentId,
        ...storedSpan(request, object),
        readsSlices,
      };
      const [located, encryption, partRuns] = await Promise.all([
        locate(context, wanted, entered.roster, stored),
        shownEncryption(context, object.encryption, request.withKey),
        object.encryption || request.withParts ? partRunsOf(db, object) : [],
      ]);
      const rules = object.rules && visibleRules(entered, object.rules, subject, versionId !== "");
      const info = { ...object, key, size: plainSize(object), rules, encryption };
      return { object: info, located, partRuns, graceMs: timing.gcGraceMs, shareable: db.upgraded };
    } catch (error) {
      // That version has just been reclaimed, but the key may well have another.
      if (!hasErrorCode(error, "NO_SUCH_KEY")) throw error;
      if (attempt === MAX_LOOKUPS)
        throw new RegrowError("UNAVAILABLE", `${objectName(bucket, key)} keeps changing`);
    }
  }
}

/** It has every stored byte that those plain ones need, and perhaps more. */
function storedSpan(
  { start, end }: wire.GetObjectRequest,
  object: wire.ObjectRecord,
): { start: number; end: number } {
  if (!object.encryption || start >= end) return { start, end: Math.min(end, object.size) };
  const growth = object.size - plainSize(object) + BLOCK_BYTES;
  return { start: Math.max(0, start - BLOCK_BYTES), end: Math.min(end + growth, object.size) };
}

/** Whoever may not list the bucket does not learn which keys it lacks. */
async function missing(
  db: Database,
  { bucket, key, versionId }: wire.GetObjectRequest,
  entered: Visit,
): Promise<RegrowError> {
  existing(await db.get(Buckets, bucket), bucket);
  entered.require({ action: "ListBucket", provisional: true });
  const what = versionId ? `version ${versionId} of` : "object";
  return new RegrowError("NO_SUCH_KEY", `there is no ${what} ${objectName(bucket, key)}`);
}

function visibleRules(
  entered: Visit,
  rules: wire.ObjectRules,
  subject: { key: string; facts: Record<string, string | undefined> },
  byVersion: boolean,
): wire.ObjectRules {
  const parts = OBJECT_PARTS.filter((part) => {
    const action = objectAction("Get", part);
    return entered.allows({
      action: byVersion ? onVersion(action) : action,
      ...subject,
      existing: rules,
    });
  });
  return { ...NO_OBJECT_RULES, ...pickParts(rules, parts) };
}

export async function findNamed(
  db: Database,
  {
    bucket,
    key,
    versionId,
    withMarkers,
  }: Pick<wire.GetObjectRequest, "bucket" | "key" | "versionId" | "withMarkers">,
): Promise<Found | undefined> {
  const id = `${bucket}/${checkKey(key)}`;
  const byContent = (contentId: string): Promise<Found | undefined> =>
    db.transact((tx) => findVersion({ tx, bucket, key }, contentId), READ_ONLY);
  if (versionId && versionId !== "null") {
    requireArgument(isId("content", versionId), 'a version id is 32 hex digits, or "null"');
    return byContent(versionId);
  }
  if (!versionId) {
    const object = await db.get(Objects, id);
    if (object || !withMarkers) return object && { object };
  }
  for (let attempt = 1; attempt <= MAX_LOOKUPS; attempt++) {
    const [object, history] = await db.transact(
      (tx) => Promise.all([tx.get(Objects, id), tx.get(Histories, id)]),
      READ_ONLY,
    );
    if (object && !(versionId && object.versioned)) return { object };
    const contentId = versionId ? history?.nullId : history?.markerId;
    if (!contentId) return undefined;
    const found = await byContent(contentId);
    if (found) return found;
  }
  throw new RegrowError("UNAVAILABLE", `${objectName(bucket, key)} keeps changing`);
}

/** A client that reads no slices goes on to ask for the content by its id alone. */
async function unfolded(
  db: Database,
  { bucket, key }: { bucket: string; key: string },
  { object }: Found,
): Promise<wire.ObjectRecord> {
  if (!(await mayBeFolded(db, object))) return object;
  await db.transact(async (tx) => {
    // A version that has been removed was unfolded by that.
    const found = await findVersion({ tx, bucket, key }, object.contentId);
    if (found) await keepUnfolded(tx, bucket, key, found.object);
  });
  return { ...object, folded: null };
}

export async function locateSegments(
  context: Context,
  request: wire.LocateSegmentsRequest,
  call: CallContext,
): Promise<wire.LocateSegmentsResponseInput> {
  const { db, views } = context;
  const { bucket, contentId } = request;
  // A node that serves a stand-in knows only the content.
  const anyBucket = bucket === "" && call.principal.kind === "service";
  const entered = anyBucket ? undefined : await visit(context, call, bucket, "read");
  if (entered) requireMayRead(entered, request.key || undefined);
  checkId("content", contentId);
  if (request.key) checkKey(request.key);
  if (!entered || readsAll(entered))
    return locate(context, request, (entered ?? (await views.trusted("read"))).roster);
  const find = (key: string): Promise<Found | undefined> =>
    db.transact((tx) => findVersion({ tx, bucket, key }, contentId), READ_ONLY);
  let { key } = request;
  let found = key ? await find(key) : undefined;
  if (!found) {
    key = await keyOfContent(db, contentId);
    found = key ? await find(key) : undefined;
  }
  if (found) {
    entered.require(onFound("GetObject", key, found));
    await unfolded(db, { bucket, key }, found);
  } else {
    // The tags of a version that has been removed are no longer known, nor whether it was current.
    const versioning = (await db.get(Buckets, bucket))?.rules?.versioning ?? "UNVERSIONED";
    entered.require({ action: "GetObject", key: key || undefined });
    if (versioning !== "UNVERSIONED") {
      const facts = { "s3:versionid": contentId };
      entered.require({ action: "GetObjectVersion", key: key || undefined, facts });
    }
    await requireRemoved(db, bucket, contentId);
  }
  return locate(context, { ...request, key, readsSlices: false }, entered.roster);
}

/** Any other content without an object is a pack, or a part of an object that may be an old version. */
async function requireRemoved(db: Database, bucket: string, contentId: string): Promise<void> {
  const tombstone = await db.get(Tombstones, contentId);
  if (tombstone?.bucket !== bucket || tombstone.stage !== "GRACE")
    throw new RegrowError("NO_SUCH_KEY", "no object has this content");
}

/** The key that a content was stored under. Empty for a pack, and for one that is folded. */
async function keyOfContent(db: Database, contentId: string): Promise<string> {
  const old = await db.get(Versions, contentId);
  if (old) return old.key;
  const [extent] = await extentsOf(db, contentId, 0, 1);
  if (extent) return extent.key || ((await db.get(Segments, extent.segmentId))?.key ?? "");
  const part = (await manifestOf(db, contentId))?.parts.find(({ size }) => size > 0);
  return part ? keyOfContent(db, part.contentId) : "";
}

export async function extendRead(
  context: Context,
  { bucket, contentId }: wire.ContentRequest,
  call: CallContext,
): Promise<wire.Empty> {
  requireMayRead(await visit(context, call, bucket, "read"));
  await context.db.transact(async (tx) => {
    const tombstone = await tx.get(Tombstones, checkId("content", contentId));
    if (tombstone?.bucket !== bucket || tombstone.stage !== "GRACE") return;
    tx.put(Tombstones, contentId, { ...tombstone, dueAtMs: Date.now() + context.timing.gcGraceMs });
  }, READ_ONLY);
  return {};
}
