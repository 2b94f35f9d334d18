/** Acts on silence: of nodes, of agents and of uploads. None is blamed for our own absence. */

import { abandonUpload } from "../api/committing.js";
import { failJob } from "../api/finishing.js";
import { abandonMultipart } from "../api/multipart.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import { agreedNow, earliestNow, latestNow } from "../state/clocks.js";
import { reviewSegments } from "../state/segments.js";
import type { Table } from "../state/table.js";
import {
  Deletions,
  Index,
  Multiparts,
  Nodes,
  Settings,
  Uploads,
  Visitors,
} from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { REFUSAL_LIFE_MS, type View } from "../state/view.js";
import type { Duty } from "./duties.js";

const EVERY_MS = 250;
const TIDY_EVERY_MS = 5000;
const PAGE = 16;
const TIDY_PAGE = 500;
/** After a break, agents and clients get this long to renew what has run out meanwhile. */
export const RENEWAL_WAIT_MS = 4000;
/** Giving up an upload fails a put, so that waits until a renewal that was stuck has been repeated. */
const UPLOAD_WAIT_MS = 12_000;

export function enforceDeadlines(context: Context): Duty {
  return async (view, watch) => {
    const { steadyMs } = watch;
    const { suspectAfterMs, deadAfterMs } = context.timing;
    const deadlyMs = performance.now() - watch.since(deadAfterMs);
    if (steadyMs >= suspectAfterMs) await declareDead(context, view, deadlyMs);
    await forgetMaintenance(context, view);
    if (steadyMs < RENEWAL_WAIT_MS) return EVERY_MS;
    const counts = [await expireJobs(context, view)];
    if (steadyMs >= UPLOAD_WAIT_MS) {
      const nowMs = earliestNow(view);
      counts.push(await expire(context, Index.uploads, Uploads, abandonUpload, nowMs));
      // Nobody renews these, so a coordinator's clock alone must not end them.
      const agreedMs = agreedNow(view);
      counts.push(await expire(context, Index.multiparts, Multiparts, abandonMultipart, agreedMs));
    }
    return counts.includes(PAGE) ? 0 : EVERY_MS;
  };
}

async function declareDead(
  { db, views, log }: Context,
  { roster }: View,
  deadlyMs: number,
): Promise<void> {
  for (const { id, record } of roster.members) {
    if (record.dead || roster.nowMs - record.lastSeenMs < deadlyMs) continue;
    const declared = await db.transact(async (tx) => {
      const node = await tx.get(Nodes, id);
      if (!node || node.dead || node.beat !== record.beat) return false;
      tx.put(Nodes, id, { ...node, dead: true });
      return true;
    });
    if (declared) log.warn({ nodeId: id, address: record.report.address }, "node dead");
    views.invalidate();
  }
}

/** A window that has ended must not hold repair back again when a clock steps back. */
async function forgetMaintenance({ db }: Context, view: View): Promise<void> {
  const untilMs = view.settings.maintenanceUntilMs;
  if (untilMs === 0 || untilMs > agreedNow(view)) return;
  await db.transact(async (tx) => {
    const settings = await tx.get(Settings);
    if (settings?.maintenanceUntilMs !== untilMs) return;
    tx.put(Settings, "", { ...settings, maintenanceUntilMs: 0 });
  });
}

async function expireJobs({ db, timing }: Context, view: View): Promise<number> {
  const { roster } = view;
  const nowMs = earliestNow(view);
  // A lease that ends later than any could was written before a clock stepped back.
  const lastMs = latestNow(view) + 2 * timing.jobLeaseMs;
  const ids = await db.due(Index.leases, nowMs, PAGE);
  ids.push(...(await db.dueAfter(Index.leases, lastMs, PAGE - ids.length)));
  const giveUp = (segment: Segment): Segment => {
    const lease = segment.work?.lease;
    if (!lease || (lease.expiresAtMs >= nowMs && lease.expiresAtMs <= lastMs)) return segment;
    const failure = { failedNodes: [], exhausted: false };
    return failJob(segment, `the agent of node ${lease.agentNode} went silent`, failure);
  };
  await db.transact((tx) => reviewSegments(tx, ids, roster, giveUp), { skipIfUnchanged: true });
  return ids.length;
}

async function expire<T extends { expiresAtMs: number }>(
  { db }: Context,
  index: string,
  table: Table<T>,
  abandon: (tx: Transaction, id: string, upload: T) => void,
  nowMs: number,
): Promise<number> {
  const ids = await db.due(index, nowMs, PAGE);
  await db.transact(
    async (tx) => {
      const uploads = await Promise.all(ids.map((id) => tx.peek(table, id)));
      uploads.forEach((upload, i) => {
        if (upload && upload.expiresAtMs < nowMs) abandon(tx, ids[i], upload);
      });
    },
    { skipIfUnchanged: true },
  );
  return ids.length;
}

/** Drops the records of visitors that have gone, and the deletions of nodes that are removed. */
export function tidy({ db }: Context): Duty {
  return async ({ roster, visitors, visits }) => {
    const gone = visits.filter(
      (v) => !visitors.includes(v) && (!v.refusal || roster.nowMs - v.lastSeenMs > REFUSAL_LIFE_MS),
    );
    const doomed = gone.map(({ nodeId }) => ({ table: Visitors as Table<unknown>, id: nodeId }));
    for (const { id: nodeId, record } of roster.members) {
      if (record.duty !== "REMOVED" || doomed.length >= TIDY_PAGE) continue;
      const names = await db.ids(`${Deletions.prefix}${nodeId}/`, { limit: TIDY_PAGE });
      doomed.push(...names.map((name) => ({ table: Deletions, id: `${nodeId}/${name}` })));
    }
    await db.transact(
      async (tx) => {
        await Promise.all(doomed.map(({ table, id }) => tx.peek(table, id)));
        for (const { table, id } of doomed) tx.delete(table, id);
      },
      { skipIfUnchanged: true },
    );
    return doomed.length >= TIDY_PAGE ? 0 : TIDY_EVERY_MS;
  };
}
