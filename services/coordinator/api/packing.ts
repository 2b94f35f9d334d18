/**
 * Packing in the background. An agent is given some segments of one bucket, puts their live contents
 * as one new pack, and has the extents swapped. A claim only saves effort: any number of jobs may
 * race, since each swap demands that the content is still where the job read it.
 */
import { resolveCode } from "../../../packages/codes/index.js";
import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import { checkId, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import { charge, isLimited, type Traffic } from "../policy/pace.js";
import { type Candidate, canRead, chooseSources, claimed, resting } from "../policy/packs.js";
import { chooseNodes, explainShortage, nodesWithRoom } from "../policy/placement.js";
import type { Segment } from "../policy/records.js";
import type { Member, Roster } from "../policy/roster.js";
import type { Database } from "../state/database.js";
import { foldedExtent } from "../state/folding.js";
import { addPack, membersOf, type NewMember, releaseExtent } from "../state/packs.js";
import {
  Buckets,
  Counter,
  Extents,
  extentId,
  Index,
  Members,
  Objects,
  Pace,
  Packs,
  Segments,
  Uploads,
} from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import type { View } from "../state/view.js";
import { addressesOf } from "./addresses.js";
import { closePack } from "./shared-puts.js";
import { whyNoPacks } from "./upgrade.js";

/** Of those that are due, and of the bucket's loose ones. */
const CANDIDATES = 256;

/** Empty if packing may go ahead. */
export async function whyNoPacking(context: Context, { roster, hold }: View): Promise<string> {
  const [repairs, blocked, lost] = await context.db.counters(
    (["REPAIR", "blocked", "unrecoverable"] as const).map(Counter.work),
  );
  const repairing = repairs > blocked + lost ? `${repairs} repairs go first` : "";
  return whyNoPacks(context, roster) || hold || repairing;
}

/** A new pack replaces older copies, so unlike a put it must have all its chunks. */
export function nodesForPack(
  { code: spec, failureDomain }: wire.BucketRecord,
  roster: Roster,
): { nodes: Member[]; shortage: string } {
  const { n, tolerance } = resolveCode(spec);
  const spread = { failureDomain, tolerance };
  const pool = nodesWithRoom(roster, 0).filter(({ liveness }) => liveness === "up");
  const nodes = chooseNodes(
    n,
    [pool],
    [],
    spread,
    (best) => best[Math.floor(Math.random() * best.length)],
  );
  const why = nodes.length < n && explainShortage(roster, nodes, spread);
  return { nodes, shortage: why ? `a pack under ${spec} needs ${n} nodes: ${why}` : "" };
}

export async function isPackingDue(db: Database): Promise<boolean> {
  return (await db.due(Index.duePacks, Date.now(), 1)).length > 0;
}

export async function grantPacking(
  context: Context,
  agent: Member,
  view: View,
): Promise<wire.PackingJobInput | undefined> {
  const { db } = context;
  const due = await db.due(Index.duePacks, Date.now(), CANDIDATES);
  if (due.length === 0 || (await whyNoPacking(context, view))) return undefined;
  const segments = await db.transact((tx) => claimSources(context, tx, due, agent, view), {
    skipIfUnchanged: true,
  });
  if (segments.length === 0) return undefined;
  const sources = segments.map(async (segment) => {
    const { id, contentId, key, layout, seal, chunks } = segment;
    const whole = [{ contentId, slice: { size: layout.dataBytes } }];
    return {
      segment: { id, layout, seal, chunks: addressesOf(context, view.roster, id, chunks) },
      contents: key ? whole : await membersOf(db, segment),
    };
  });
  return { bucket: segments[0].bucket, sources: await Promise.all(sources) };
}

/** Each of the first bucket's due packs that is looked at is claimed, put off, or laid to rest. */
async function claimSources(
  { db, timing }: Context,
  tx: Transaction,
  due: readonly string[],
  agent: Member,
  { roster, settings }: View,
): Promise<Segment[]> {
  const nowMs = Date.now();
  const first = await tx.peek(Packs, due[0]);
  if (!first) return [];
  const [bucket, loose] = await Promise.all([
    tx.peek(Buckets, first.bucket),
    db.due(Index.loosePacksIn(first.bucketId), nowMs, CANDIDATES),
  ]);
  const found = await readCandidates(tx, [...new Set([...due, ...loose])], first.bucketId, nowMs);
  const targets = bucket?.id === first.bucketId ? nodesForPack(bucket, roster) : undefined;
  const usable = found.filter(({ segment }) => targets?.shortage === "" && canRead(segment));
  for (const { id, pack, segment } of found.filter((each) => !usable.includes(each))) {
    const urgent = pack.urgent && targets !== undefined && canRead(segment);
    tx.put(Packs, id, claimed({ ...pack, urgent }, timing, nowMs));
  }
  const { sources, spared } = chooseSources(usable, nowMs);
  for (const { id, pack } of spared) tx.put(Packs, id, resting(pack));
  if (!targets || sources.length === 0) return [];
  if (isLimited(settings)) {
    const traffic = trafficOf(sources, bucket as wire.BucketRecord, targets.nodes);
    const pace = charge(await tx.get(Pace), { ...traffic, agent }, settings, nowMs);
    if (!pace) return [];
    tx.put(Pace, "", pace);
  }
  for (const { id, pack } of sources) tx.put(Packs, id, claimed(pack, timing, nowMs));
  return sources.map(({ segment }) => segment);
}

async function readCandidates(
  tx: Transaction,
  ids: readonly string[],
  bucketId: string,
  nowMs: number,
): Promise<Candidate[]> {
  const packs = await Promise.all(ids.map((id) => tx.peek(Packs, id)));
  const found = await Promise.all(
    packs.map(async (pack, i) => {
      if (pack?.bucketId !== bucketId || pack.claimedUntilMs > nowMs) return [];
      const segment = await tx.peek(Segments, ids[i]);
      return segment ? [{ id: ids[i], pack, segment }] : [];
    }),
  );
  return found.flat();
}

/** The put chooses its own nodes, for which `targets` stand. The new pack is read back once. */
function trafficOf(
  sources: readonly Candidate[],
  bucket: wire.BucketRecord,
  targets: readonly Member[],
): Omit<Traffic, "agent"> {
  const sent = new Map<string, number>();
  for (const { chunks, layout } of sources.map(({ segment }) => segment)) {
    for (const { nodeId } of chunks) {
      sent.set(nodeId, (sent.get(nodeId) ?? 0) + layout.dataBytes / chunks.length);
    }
  }
  const bytes = sources.reduce((sum, { pack }) => sum + pack.liveBytes, 0);
  const { storedSymbols, dataSymbols } = resolveCode(bucket.code);
  const share = (bytes * (1 + storedSymbols / dataSymbols)) / targets.length;
  return { sent, forwarded: new Map(targets.map(({ id }) => [id, share])) };
}

export async function finishPacking(
  context: Context,
  request: wire.FinishPackingRequest,
): Promise<wire.Empty> {
  const { db, views, timing } = context;
  const { roster } = await views.trusted();
  const contents = request.sources.flatMap(({ segmentId, contents }) =>
    contents.map((content) => ({ ...content, from: checkId("segment", segmentId) })),
  );
  requireArgument(
    new Set(contents.map(({ contentId }) => contentId)).size === contents.length,
    "a content is named twice",
  );
  await db.transact(async (tx) => {
    // A repeat, or an upload that was given up. Either way the agent has no more to do.
    if (!(await tx.get(Uploads, checkId("content", request.contentId)))) return;
    const pack = await closePack(context, tx, request, contents, roster);
    const live = pack.chunks.filter(({ nodeId }) => roster.liveness(nodeId) !== "dead");
    if (live.length < resolveCode(pack.layout.code).n) {
      throw new RegrowError("NOT_ENOUGH_NODES", "the new pack lacks some of its chunks");
    }
    const keys = await foldedKeys(tx, request);
    const moved = await Promise.all(
      contents.map((each) => leaveSource(context, tx, pack, each, keys.get(each.contentId))),
    );
    addPack(tx, timing, pack, moved.flat());
  });
  return {};
}

/** By content id, the keys of the objects that the sources' slices were folded into. */
async function foldedKeys(
  tx: Transaction,
  { sources }: wire.FinishPackingRequest,
): Promise<Map<string, string>> {
  const records = await Promise.all(sources.map(({ segmentId }) => tx.peek(Members, segmentId)));
  const members = records.flatMap((record) => record?.members ?? []).filter(({ key }) => key);
  return new Map(members.map(({ contentId, key }) => [contentId.toString("hex"), key]));
}

/** Takes a content out of its old segment, if it is still there. */
async function leaveSource(
  { timing }: Context,
  tx: Transaction,
  pack: Segment,
  content: wire.PackedContent & { from: string },
  foldedKey = "",
): Promise<NewMember[]> {
  const [contentId, slice] = [checkId("content", content.contentId), content.slice as wire.Slice];
  const [stored, source, segment] = await Promise.all([
    tx.get(Extents, extentId(contentId, slice.size)),
    tx.get(Packs, content.from),
    tx.peek(Segments, content.from),
  ]);
  const key = foldedKey || stored?.key || (segment?.key ?? "");
  const object =
    foldedKey || stored?.foldable ? await tx.get(Objects, `${pack.bucket}/${key}`) : undefined;
  const own = object?.contentId === contentId && object.size === slice.size;
  const extent = (own && foldedExtent(object, key)) || stored;
  const same = !extent?.slice || extent.slice.digest.equals(slice.digest);
  if (extent?.segmentId !== content.from || source?.bucketId !== pack.bucketId || !same) return [];
  await releaseExtent(tx, timing, extent, false);
  if (extent === stored) tx.delete(Extents, extentId(contentId, slice.size));
  return [{ contentId, key, slice, foldable: own && (extent !== stored || stored.foldable) }];
}
