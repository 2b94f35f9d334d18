/** The end of a job. Only the holder of the current lease can commit, so a late one is refused. */
import { Geometry } from "../../../packages/chunk/index.js";
import { resolveCode } from "../../../packages/codes/index.js";
import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import {
  checkId,
  isId,
  MAX_REPORTS,
  statesOf,
  type wire,
} from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import type { Roster } from "../policy/roster.js";
import { MAX_RETRY_MS } from "../policy/timing.js";
import { saveReviewed, saveSegment } from "../state/segments.js";
import { Counter, Segments } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import { sampleFinishedJob } from "../status/finished-jobs.js";
import { checkSeal } from "./committing.js";
import { complain } from "./complaints.js";
import { markDamaged } from "./damage.js";

const FIRST_RETRY_MS = 250;
const MAX_AVOIDED_NODES = 8;

interface Outcome {
  readonly accepted: boolean;
  /** The segment as it was under the lease, if the job has stored something. */
  readonly done?: Segment;
}

function checkJobRef(job: wire.JobRef | null): wire.JobRef {
  requireArgument(job, "the request names no job");
  return { jobId: checkId("job", job.jobId), segmentId: checkId("segment", job.segmentId) };
}

function leaseLost(): RegrowError {
  return new RegrowError("CONFLICT", "the job's lease has run out, or its segment is gone");
}

export async function renewJob({ db, timing }: Context, request: wire.JobRef): Promise<wire.Empty> {
  const { jobId, segmentId } = checkJobRef(request);
  await db.transact(async (tx) => {
    const segment = await tx.get(Segments, segmentId);
    if (segment?.work?.lease?.jobId !== jobId) throw leaseLost();
    const lease = { ...segment.work.lease, expiresAtMs: Date.now() + timing.jobLeaseMs };
    saveSegment(tx, segmentId, { ...segment, work: { ...segment.work, lease } });
  });
  return {};
}

export async function finishJob(
  context: Context,
  report: wire.FinishJobRequest,
): Promise<wire.Empty> {
  const { accepted } = await finishJobs(context, { reports: [report] });
  if (!accepted[0]) throw leaseLost();
  return {};
}

export async function finishJobs(
  context: Context,
  { reports }: wire.FinishJobsRequest,
): Promise<wire.FinishJobsResponse> {
  const { db, views, log } = context;
  requireArgument(reports.length <= MAX_REPORTS, `report at most ${MAX_REPORTS} jobs at once`);
  const refs = reports.map(({ job }) => checkJobRef(job));
  const view = await views.trusted();
  await complain(context, view, [...new Set(reports.flatMap(({ failedNodes }) => failedNodes))]);
  const outcomes = await db.transact(async (tx) => {
    await Promise.all(refs.map(({ segmentId }) => tx.get(Segments, segmentId)));
    const all: Outcome[] = [];
    for (const [i, report] of reports.entries()) {
      all.push(await finish(tx, refs[i], report, view.roster));
    }
    return all;
  });
  for (const [i, report] of reports.entries()) {
    const [{ done }, { jobId, segmentId }] = [outcomes[i], refs[i]];
    if (done) sampleFinishedJob(context, done, report);
    if (report.failure)
      log.warn({ requestId: jobId, segment: segmentId, reason: report.failure }, "job failed");
  }
  return { accepted: outcomes.map(({ accepted }) => accepted) };
}

async function finish(
  tx: Transaction,
  { jobId, segmentId }: wire.JobRef,
  report: wire.FinishJobRequest,
  roster: Roster,
): Promise<Outcome> {
  const found = tx.staged(Segments, segmentId);
  if (found?.lastJobId === jobId) return { accepted: true };
  if (found?.work?.lease?.jobId !== jobId) {
    if (report.kind === "REPAIR") tally(tx, report.code, { failures: 1, ...report.traffic });
    return { accepted: false };
  }
  const segment = { ...markDamaged(found, report.damagedPlacements), lastJobId: jobId };
  const stored = storedPlacements(segment, report, roster);
  count(tx, segment, stored, report);
  const next =
    stored.length > 0
      ? succeed(segment, stored, report)
      : failJob(segment, report.failure || "its newcomer is no longer fit", report);
  await saveReviewed(tx, next, roster);
  return { accepted: true, done: stored.length > 0 ? segment : undefined };
}

/** An old copy is never traded for one on a dead node, nor for part of a recode. */
function storedPlacements(
  { reserved, work }: Segment,
  request: wire.FinishJobRequest,
  roster: Roster,
): wire.Placement[] {
  const stored = reserved.flatMap((placement) => {
    const result = request.stored.find(({ placementId }) => placementId === placement.id);
    const fit = result && roster.liveness(placement.nodeId) !== "dead";
    return fit ? [{ ...placement, codeState: result.codeState, digest: result.digest }] : [];
  });
  return work?.lease?.layout && stored.length < reserved.length ? [] : stored;
}

function succeed(
  segment: Segment,
  stored: wire.Placement[],
  request: wire.FinishJobRequest,
): Segment {
  const done = { ...segment, reserved: [], work: null, moveFromNode: "", moveToNode: "" };
  const layout = segment.work?.lease?.layout;
  if (layout) return { ...done, layout, seal: checkSeal(request.seal, layout), chunks: stored };
  const kept = segment.chunks.filter(({ index }) => !stored.some((other) => other.index === index));
  const chunks = [...kept, ...stored].sort((a, b) => a.index - b.index);
  // Throws on a state that the code cannot read.
  resolveCode(segment.layout.code, statesOf(chunks));
  return { ...done, chunks };
}

/** Gives up the job's placements, and queues the work again after a pause that grows. */
export function failJob(
  segment: Segment,
  reason: string,
  { failedNodes, exhausted }: Pick<wire.FinishJobRequest, "failedNodes" | "exhausted">,
): Segment {
  const earlier = segment.work as wire.Work;
  const attempts = earlier.attempts + 1;
  const pauseMs = exhausted
    ? MAX_RETRY_MS
    : Math.min(MAX_RETRY_MS, FIRST_RETRY_MS * 2 ** (attempts - 2));
  // An agent may blame others for its own fault, so from the second failure on it is avoided too.
  const agent = attempts > 1 ? earlier.lease?.agentNode : undefined;
  const blamed = failedNodes.toSpliced(1, 0, agent ?? "");
  const work: wire.Work = {
    ...earlier,
    state: "QUEUED",
    lease: null,
    attempts,
    exhausted,
    reason: reason.slice(0, 1000),
    notBeforeMs: attempts === 1 && !exhausted ? 0 : Date.now() + pauseMs,
    avoidNodes: [...new Set([...blamed, ...earlier.avoidNodes])]
      .filter((id) => isId("node", id))
      .slice(0, MAX_AVOIDED_NODES),
  };
  return { ...segment, reserved: [], moveFromNode: "", moveToNode: "", work };
}

function count(
  tx: Transaction,
  { layout, work }: Segment,
  stored: readonly wire.Placement[],
  request: wire.FinishJobRequest,
): void {
  const geometry = new Geometry(work?.lease?.layout ?? layout);
  const rebuiltBytes = stored.reduce((sum, { index }) => sum + geometry.chunkBytes(index), 0);
  if (work?.kind === "MOVE") tx.count(Counter.moved, rebuiltBytes);
  else if (work?.kind === "RECODE")
    tx.count(Counter.recoded, stored.length > 0 ? layout.dataBytes : 0);
  else if (stored.length === 0) tally(tx, layout.code, { failures: 1, ...request.traffic });
  else {
    tally(tx, layout.code, {
      ...request.traffic,
      completed: stored.length,
      fallbacks: Number(work?.lease?.fallback || request.decoded),
      rebuiltBytes,
      reedSolomonBytes: layout.dataBytes,
      crossRackBytes: work?.lease?.crossRackBytes ?? 0,
      crossZoneBytes: work?.lease?.crossZoneBytes ?? 0,
    });
  }
}

function tally(tx: Transaction, spec: string, amounts: Record<string, number>): void {
  const [family] = resolveCode(spec).spec.split(":");
  for (const [name, amount] of Object.entries(amounts)) {
    tx.count(`${Counter.repairs}${family}/${name}`, amount);
  }
}
