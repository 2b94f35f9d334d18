import { Gauge, Histogram } from "prom-client";
import type { wire } from "../../packages/protocol/index.js";
import type { Metrics } from "../../packages/telemetry/index.js";

const JOB_SECONDS = [0.025, 0.1, 0.5, 2.5, 10, 60];

export type JobKind = wire.WorkKind | "PACK";

/** Bytes and outcomes are the coordinator's to count, since only it knows what was committed. */
export class AgentMetrics {
  readonly #running: Gauge;
  readonly #durations: Histogram<"kind">;

  constructor(metrics: Metrics, hasNode: () => boolean) {
    const registers = [metrics.registry];
    metrics.gauge("agent_node_up", "1 if the agent's own storage node answers it.", () =>
      Number(hasNode()),
    );
    this.#running = new Gauge({
      name: "regrow_agent_running_jobs",
      help: "Jobs that the agent is doing now.",
      registers,
    });
    this.#durations = new Histogram({
      name: "regrow_agent_job_duration_seconds",
      help: "Time from a job's lease to its report, whatever its outcome.",
      labelNames: ["kind"],
      buckets: JOB_SECONDS,
      registers,
    });
    for (const kind of ["repair", "move", "recode", "pack"]) this.#durations.zero({ kind });
  }

  track(kind: JobKind, job: Promise<void>): Promise<void> {
    const end = this.#durations.startTimer({ kind: kind.toLowerCase() });
    this.#running.inc();
    return job.finally(() => {
      this.#running.dec();
      end();
    });
  }
}
