/** Does what lifecycle rules have made due. A listing only suggests it: each batch decides afresh. */
import { hasErrorCode } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import {
  currentExpiry,
  type Expiry,
  MAX_KEPT_VERSIONS,
  markerExpiry,
  oldVersionExpiry,
  uploadExpiry,
  whyLocked,
} from "../../../packages/rules/index.js";
import { abandonMultipart } from "../api/multipart.js";
import { addMarker } from "../api/replacing.js";
import type { Item } from "../api/version-listing.js";
import type { Context } from "../context.js";
import { plainSize } from "../policy/records.js";
import { Buckets, Histories, Multiparts, Rules } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { type Found, findVersion, newestOldVersions, removeVersion } from "../state/versions.js";

const KEYS_AT_ONCE = 16;

export interface Sweep {
  readonly context: Context;
  readonly bucket: string;
  readonly revision: string;
  readonly rules: readonly wire.LifecycleRule[];
  /** A time that has surely come. */
  readonly nowMs: number;
}

/** Where a version stands among its key's. */
interface Standing {
  /** Old versions that were put after it. */
  readonly newer: number;
  readonly alone: boolean;
}

function expiryOf(
  { rules, nowMs }: Sweep,
  key: string,
  { object, old }: Found,
  standing: Standing,
): Expiry | undefined {
  const subject = {
    key,
    size: plainSize(object),
    rules: object.rules,
    modifiedAtMs: object.modifiedAtMs,
  };
  let expiry: Expiry | undefined;
  if (!old) expiry = currentExpiry(rules, subject);
  else if (!old.replacedAtMs) expiry = standing.alone ? markerExpiry(rules, subject) : undefined;
  else if (!whyLocked(object.rules, { nowMs, bypass: false }))
    expiry = oldVersionExpiry(rules, { ...subject, ...standing, replacedAtMs: old.replacedAtMs });
  return expiry && expiry.atMs <= nowMs ? expiry : undefined;
}

/** `resumedKey` has more versions before this page. */
export async function expireVersions(
  sweep: Sweep,
  items: readonly Item[],
  resumedKey: string,
): Promise<void> {
  const due = new Map<string, string[]>();
  let newer = 0;
  for (const [i, { key, found }] of items.entries()) {
    if (key !== items[i - 1]?.key) newer = key === resumedKey ? MAX_KEPT_VERSIONS : 0;
    const standing = { newer, alone: key !== items[i + 1]?.key };
    if (found?.old?.replacedAtMs) newer++;
    // Oldest first, so that each still has all the newer ones that let it go.
    if (found && expiryOf(sweep, key, found, standing))
      due.set(key, [found.object.contentId, ...(due.get(key) ?? [])]);
  }
  for (const left = [...due]; left.length > 0; ) {
    await Promise.all(
      left.splice(0, KEYS_AT_ONCE).map(async ([key, contentIds]) => {
        for (const id of contentIds)
          await act(sweep, (tx) => expireVersion(sweep, tx, key, id), key);
      }),
    );
  }
}

async function expireVersion(
  sweep: Sweep,
  tx: Transaction,
  key: string,
  contentId: string,
): Promise<Expiry | undefined> {
  const { context, bucket: name, nowMs } = sweep;
  const place = { db: context.db, timing: context.timing, tx, bucket: name, key };
  const [bucket, history, found] = await Promise.all([
    tx.get(Buckets, name),
    tx.get(Histories, `${name}/${key}`),
    findVersion(place, contentId),
  ]);
  if (!bucket || !found) return undefined;
  const newest = found.old ? await newestOldVersions(place, MAX_KEPT_VERSIONS + 1) : [];
  const rank = newest.filter((id) => id !== history?.markerId).indexOf(contentId);
  const standing = { newer: rank < 0 ? MAX_KEPT_VERSIONS : rank, alone: history?.count === 1 };
  const expiry = expiryOf(sweep, key, found, standing);
  if (expiry && found.old) await removeVersion(place, found, { nowMs, bypass: false });
  else if (expiry) await addMarker(place, bucket, Math.max(nowMs, Date.now()));
  return expiry;
}

export async function abortUploads(sweep: Sweep, ids: readonly string[]): Promise<void> {
  const { context, rules, nowMs } = sweep;
  for (const [i, upload] of (await context.db.getMany(Multiparts, ids)).entries()) {
    const expiry = upload && uploadExpiry(rules, upload);
    if (!expiry || expiry.atMs > nowMs) continue;
    const abort = async (tx: Transaction): Promise<Expiry | undefined> => {
      if (!(await tx.get(Multiparts, ids[i]))) return undefined;
      abandonMultipart(tx, ids[i], upload);
      return expiry;
    };
    await act(sweep, abort, upload.key);
  }
}

/** One batch, which fails if the rules have changed. A key that fails does not stop the walk. */
async function act(
  { context: { db, log }, bucket, revision }: Sweep,
  work: (tx: Transaction) => Promise<Expiry | undefined>,
  key: string,
): Promise<void> {
  try {
    const expiry = await db.transact(
      async (tx) => ((await tx.get(Rules, bucket))?.revision === revision ? work(tx) : undefined),
      { skipIfUnchanged: true },
    );
    if (expiry) log.debug({ bucket, key, rule: expiry.ruleId }, "expired");
  } catch (error) {
    if (!hasErrorCode(error, "INVALID_ARGUMENT", "OVERLOADED")) throw error;
    log.warn({ bucket, key }, `not expired: ${error.message}`);
  }
}
