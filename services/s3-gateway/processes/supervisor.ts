/**
 * A gateway of several processes. The supervisor moves no object bytes: through Node's cluster module
 * it accepts connections and deals them to the workers in turn, each of which is a whole gateway.
 */
import cluster from "node:cluster";
import { childController, pause } from "../../../packages/cancellation/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import type { RunningService, ServiceOptions } from "../../../packages/service/index.js";
import { addCounts, type MetricsSnapshot } from "../../../packages/telemetry/index.js";
import { WorkerProcess } from "./worker-process.js";

const RESTART_AFTER_MS = 1000;

export async function superviseWorkers(
  count: number,
  options: ServiceOptions,
): Promise<RunningService> {
  // Left to the system, a few workers would get most of the connections.
  cluster.schedulingPolicy = cluster.SCHED_RR;
  const supervisor = new Supervisor(options);
  try {
    await supervisor.start(count);
    return supervisor;
  } catch (error) {
    await supervisor.close();
    throw error;
  }
}

class Supervisor implements RunningService {
  details: RunningService["details"] = {};
  failure: Promise<Error> | undefined;
  readonly #log: ServiceOptions["log"];
  readonly #workers = new Set<WorkerProcess>();
  readonly #closing = childController();
  /** What workers that have ended last reported, so that no total falls. */
  #pastCounts = Promise.resolve<MetricsSnapshot>([]);

  constructor({ log, metrics }: ServiceOptions) {
    this.#log = log;
    metrics.include(async () => {
      await Promise.all([...this.#workers].map((worker) => worker.refresh()));
      const living = [...this.#workers].map(({ report }) => report?.metrics ?? []);
      return [await this.#pastCounts, ...living];
    });
    metrics.gauge("gateway_workers", "Worker processes that are ready.", () => this.#readyCount);
  }

  async start(count: number): Promise<void> {
    // One goes first, so that a fault which they would all have is reported once.
    const first = this.#fork();
    this.details = await first.started;
    const rest = Array.from({ length: count - 1 }, () => this.#fork());
    await Promise.all(rest.map(({ started }) => started));
    this.failure = Promise.race([first, ...rest].map((worker) => this.#keepReplacing(worker)));
  }

  isReady(): boolean {
    return this.#readyCount > 0;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all([...this.#workers].map((worker) => worker.stop()));
  }

  get #readyCount(): number {
    return [...this.#workers].filter(({ isReady }) => isReady).length;
  }

  #fork(): WorkerProcess {
    const worker = new WorkerProcess();
    this.#workers.add(worker);
    void worker.ended.then(() => {
      this.#workers.delete(worker);
      this.#pastCounts = this.#pastCounts.then((past) =>
        addCounts(past, worker.report?.metrics ?? []),
      );
    });
    return worker;
  }

  /** Resolves with why it cannot go on: a replacement gets one attempt to start. */
  async #keepReplacing(original: WorkerProcess): Promise<Error> {
    const { signal } = this.#closing;
    try {
      for (let worker = original; ; ) {
        const why = await worker.ended;
        signal.throwIfAborted();
        this.#log.error({ worker: worker.pid }, `a worker ended, and will be replaced: ${why}`);
        await pause(RESTART_AFTER_MS, signal);
        worker = this.#fork();
        // The socket closes with its last worker, and port 0 then means another port.
        if ((await worker.started).address !== this.details.address)
          throw new RegrowError("IO_ERROR", `every worker ended, and lost ${this.details.address}`);
      }
    } catch (error) {
      return error as Error;
    }
  }
}
