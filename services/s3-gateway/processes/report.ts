/** What a worker process tells the supervisor. */
import { asRegrowError, type RegrowError } from "../../../packages/errors/index.js";
import type { RunningService } from "../../../packages/service/index.js";
import type { Metrics, MetricsSnapshot } from "../../../packages/telemetry/index.js";

/** The supervisor's only message. */
export const REPORT_PLEASE = "report";

export interface Report {
  readonly ready: boolean;
  readonly metrics: MetricsSnapshot;
}

/** A worker's first message says how its start went. */
export type WorkerMessage =
  | { readonly started: RunningService["details"] }
  | { readonly failed: Pick<RegrowError, "code" | "message"> }
  | Report;

/** A message that cannot be sent needs no handling: a worker ends when its supervisor does. */
function tell(message: WorkerMessage): void {
  process.send?.(message, undefined, undefined, () => {});
}

/** Reports until the process ends, so also while the service drains. */
export async function reportToSupervisor(
  starting: Promise<RunningService>,
  metrics: Metrics,
): Promise<RunningService> {
  const service = await starting.catch((error) => {
    const { code, message } = asRegrowError(error);
    tell({ failed: { code, message } });
    throw error;
  });
  process.on("message", async () =>
    tell({ ready: service.isReady(), metrics: await metrics.snapshot() }),
  );
  tell({ started: service.details });
  return service;
}
