/** Tells the coordinator how jobs went, many in one call. */
import { asRegrowError, hasErrorCode } from "../../packages/errors/index.js";
import { MAX_REPORTS, type wire } from "../../packages/protocol/index.js";
import {
  ClusterService,
  type CoordinatorLink,
  type LinkOptions,
} from "../../packages/rpc/index.js";
import type { Logger } from "../../packages/telemetry/index.js";

/** How long a report waits for those of the jobs that are still running. */
const GATHER_MS = 200;
/** An agent that is shutting down waits only this long to hand its jobs back. */
const SHUTDOWN_REPORT_MS = 1000;

export type Report = wire.FinishJobRequestInput & { readonly job: wire.JobRef };

export class Reports {
  readonly #link: CoordinatorLink;
  readonly #log: Logger;
  readonly #stopping: AbortSignal;
  #waiting: { report: Report; done(): void }[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(link: CoordinatorLink, log: Logger, stopping: AbortSignal) {
    this.#link = link;
    this.#log = log;
    this.#stopping = stopping;
  }

  /** With `last`, no other is to be waited for. Never rejects. */
  add(report: Report, last: boolean): Promise<void> {
    return new Promise((done) => {
      if (this.#waiting.push({ report, done }) === MAX_REPORTS || last) void this.#flush();
      else this.#timer ??= setTimeout(() => this.#flush(), GATHER_MS);
    });
  }

  async #flush(): Promise<void> {
    const batch = this.#waiting;
    clearTimeout(this.#timer);
    [this.#waiting, this.#timer] = [[], undefined];
    const reports = batch.map(({ report }) => report);
    const refusals = await this.#send(reports).catch((error) =>
      reports.map(() => asRegrowError(error).message),
    );
    for (const [i, { report, done }] of batch.entries()) {
      const requestId = report.job.jobId;
      if (refusals[i]) this.#log.warn({ requestId }, `the job was not accepted: ${refusals[i]}`);
      else this.#log.debug({ requestId, ...report.traffic }, "job finished");
      done();
    }
  }

  /** For each report, why it was refused, if it was. */
  async #send(reports: Report[]): Promise<string[]> {
    const patience: LinkOptions = this.#stopping.aborted
      ? { retryMs: 0, attemptTimeoutMs: SHUTDOWN_REPORT_MS }
      : { signal: this.#stopping };
    if (reports.length > 1) {
      try {
        const answer = await this.#link.call(ClusterService.FinishJobs, { reports }, patience);
        return answer.accepted.map((accepted) => (accepted ? "" : "its lease has run out"));
      } catch (error) {
        // The coordinator may be of the first release, or one report may be at fault.
        if (hasErrorCode(error, "UNAVAILABLE", "TIMEOUT", "CANCELLED")) throw error;
      }
    }
    const sendAlone = (report: Report): Promise<string> =>
      this.#link
        .call(ClusterService.FinishJob, report, { requestId: report.job.jobId, ...patience })
        .then(
          () => "",
          (error) => asRegrowError(error).message,
        );
    return Promise.all(reports.map(sendAlone));
  }
}
