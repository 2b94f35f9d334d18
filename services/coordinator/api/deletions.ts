/**
 * Which of a node's deletions it may carry out. Were a chunk to go before a majority of the keepers
 * knew, a recovery could bring back a record of it. No clock has a say in that.
 */
import type { wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import { outboxEnd } from "../journal/outbox.js";
import { holdersOfOtherHistories } from "../policy/other-histories.js";
import type { NodeRecord } from "../policy/records.js";
import { fateOf, takenBack } from "../policy/superseded.js";
import { saveReviewed } from "../state/segments.js";
import { Deletions, Journal, Nodes, Segments } from "../state/tables.js";
import type { View } from "../state/view.js";

export const DELETIONS_PER_BEAT = 1000;
/** While a node carries out one beat's orders, the next one's are already waiting for the keepers. */
const PAGE = 2 * DELETIONS_PER_BEAT;
const SEGMENTS_PER_READ = 250;
const TAKEN_BACK_PER_BATCH = 16;
const TAKEN_BACK_PER_BEAT = 128;

interface Order extends wire.DeletionRecord {
  readonly id: string;
  readonly chunk: wire.ChunkRef;
}

export interface DeletionPlan {
  readonly due: wire.ChunkRef[];
  /** Orders that are to be marked as made before this position. */
  readonly unmarked: readonly string[];
  readonly beforePosition: number;
  /** Where the next heartbeat looks, so that orders which wait cannot hide those which are due. */
  readonly after: string;
}

export async function planDeletions(
  context: Context,
  view: View,
  { id: nodeId, deletionsAfter, report }: NodeRecord,
  confirmed: ReadonlySet<string>,
): Promise<DeletionPlan> {
  const { db } = context;
  const prefix = `${Deletions.prefix}${nodeId}/`;
  const page = await db.scan(prefix, { after: deletionsAfter, limit: PAGE });
  const orders = page
    .map(({ id, value }) => ({ ...Deletions.codec.decode(value), id: `${nodeId}/${id}` }) as Order)
    .filter(({ id }) => !confirmed.has(id));
  if (orders.length === 0) return { due: [], unmarked: [], beforePosition: 0, after: "" };

  // Read after the orders, so the outbox already has the batches that made them.
  const [end, journal] = await Promise.all([outboxEnd(db), db.get(Journal)]);
  const held = Math.max(journal?.heldThrough ?? 0, journal?.keptThrough ?? 0);
  const isHeld = ({ beforePosition }: Order): boolean => (beforePosition || end + 1) <= held + 1;
  const paused = holdersOfOtherHistories(view.cluster, view.roster).length > 0;
  // Full disks may be what holds the journal up, and what a user deleted is no loss.
  const isReady = (order: Order): boolean =>
    !paused && (isHeld(order) || (order.unwanted && report.freeBytes === 0));
  const ready = orders.filter(isReady);
  const candidates = ready.slice(0, DELETIONS_PER_BEAT);
  // Taking a chunk back does not wait for the keepers, who may have been lost with its replacement.
  const waiting = orders.filter((order) => !isReady(order));
  const unmarked = orders.filter((order) => !order.beforePosition && !isHeld(order));
  const superseded = [...candidates, ...waiting].filter((order) => order.superseded);
  const needless = await reviewSuperseded(context, view, nodeId, superseded);

  let after = page.length === PAGE ? page[PAGE - 1].id : "";
  if (ready.length > candidates.length) after = (candidates.at(-1) as Order).id.split("/")[1];
  else if (page.length === PAGE && unmarked.length > 0) after = deletionsAfter;
  return {
    due: candidates.filter((o) => !o.superseded || needless.has(o)).map(({ chunk }) => chunk),
    unmarked: unmarked.map(({ id }) => id),
    beforePosition: end + 1,
    after,
  };
}

/** Takes back the chunks that their segments need again, and returns those that can go. */
async function reviewSuperseded(
  context: Context,
  { roster, ages }: View,
  nodeId: string,
  orders: readonly Order[],
): Promise<Set<Order>> {
  const { db, timing, log } = context;
  const [needless, needed] = [new Set<Order>(), [] as Order[]];
  // A node that has just returned waits until any that failed just before would be suspect.
  const settled = (ages.get(nodeId)?.steadyMs ?? 0) > timing.suspectAfterMs;
  for (let start = 0; start < orders.length; start += SEGMENTS_PER_READ) {
    const some = orders.slice(start, start + SEGMENTS_PER_READ);
    const segments = await db.getMany(
      Segments,
      some.map(({ chunk }) => chunk.segmentId),
    );
    for (const [i, order] of some.entries()) {
      const fate = fateOf(order, segments[i], roster);
      if (fate === "delete" && settled) needless.add(order);
      if (fate === "take back" && roster.liveness(nodeId) === "up") needed.push(order);
    }
  }
  needed.splice(TAKEN_BACK_PER_BEAT);
  while (needed.length > 0) {
    const some = needed.splice(0, TAKEN_BACK_PER_BATCH);
    const chunks = await db.transact(async (tx) => {
      const taken: wire.ChunkRef[] = [];
      for (const { id, chunk } of some) {
        const [order, segment] = await Promise.all([
          tx.get(Deletions, id),
          tx.get(Segments, chunk.segmentId),
        ]);
        if (!order?.placement || !segment || fateOf(order, segment, roster) !== "take back")
          continue;
        tx.delete(Deletions, id);
        await saveReviewed(tx, takenBack(segment, order.placement), roster);
        taken.push(chunk);
      }
      // The node may have carried an order out, and not yet said so.
      const node = (await tx.peek(Nodes, nodeId)) as NodeRecord;
      tx.put(Nodes, nodeId, { ...node, auditRequest: node.auditRequest + 1 });
      return taken;
    });
    log.info({ nodeId, chunks }, "chunks taken back");
  }
  return needless;
}
