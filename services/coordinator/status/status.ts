import { messageCodec, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import { toleranceOf } from "../journal/keepers.js";
import { describeMisfit, misfitsOf } from "../policy/misfits.js";
import type { Segment } from "../policy/records.js";
import type { Member, Roster } from "../policy/roster.js";
import { domainSignature } from "../policy/survey.js";
import type { Database } from "../state/database.js";
import {
  Buckets,
  Counter,
  Deletions,
  Index,
  Recodes,
  Segments,
  Split,
  Survey,
} from "../state/tables.js";
import { finishedJobs, jobOf } from "./finished-jobs.js";
import { currentForecast } from "./forecast.js";
import type { Hazards } from "./hazards.js";
import { problemsOf } from "./problems.js";
import { publicBuckets } from "./public-buckets.js";
import { few, troublesOf } from "./troubles.js";
import { verdictOf } from "./verdict.js";

const MAX_LISTED = 100;

const statuses = messageCodec<wire.Status>("Status");

export async function getStatus(
  { db, views, secrets, recovery, keyring, runtime }: Context,
  hazards: Hazards,
): Promise<wire.Status> {
  const view = await views.fresh();
  const { roster } = view;
  // In this order, a recode's mark cannot slip between the two reads.
  const marking = (await db.ids(Recodes.prefix, { limit: MAX_LISTED })).length;
  const survey = await db.get(Survey);
  const nodes = await nodeStatuses(db, roster);
  const buckets = await db.all(Buckets);
  const surveying =
    (!survey?.finished || survey.signature !== domainSignature(roster, buckets)) &&
    !(await db.isEmpty(Segments.prefix));
  const kinds = ["REPAIR", "MOVE", "RECODE", "blocked", "unrecoverable", "crowded"] as const;
  const [
    pending,
    pendingMoves,
    recodes,
    blocked,
    unrecoverable,
    crowded,
    movedBytes,
    recodedBytes,
  ] = await db.counters([...kinds.map(Counter.work), Counter.moved, Counter.recoded]);
  const exposed = nodes.some(({ id, chunks }) => chunks > 0 && roster.liveness(id) !== "up");
  const degraded = pending > 0 || exposed;
  const { writeFailure } = db;
  const serving = view.vouchedFor && roster.members.some((m) => m.liveness === "up");
  const unusable = view.fence || writeFailure || unrecoverable > 0 || !serving;
  const troubles = troublesOf(view, {
    ...{ buckets, writeFailure, crowded, pendingRepairs: pending },
    hazards: await hazards.current(),
    pieceTrouble: (await db.get(Split))?.trouble ?? "",
    keyringTrouble: await keyring.trouble(),
    refusedSkewMs: secrets.refusedSkewMs,
    relabelled: surveying && roster.members.some(({ record }) => record.relabels > 0),
  });
  const misfits = buckets.flatMap((bucket) => misfitsOf(bucket, roster)).slice(0, MAX_LISTED);
  const status: wire.StatusInput = {
    health: unusable ? "unavailable" : degraded ? "degraded" : "healthy",
    clusterId: db.cluster.id,
    nowMs: roster.nowMs,
    nodes,
    repair: {
      ...{
        pending,
        pendingMoves: pendingMoves + Number(surveying),
        pendingRecodes: recodes + marking,
        blocked,
        unrecoverable,
        crowded,
      },
      // Nodes are not gone just because their heartbeats cannot be recorded.
      held: writeFailure ? "" : view.hold,
      ...{ movedBytes, recodedBytes, ...(await repairTotals(db)) },
    },
    margins: (await db.scan(Counter.margins, { limit: 1000 }))
      .map(({ id, value }) => ({ margin: Number(id), segments: Number(value.toString()) }))
      .sort((a, b) => a.margin - b.margin),
    unrecoverable: await problemsOf(db, await listed(db, Index.unrecoverable), MAX_LISTED),
    blocked: await problemsOf(db, await listed(db, Index.blocked), MAX_LISTED),
    jobs: (await listed(db, Index.leases)).filter(({ work }) => work?.lease).map(jobOf),
    troubles,
    warnings: [
      ...troubles.map(({ text }) => text),
      ...agentWarnings(roster),
      ...misfits.map(describeMisfit),
    ].slice(0, MAX_LISTED),
    settings: { ...view.settings, metadataTolerance: toleranceOf(view.journal) },
    needsRecovery: view.fence,
    recoveryProgress: recovery.text,
    visitors: view.visitors.filter(({ nodeId }) => view.fence || roster.liveness(nodeId) !== "up"),
    finishedJobs: await finishedJobs(db),
    forecast: await currentForecast(db, roster.nowMs),
    journalLagMs: view.journalLagMs,
    packs: await packStatus(db),
    publicBuckets: await publicBuckets(db),
    runtime: runtime(),
    misfits,
  };
  const facts = statuses.create(status as wire.Status);
  return { ...facts, verdict: verdictOf(facts, roster, writeFailure) };
}

async function nodeStatuses(db: Database, roster: Roster): Promise<wire.NodeStatus[]> {
  const counts = await db.counters(
    roster.members.flatMap(({ id }) => [Counter.node(id, "chunks"), Counter.node(id, "bytes")]),
  );
  const all = await Promise.all(
    roster.members.map(async (member, i) => {
      const { id, duty, lastSeenMs, report, beat } = member.record;
      const [chunks, bytes] = counts.slice(2 * i, 2 * i + 2);
      if (duty === "REMOVED" && chunks === 0) return [];
      return [
        { id, state: await stateOf(db, member, chunks), chunks, bytes, lastSeenMs, report, beat },
      ];
    }),
  );
  return all.flat();
}

async function stateOf(db: Database, member: Member, chunks: number): Promise<string> {
  const { id, record, liveness } = member;
  if (record.duty !== "DRAINING") return liveness;
  if (chunks > 0) return liveness === "dead" ? "dead" : "draining";
  // A disk that takes no writes may take no deletions either.
  const stuck = liveness === "dead" || record.report.troubles.some(({ kind }) => kind === "DISK");
  return stuck || (await db.isEmpty(`${Deletions.prefix}${id}/`)) ? "drained" : "draining";
}

async function repairTotals(
  db: Database,
): Promise<Pick<wire.RepairStatusInput, "total" | "byCode">> {
  const sums = new Map<string, Record<string, number>>([["", {}]]);
  for (const { id, value } of await db.scan(Counter.repairs, { limit: 1000 })) {
    const [family, name] = id.split("/");
    for (const code of ["", family]) {
      const sum = sums.get(code) ?? {};
      sums.set(code, { ...sum, [name]: (sum[name] ?? 0) + Number(value.toString()) });
    }
  }
  const [total, ...byCode] = [...sums].map(([code, sum]) => ({ code, ...sum, traffic: sum }));
  return { total, byCode };
}

async function listed(db: Database, index: string): Promise<Segment[]> {
  const ids = await db.ids(index, { limit: MAX_LISTED });
  const segments = await db.getMany(
    Segments,
    ids.map((id) => id.slice(id.indexOf("/") + 1)),
  );
  // The work may have finished since the index was read.
  return segments.filter((segment): segment is Segment => !!segment?.work);
}

async function packStatus(db: Database): Promise<wire.PackStatus> {
  const [liveBytes, deadBytes, unpackedBytes] = await db.counters(
    (["live", "dead", "unpacked"] as const).map(Counter.packs),
  );
  return { liveBytes, deadBytes, unpackedBytes };
}

function agentWarnings(roster: Roster): readonly string[] {
  return few(
    roster.members
      .filter(({ liveness, record }) => liveness === "up" && record.duty === "ACTIVE")
      .filter(({ record }) => !record.report.agentAlive)
      .map(({ id }) => `node ${id} has no repair agent`),
  );
}
