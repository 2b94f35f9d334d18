// Objects that the coordinator's own code records, with no chunks behind them.
import { randomBytes } from "node:crypto";
import { createRequire } from "node:module";
import { join } from "node:path";
import { built, eventually, ROOT } from "./product.mjs";

export const coordinator = (file) =>
  createRequire(import.meta.url)(join(ROOT, "dist/services/coordinator", file));

const { closePack } = coordinator("api/shared-puts.js");
const { addSegment } = coordinator("api/placing.js");
const { outboxEnd } = coordinator("journal/outbox.js");
const { timingOf } = coordinator("policy/timing.js");
const { Database } = coordinator("state/database.js");
const { addPack } = coordinator("state/packs.js");
const { Buckets, Journal, Objects, Split } = coordinator("state/tables.js");
const { Views } = coordinator("state/view.js");
const { newId } = built("protocol");

const OBJECT_BYTES = 4096;
export const OBJECTS_PER_PACK = 1000;
/** In batches. Unlike a client, the loader could outrun the journal for good. */
const MAX_LEAD = 400;

/** 25 bytes. The objects of one pack share a folder. */
export function keyAt(i) {
  const [folder, file] = [Math.floor(i / OBJECTS_PER_PACK), i % OBJECTS_PER_PACK];
  return `photos/${String(folder).padStart(7, "0")}/${String(file).padStart(6, "0")}.jpg`;
}

/** Gives `work` what a coordinator's code needs, on a connection of its own to the store. */
export async function withContext(location, work) {
  const db = new Database(await built("metadata").openMetadata(location));
  const timing = timingOf({ deadAfterMs: 3_600_000, gcGraceMs: 600_000, multipartExpiryMs: 0 });
  try {
    await db.loadCluster();
    return await work({ db, timing, views: new Views(db, timing) });
  } finally {
    await db.store.close();
  }
}

/** Records the objects from `first` to `end`, in full packs, beside a running cluster. */
export function loadObjects(location, bucketName, first, end) {
  return withContext(location, async (context) => {
    const { db, views } = context;
    const bucket = await db.get(Buckets, bucketName);
    let next = first;
    const lane = async () => {
      while (next < end) {
        const from = next;
        next += OBJECTS_PER_PACK;
        await storePack(context, bucket, (await views.current()).roster, from);
        if (from % (20 * OBJECTS_PER_PACK) === 0) await untilJournaled(db, MAX_LEAD);
      }
    };
    await Promise.all([lane(), lane()]);
    await untilJournaled(db, 0);
  });
}

function untilJournaled(db, lead) {
  const isNear = async () => {
    const [end, journal, split] = await Promise.all([
      outboxEnd(db),
      db.get(Journal),
      db.get(Split),
    ]);
    if (split && !split.complete) return false;
    return journal.heldThrough >= end - lead && (split?.loggedThrough ?? end) >= end - MAX_LEAD;
  };
  return eventually(isNear, { timeoutMs: 600_000, everyMs: 100 });
}

async function storePack(context, bucket, roster, first) {
  const [contentId, segmentId] = [newId("content"), newId("segment")];
  const dataBytes = OBJECTS_PER_PACK * OBJECT_BYTES;
  const request = { key: "", idSeed: "", pack: true, contentId, segmentId, offset: 0, dataBytes };
  const digests = randomBytes(32 * OBJECTS_PER_PACK);
  const members = Array.from({ length: OBJECTS_PER_PACK }, (_, i) => ({
    ...{ contentId: newId("content"), key: keyAt(first + i), foldable: true },
    slice: {
      start: i * OBJECT_BYTES,
      size: OBJECT_BYTES,
      digest: digests.subarray(32 * i, 32 * i + 32),
    },
  }));
  await context.db.transact(async (tx) => {
    const { reserved } = await addSegment(
      context,
      tx,
      bucket,
      { ...request, doubtfulNodes: [] },
      roster,
    );
    const segment = { bucket: bucket.name, segmentId, ...fakeCommit(reserved.map(({ id }) => id)) };
    const pack = await closePack(context, tx, { contentId, segment }, members, roster);
    for (const { key, contentId } of members) {
      const fields = {
        bucketId: bucket.id,
        contentId,
        size: OBJECT_BYTES,
        modifiedAtMs: Date.now(),
      };
      tx.put(Objects, `${bucket.name}/${key}`, Objects.codec.create({ ...fields, attributes: {} }));
    }
    addPack(tx, context.timing, pack, members);
  });
}

export function fakeCommit(placements) {
  const none = Buffer.alloc(0);
  return { placements, seal: { root: randomBytes(32), fingerprintKey: none, fingerprints: none } };
}
