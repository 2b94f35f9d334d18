/** Turns tombstones whose grace has run out into deletions for the nodes. */
import type { wire } from "../../../packages/protocol/index.js";
import { hasCopies, releaseCopy } from "../api/copies.js";
import { releaseParts } from "../api/multipart.js";
import type { Context } from "../context.js";
import { earliestNow } from "../state/clocks.js";
import { releaseExtent } from "../state/packs.js";
import { Extents, Index, Manifests, Parts, Tombstones } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { RENEWAL_WAIT_MS } from "./deadlines.js";
import type { Duty } from "./duties.js";

const EVERY_MS = 250;
const TOMBSTONES_AT_ONCE = 64;
const SEGMENTS_PER_BATCH = 8;
const PARTS_PER_BATCH = 100;
/** Longer than a client goes on repeating a commit. */
export const RECEIPT_MS = 60_000;

export function reap(context: Context): Duty {
  const { db, timing } = context;
  return async (view, { steadyMs }) => {
    if (steadyMs < Math.min(timing.gcGraceMs, RENEWAL_WAIT_MS)) return EVERY_MS;
    const nowMs = earliestNow(view);
    const ids = await db.due(Index.tombstones, nowMs, TOMBSTONES_AT_ONCE);
    // Each in a batch of its own, the members of one pack would fight over its record.
    const packed = await Promise.all(ids.map((id) => isPacked(db, id)));
    const batches = [
      ids.filter((_, i) => packed[i]),
      ...ids.flatMap((id, i) => (packed[i] ? [] : [[id]])),
    ];
    await Promise.all(
      batches.map((some) =>
        db.transact((tx) => Promise.all(some.map((id) => reapSome(context, tx, id, nowMs))), {
          skipIfUnchanged: true,
        }),
      ),
    );
    return ids.length > 0 ? 0 : EVERY_MS;
  };
}

async function isPacked(db: Context["db"], contentId: string): Promise<boolean> {
  const [first] = await db.scan(`${Extents.prefix}${contentId}/`, { limit: 1 });
  return first !== undefined && Extents.codec.decode(first.value).slice !== null;
}

async function reapSome(
  { db, timing }: Context,
  tx: Transaction,
  contentId: string,
  nowMs: number,
): Promise<void> {
  const tombstone = await tx.get(Tombstones, contentId);
  if (!tombstone || tombstone.dueAtMs >= nowMs) return;
  if (tombstone.stage === "REAPED") return tx.delete(Tombstones, contentId);
  if (await hasCopies(tx, contentId)) {
    return tx.put(Tombstones, contentId, { ...tombstone, stage: "SHARED" });
  }
  if (!(await releaseSomeParts(db, tx, contentId, tombstone))) return;
  const ends = await db.ids(`${Extents.prefix}${contentId}/`, { limit: SEGMENTS_PER_BATCH });
  await Promise.all(
    ends.map(async (end) => {
      const extent = await tx.get(Extents, `${contentId}/${end}`);
      tx.delete(Extents, `${contentId}/${end}`);
      if (extent?.sourceId) await releaseCopy(tx, extent.sourceId, tombstone.unwanted);
      if (extent?.segmentId) await releaseExtent(tx, timing, extent, tombstone.unwanted);
    }),
  );
  tx.put(
    Tombstones,
    contentId,
    ends.length < SEGMENTS_PER_BATCH
      ? { ...tombstone, stage: "REAPED", dueAtMs: nowMs + RECEIPT_MS }
      : { ...tombstone, stage: "REAPING" },
  );
}

/** True if none is left. */
async function releaseSomeParts(
  db: Context["db"],
  tx: Transaction,
  contentId: string,
  tombstone: wire.TombstoneRecord,
): Promise<boolean> {
  const numbers = await db.ids(`${Parts.prefix}${contentId}/`, { limit: PARTS_PER_BATCH });
  if (numbers.length === 0) return true;
  await tx.get(Manifests, contentId);
  tx.delete(Manifests, contentId);
  await releaseParts(
    tx,
    numbers.map((number) => `${contentId}/${number}`),
    tombstone.bucket,
    tombstone.unwanted,
  );
  tx.put(Tombstones, contentId, { ...tombstone, stage: "REAPING" });
  return false;
}
