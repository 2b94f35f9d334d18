/**
 * Finds the segments that need work. It walks only the indexes of nodes that are leaving and of
 * segments that are stuck, so its cost follows what is wrong and not the size of the cluster.
 * Walking again and again catches whatever was committed behind it.
 */
import type { Context } from "../context.js";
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
  after: string | undefined;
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
    const indexes = [
      ...leaving.map(({ id }) => Index.chunksOn(id)),
      Index.unrecoverable,
      Index.blocked,
      Index.crowded,
    ];
    // Queued work may have lost its last newcomer, or its reason, and then no agent looks at it.
    indexes.push(Index.queue);
    for (const index of walks.keys()) if (!indexes.includes(index)) walks.delete(index);

    let busy = false;
    for (const index of indexes) {
      let walk = walks.get(index);
      if (walk?.after === undefined) {
        if (walk?.signature === signature && nowMs < walk.restUntilMs) continue;
        walk = { after: undefined, signature, startedAtMs: nowMs, restUntilMs: 0 };
      }
      const keys = await db.ids(index, { after: walk.after, limit: PAGE });
      const ids = keys.map((key) => key.slice(key.indexOf("/") + 1));
      const batches: string[][] = [];
      while (ids.length > 0) batches.push(ids.splice(0, SEGMENTS_PER_BATCH));
      await Promise.all(
        batches.map((some) =>
          db.transact((tx) => reviewSegments(tx, some, roster), { skipIfUnchanged: true }),
        ),
      );
      const restUntilMs = nowMs + Math.max(MIN_REST_MS, REST_FACTOR * (nowMs - walk.startedAtMs));
      walks.set(index, { ...walk, after: keys[PAGE - 1], restUntilMs });
      busy ||= keys.length === PAGE;
    }
    return busy ? 0 : EVERY_MS;
  };
}
