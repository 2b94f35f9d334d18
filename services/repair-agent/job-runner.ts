import { childController, OVER } from "../../packages/cancellation/index.js";
import type { Session } from "../../packages/client/index.js";
import { asRegrowError, hasErrorCode, ShortageError } from "../../packages/errors/index.js";
import type { wire } from "../../packages/protocol/index.js";
import { ClusterService } from "../../packages/rpc/index.js";
import type { Logger } from "../../packages/telemetry/index.js";
import { Attempt } from "./attempt.js";
import { rebuild } from "./rebuild.js";
import { recode } from "./recode.js";
import type { Report, Reports } from "./reports.js";
import type { Workload } from "./workload.js";

export interface Workplace {
  readonly session: Session;
  readonly log: Logger;
  readonly stopping: AbortSignal;
  readonly workload: Workload;
  readonly reports: Reports;
}

/** Does a job under its lease, and reports how it went. Never rejects. */
export async function runJob(
  { session, log, stopping, workload, reports }: Workplace,
  job: wire.Job,
  own: { nodeId: string; address: string },
): Promise<void> {
  const { nodes, link } = session.transport;
  const cancel = childController(stopping);
  const attempt = new Attempt(job, nodes, own, cancel.signal);
  const ref = { jobId: job.id, segmentId: attempt.segment.id };
  const renew = (): unknown =>
    link
      .call(ClusterService.RenewJob, ref, { ...attempt.caller, retryMs: job.leaseMs / 4 })
      .catch((error) => {
        if (hasErrorCode(error, "CONFLICT")) cancel.abort(error);
      });
  const renewal = setInterval(renew, job.leaseMs / 4);
  let failure: unknown;
  await workload.run(job.priority, job.weight, async () => {
    try {
      cancel.signal.throwIfAborted();
      await (job.kind === "RECODE" ? recode(attempt) : rebuild(attempt));
    } catch (error) {
      failure = error;
      if (asRegrowError(error).code === "INTERNAL")
        log.error({ requestId: job.id, err: error }, "job failed");
    }
    return !failure;
  });
  clearInterval(renewal);
  const cancelled = cancel.signal.aborted;
  cancel.abort(OVER);

  const report: Report = {
    job: ref,
    kind: job.kind,
    code: attempt.segment.layout?.code,
    stored: attempt.stored,
    seal: attempt.seal,
    traffic: attempt.traffic,
    decoded: attempt.decoded,
    failure: failure ? asRegrowError(failure).message : "",
    failedNodes: cancelled ? [] : [...attempt.failedNodes],
    damagedPlacements: [...attempt.damagedPlacements],
    exhausted: failure instanceof ShortageError && !reachedTooFew(attempt),
  };
  await reports.add(report, workload.idle);
}

/** Some node that the coordinator took to be fine did not answer, so a later try may do better. */
function reachedTooFew({ segment, failedNodes }: Attempt): boolean {
  return segment.chunks.some(({ nodeId, doubtful }) => !doubtful && failedNodes.has(nodeId));
}
