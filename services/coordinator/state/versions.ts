/**
 * Every change to which versions a key has passes here, so that none is removed past its lock.
 *
 * The current version is the key's object record, as in a bucket without versioning, and so all that
 * a client of the first release sees. Old versions and delete markers have version records. While
 * the latest version is a marker, the key has no object record.
 */
import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import { MAX_KEY_BYTES } from "../../../packages/metadata/index.js";
import { objectName, type wire } from "../../../packages/protocol/index.js";
import { whyLocked } from "../../../packages/rules/index.js";
import type { VersionRecord } from "../policy/records.js";
import type { Timing } from "../policy/timing.js";
import type { Database } from "./database.js";
import { unfold } from "./folding.js";
import { retire } from "./segments.js";
import { Histories, Index, Objects, Versions } from "./tables.js";
import type { Transaction } from "./transaction.js";
import { placesOf, versionPlace } from "./version-places.js";

/** A key, in one transaction. */
export interface Place {
  readonly db: Database;
  readonly timing: Timing;
  readonly tx: Transaction;
  readonly bucket: string;
  readonly key: string;
}

export interface Found {
  readonly object: wire.ObjectRecord;
  /** Absent for the current version. */
  readonly old?: VersionRecord;
}

type Name = Pick<Place, "tx" | "bucket" | "key">;
type Circumstances = Parameters<typeof whyLocked>[1];

/** A put or a delete without a version id proves no time, and bypasses nothing. */
const UNPROVEN: Circumstances = { nowMs: 0, bypass: false };

function idOf({ bucket, key }: Name): string {
  return `${bucket}/${key}`;
}

/** The two records are read at one moment, so a version that moves between them is not missed. */
export async function findVersion(name: Name, contentId: string): Promise<Found | undefined> {
  const { tx, bucket, key } = name;
  const [object, old] = await Promise.all([
    tx.get(Objects, idOf(name)),
    tx.get(Versions, contentId),
  ]);
  if (object?.contentId === contentId) return { object };
  return old?.bucket === bucket && old.key === key ? { object: old.object, old } : undefined;
}

/** Saves a change to a version's own fields. */
export function saveVersion(name: Name, { old }: Found, object: wire.ObjectRecord): void {
  if (old) name.tx.put(Versions, object.contentId, { ...old, object });
  else name.tx.put(Objects, idOf(name), object);
}

/** Makes an object or a marker its key's latest version. Without versioning, a marker is not kept. */
export async function supersede(
  place: Place,
  { rules }: wire.BucketRecord,
  latest: wire.ObjectRecord,
): Promise<wire.ObjectRecord> {
  const { tx } = place;
  const [id, versioning] = [idOf(place), rules?.versioning ?? "UNVERSIONED"];
  const previous = await tx.get(Objects, id);
  if (versioning === "UNVERSIONED") {
    if (previous) destroy(place, previous, UNPROVEN, latest.marker);
    tx.put(Objects, id, latest.marker ? undefined : latest);
    return latest;
  }
  const versioned = versioning === "ENABLED";
  const { sequence = 0, nullId, markerId } = (await tx.get(Histories, id)) ?? {};
  const marker = markerId && (await oldVersion(place, markerId));
  if (marker) tx.put(Versions, markerId, { ...marker, replacedAtMs: latest.modifiedAtMs });
  changeHistory(place, { markerId: "" });
  // While versioning is suspended, the new version takes the place of the one called "null".
  if (nullId && !versioned) {
    const { object } = await oldVersion(place, nullId);
    takeOut(place, object);
    destroy(place, object, UNPROVEN, false);
  }
  if (previous && (versioned || previous.versioned)) keep(place, previous, latest.modifiedAtMs);
  else if (previous) destroy(place, previous, UNPROVEN, false);
  const stored = {
    ...latest,
    versioned,
    sequence: 1 + Math.max(sequence, previous?.sequence ?? 0),
  };
  tx.put(Objects, id, stored.marker ? undefined : stored);
  if (stored.marker) keep(place, stored, 0);
  return stored;
}

/** Removes a version for good. If it was the latest, the one before it becomes so. */
export async function removeVersion(
  place: Place,
  { object, old }: Found,
  circumstances: Circumstances,
): Promise<void> {
  const { tx } = place;
  await tx.get(Histories, idOf(place));
  destroy(place, object, circumstances, true);
  if (old) takeOut(place, object);
  else tx.delete(Objects, idOf(place));
  if (old?.replacedAtMs || !tx.staged(Histories, idOf(place))) return;
  const nextId = (await newestOldVersions(place, 2)).find((id) => id !== object.contentId);
  const next = await oldVersion(place, nextId ?? "");
  if (next.object.marker) {
    tx.put(Versions, next.object.contentId, { ...next, replacedAtMs: 0 });
    changeHistory(place, { markerId: next.object.contentId });
  } else {
    takeOut(place, next.object);
    tx.put(Objects, idOf(place), next.object);
  }
}

/** Content ids, newest first. They hold for a transaction that has read the key's history before. */
export async function newestOldVersions(place: Place, limit: number): Promise<string[]> {
  const index = Index.versionsIn(place.bucket) + placesOf(place.key);
  return (await place.db.scan(index, { limit })).map(({ value }) => value.toString());
}

async function oldVersion({ tx }: Place, contentId: string): Promise<VersionRecord> {
  const version = await tx.get(Versions, contentId);
  // The history was read before another batch changed it, so the transaction will run again.
  if (!version) throw new RegrowError("INTERNAL", `version ${contentId} has no record`);
  return version;
}

function destroy(
  { timing, tx, bucket, key }: Place,
  object: wire.ObjectRecord,
  circumstances: Circumstances,
  unwanted: boolean,
): void {
  const lock = whyLocked(object.rules, circumstances);
  if (lock) {
    const text = `this version of ${objectName(bucket, key)} is ${lock}`;
    throw new RegrowError("PERMISSION_DENIED", text);
  }
  unfold(tx, key, object);
  const [dueAtMs, { sequence }] = [Date.now() + timing.gcGraceMs, object];
  retire(tx, object.contentId, { bucket, dueAtMs, wasCommitted: true, sequence }, unwanted);
}

/** `replacedAtMs` is 0 for a marker that is the latest. */
function keep(place: Place, object: wire.ObjectRecord, replacedAtMs: number): void {
  const { tx, bucket, key } = place;
  const { contentId, sequence, versioned } = object;
  requireArgument(
    Buffer.byteLength(Index.versionsIn(bucket) + versionPlace(key, sequence)) <= MAX_KEY_BYTES,
    "the key has too many zero bytes for a bucket with versioning",
  );
  unfold(tx, key, object);
  tx.put(Versions, contentId, { bucket, key, object: { ...object, folded: null }, replacedAtMs });
  const history = historyOf(place);
  changeHistory(place, {
    count: history.count + 1,
    sequence: Math.max(history.sequence, sequence),
    nullId: versioned ? history.nullId : contentId,
    markerId: replacedAtMs === 0 ? contentId : history.markerId,
  });
}

function takeOut(place: Place, { contentId }: wire.ObjectRecord): void {
  const { count, nullId, markerId } = historyOf(place);
  place.tx.delete(Versions, contentId);
  changeHistory(place, {
    count: count - 1,
    nullId: nullId === contentId ? "" : nullId,
    markerId: markerId === contentId ? "" : markerId,
  });
}

function historyOf(place: Place): wire.HistoryRecord {
  return place.tx.staged(Histories, idOf(place)) ?? Histories.codec.create({});
}

function changeHistory(place: Place, changes: Partial<wire.HistoryRecord>): void {
  const history = { ...historyOf(place), ...changes };
  place.tx.put(Histories, idOf(place), history.count > 0 ? history : undefined);
}
