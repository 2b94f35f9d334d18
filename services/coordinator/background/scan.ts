/**
 * Finds the segments that need work. It walks only the indexes of nodes that are leaving and of
 * segments that are stuck, so its cost follows what is wrong and not the size of the cluster.
 * Walking again and again catches whatever was committed behind it.
 */
import type { Context } from "../context.js";
import type { Database } from "../state/database.js";
import { type SegmentPage, segmentsOn } from "../state/node-segments.js";
import { reviewSegments } from "../state/segments.js";
import { Index } from "../state/tables.js";
import type { Duty } from "./duties.js";

const EVERY_MS = 250;
/** More than an agent is granted at once, so that queues grow and agents get full batches. */
const PAGE = 128;
const SEGMENTS_PER_BATCH = 32;
const MIN_REST_MS = 3000;
/** A pass is followed by a rest this many times as long, unless the nodes change. */
const REST_FACTOR = 20;

interface Walk {
  /** Empty between two passes. */
  cursor: string;
  /** Of the roster and the format when the pass began. */
  signature: string;
  startedAtMs: number;
  restUntilMs: number;
}

export function scanSegments({ db }: Context): Duty {
  const walks = new Map<string, Walk>();
  return async ({ roster }) => {
    // Work that was queued before the upgrade is in no agent's queue until it is reviewed.
    const [signature, nowMs] = [`${db.upgraded} ${roster.signature}`, performance.now()];
    const leaving = roster.members.filter(
      (m) => m.liveness === "dead" || m.record.duty !== "ACTIVE",
    );
    // Queued work may have lost its last newcomer, or its reason, and then no agent looks at it.
    const indexes = [Index.unrecoverable, Index.blocked, Index.crowded, Index.queue];
    const readers = new Map<string, (cursor: string) => Promise<SegmentPage>>();
    for (const { id } of leaving) readers.set(id, (cursor) => segmentsOn(db, id, cursor, PAGE));
    for (const index of indexes) readers.set(index, (cursor) => indexPage(db, index, cursor));
    for (const name of walks.keys()) if (!readers.has(name)) walks.delete(name);

    let busy = false;
    for (const [name, read] of readers) {
      let walk = walks.get(name);
      if (!walk?.cursor) {
        if (walk?.signature === signature && nowMs < walk.restUntilMs) continue;
        walk = { cursor: "", signature, startedAtMs: nowMs, restUntilMs: 0 };
      }
      const { ids, next } = await read(walk.cursor);
      const batches: string[][] = [];
      while (ids.length > 0) batches.push(ids.splice(0, SEGMENTS_PER_BATCH));
      await Promise.all(
        batches.map((some) =>
          db.transact((tx) => reviewSegments(tx, some, roster), { skipIfUnchanged: true }),
        ),
      );
      const restUntilMs = nowMs + Math.max(MIN_REST_MS, REST_FACTOR * (nowMs - walk.startedAtMs));
      walks.set(name, { ...walk, cursor: next, restUntilMs });
      busy ||= next !== "";
    }
    return busy ? 0 : EVERY_MS;
  };
}

async function indexPage(db: Database, index: string, after: string): Promise<SegmentPage> {
  const keys = await db.ids(index, { after, limit: PAGE });
  return { ids: keys.map((key) => key.slice(key.indexOf("/") + 1)), next: keys[PAGE - 1] ?? "" };
}
