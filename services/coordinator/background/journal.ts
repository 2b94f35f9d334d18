/**
 * Copies the metadata to storage nodes, the keepers, so that the store can be lost.
 *
 * Each batch appends its changes to an ordered outbox. A keeper has a snapshot and the changes
 * since. With 2t+1 keepers, t may be away when a change is made and t others at the recovery, and
 * the newest copy among the rest still has it. A whole copy needs no tombstones of its own.
 */

import { setTimeout } from "node:timers/promises";
import { asRegrowError } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import { nextKeepers } from "../policy/keepers.js";
import type { Member } from "../policy/roster.js";
import { Journal } from "../state/tables.js";
import type { View } from "../state/view.js";
import type { Duty } from "./duties.js";
import { KeeperFeed } from "./keeper-feed.js";
import { Outbox } from "./outbox.js";

const EVERY_MS = 400;
/** How long a round waits for its keepers; a slower one goes on in the background. */
const ROUND_WAIT_MS = 500;
const SHUTDOWN_ROUNDS = 10;
const STAMP_EVERY_MS = 2000;
/** A keeper further behind than this is not waited for, and gets a snapshot when it returns. */
const MAX_BACKLOG = 200_000;

export function publishJournal(context: Context): Duty {
  const { db, log } = context;
  const feeds = new Map<string, KeeperFeed>();
  let era = "";
  let currentIds: string[] = [];
  return async (view) => {
    const startedAtMs = Date.now();
    const { id: clusterId, epoch } = db.cluster;
    const record = await chooseKeepers(context, view, (id) => currentIds.includes(id));
    const { keepers, tolerance } = record;
    for (const id of feeds.keys()) {
      if (era !== `${clusterId} ${epoch}` || !keepers.includes(id)) feeds.delete(id);
    }
    era = `${clusterId} ${epoch}`;
    const outbox = new Outbox(db);
    const mark = { clusterId, epoch, keepers, tolerance, position: await outbox.end() };

    const reachable = keepers.flatMap((id) => view.roster.get(id) ?? []).filter(isUp);
    // A copy stands still while it is compacted, so only one is, and only while the others are current.
    const compacting =
      currentIds.length === keepers.length
        ? keepers.find((id) => feeds.get(id)?.wantsSnapshot)
        : undefined;
    const runs = reachable.map((keeper) => {
      const feed = feeds.get(keeper.id) ?? new KeeperFeed(context, keeper.id);
      feeds.set(keeper.id, feed);
      return feed
        .catchUp(keeper.record.report.address, mark, outbox, keeper.id === compacting)
        .catch((error) => {
          if (feed.noteFailure())
            log.warn({ nodeId: keeper.id }, `journal: ${asRegrowError(error).message}`);
        });
    });
    await Promise.race([Promise.all(runs), setTimeout(ROUND_WAIT_MS, undefined, { ref: false })]);

    currentIds = reachable.map(({ id }) => id).filter((id) => feeds.get(id)?.isAt(mark.position));
    const published = currentIds.length >= Math.max(1, Math.min(tolerance + 1, keepers.length));
    const next = progressOf(
      record,
      keepers.map((id) => feeds.get(id)),
      mark.position,
    );
    const stale = startedAtMs - record.publishedAtMs >= STAMP_EVERY_MS;
    if (next.trimmedThrough > record.trimmedThrough || (published && stale)) {
      await outbox.trim({ ...next, publishedAtMs: published ? startedAtMs : record.publishedAtMs });
    }
    return EVERY_MS;
  };
}

function progressOf(
  record: wire.JournalRecord,
  feeds: readonly (KeeperFeed | undefined)[],
  end: number,
): Pick<wire.JournalRecord, "trimmedThrough" | "keptThrough"> {
  // A snapshot under way is waited for however long it takes, or it would only start again.
  const needs = feeds.map((feed) =>
    Math.max(feed?.needsAfter ?? 0, feed?.snapshotting ? 0 : end - MAX_BACKLOG),
  );
  const kept = feeds.length > 0 ? Math.min(...feeds.map((feed) => feed?.position ?? 0)) : 0;
  return {
    trimmedThrough: Math.max(record.trimmedThrough, Math.min(end, ...needs)),
    keptThrough: Math.max(record.keptThrough, kept),
  };
}

/** Gives the keepers a moment to get the last changes, before a coordinator stops. */
export async function awaitJournal({ db, views }: Context): Promise<void> {
  const end = await new Outbox(db).end();
  for (let round = 0; round < SHUTDOWN_ROUNDS; round++) {
    const { journal, fence } = await views.fresh();
    if (fence || journal.keptThrough >= end) return;
    await setTimeout(EVERY_MS / 4);
  }
}

function isUp({ liveness }: Member): boolean {
  return liveness === "up";
}

async function chooseKeepers(
  { db }: Context,
  { roster }: View,
  isCurrent: (nodeId: string) => boolean,
): Promise<wire.JournalRecord> {
  return db.transact(
    async (tx) => {
      const record = (await tx.peek(Journal)) ?? Journal.codec.create({});
      const next = { ...record, keepers: nextKeepers(record, roster, isCurrent, Math.random) };
      tx.put(Journal, "", next);
      return next;
    },
    { skipIfUnchanged: true },
  );
}
