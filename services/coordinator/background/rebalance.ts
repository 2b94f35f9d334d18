/** Moves chunks from fuller nodes to emptier ones, in rounds, whenever nothing more urgent waits. */
import type { Context } from "../context.js";
import { nodesOfGroup } from "../policy/groups.js";
import { canRebuild } from "../policy/placement.js";
import type { Segment } from "../policy/records.js";
import { Review } from "../policy/review.js";
import type { Member, Roster } from "../policy/roster.js";
import { sampleSegmentsOn } from "../state/node-segments.js";
import { reviewSegments } from "../state/segments.js";
import { Counter, Segments, Settings } from "../state/tables.js";
import type { Duty } from "./duties.js";

const EVERY_MS = 1000;
const MOVES_PER_ROUND = 256;
const SEGMENTS_PER_SOURCE = 256;
const MOVES_PER_BATCH = 16;
/** Two nodes are level if they differ by less than this part of a node's share. */
const LEVEL_WITHIN = 0.05;
const AUTOMATIC_EVERY_MS = 10 * 60_000;

/** By node: the bytes that it holds beyond its share, which follows the size of its disk. */
type Surplus = Map<Member, { bytes: number; share: number }>;

type Scope = "its group" | "the cluster";

/** It starts by itself for a node that lacks half its share, and at least `automaticBytes`. */
export function rebalance(context: Context, automaticBytes: number): Duty {
  const { db } = context;
  let automaticAtMs = 0;
  return async ({ roster, settings, hold }) => {
    if (!settings.rebalancing && performance.now() < automaticAtMs) return EVERY_MS;
    const [repairs, moves, stuck, lost] = await db.counters(
      (["REPAIR", "MOVE", "blocked", "unrecoverable"] as const).map(Counter.work),
    );
    if (hold || repairs + moves > stuck + lost) return EVERY_MS;
    const surplus = await measure(context, roster);
    if (settings.rebalancing) {
      // A move that takes a chunk out of its group makes a new set of nodes, so those come last.
      for (const within of ["its group", "the cluster"] as const) {
        if ((await planRound(context, roster, surplus, within)) > 0) return EVERY_MS / 4;
      }
      automaticAtMs = performance.now() + AUTOMATIC_EVERY_MS;
      await setRebalancing(context, false);
    } else if (
      [...surplus.values()].some(({ bytes, share }) => -bytes > Math.max(share / 2, automaticBytes))
    ) {
      await setRebalancing(context, true);
    } else return 10 * EVERY_MS;
    return EVERY_MS;
  };
}

async function setRebalancing({ db, views, log }: Context, rebalancing: boolean): Promise<void> {
  await db.transact(async (tx) => {
    tx.put(Settings, "", {
      ...((await tx.get(Settings)) ?? Settings.codec.create({})),
      rebalancing,
    });
  });
  log.info(rebalancing ? "rebalancing started" : "rebalancing finished");
  views.invalidate();
}

async function measure({ db }: Context, roster: Roster): Promise<Surplus> {
  const nodes = roster.members.filter((m) => m.liveness === "up" && m.record.duty === "ACTIVE");
  const held = await db.counters(nodes.map(({ id }) => Counter.node(id, "bytes")));
  const total = held.reduce((sum, bytes) => sum + bytes, 0);
  const capacity = nodes.reduce((sum, { record }) => sum + record.report.totalBytes, 0);
  return new Map(
    nodes.map((node, i) => {
      const share = (total * node.record.report.totalBytes) / Math.max(1, capacity);
      return [node, { bytes: held[i] - share, share }];
    }),
  );
}

async function planRound(
  { db }: Context,
  roster: Roster,
  surplus: Surplus,
  within: Scope,
): Promise<number> {
  const moves = new Map<string, Pick<Segment, "moveFromNode" | "moveToNode">>();
  const sources = [...surplus]
    .filter(([, { bytes }]) => bytes > 0)
    .sort((a, b) => b[1].bytes - a[1].bytes);
  for (const [source] of sources) {
    if (moves.size >= MOVES_PER_ROUND) break;
    // From random places, so that chunks that cannot move do not hide the others for good.
    const ids = await sampleSegmentsOn(db, source.id, SEGMENTS_PER_SOURCE);
    for (const segment of await db.getMany(Segments, ids)) {
      if (!segment || segment.work || moves.has(segment.id) || moves.size >= MOVES_PER_ROUND)
        continue;
      const target = takeMove(new Review(segment, roster), source, surplus, within);
      if (target) moves.set(segment.id, { moveFromNode: source.id, moveToNode: target.id });
    }
  }
  const mark = (segment: Segment): Segment => ({ ...segment, ...moves.get(segment.id) });
  let queued = 0;
  for (const ids = [...moves.keys()]; ids.length > 0; ) {
    const some = ids.splice(0, MOVES_PER_BATCH);
    const saved = await db.transact((tx) => reviewSegments(tx, some, roster, mark));
    queued += saved.filter(({ work }) => work).length;
  }
  return queued;
}

/** A node that the chunk may go to, if that evens things out; `surplus` then shows it. */
function takeMove(
  review: Review,
  source: Member,
  surplus: Surplus,
  within: Scope,
): Member | undefined {
  const placement = review.sound.find(({ nodeId }) => nodeId === source.id);
  const from = surplus.get(source);
  if (!placement || !from || from.bytes <= 0) return undefined;
  const bytes = review.geometry.chunkBytes(placement.index);
  const excess = (node: Member): number => surplus.get(node)?.bytes ?? Infinity;
  const { roster, code, segment } = review;
  const nodes = within === "its group" ? nodesOfGroup(roster, code, segment) : roster.members;
  const targets = nodes
    .filter((node) => canRebuild(node, bytes) && (within === "the cluster" || excess(node) < 0))
    .filter((node) => from.bytes - excess(node) > Math.max(1.5 * bytes, LEVEL_WITHIN * from.share))
    .filter((node) => review.gain(placement, node) >= 0);
  const short = targets.filter((node) => excess(node) < 0);
  const target = targets.length > 0 ? review.prefer(short.length > 0 ? short : targets) : undefined;
  const to = target && surplus.get(target);
  if (!to) return undefined;
  from.bytes -= bytes;
  to.bytes += bytes;
  return target;
}
