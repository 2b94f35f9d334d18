import cluster from "node:cluster";
import { RegrowError } from "../../../packages/errors/index.js";
import type { RunningService } from "../../../packages/service/index.js";
import { REPORT_PLEASE, type Report, type WorkerMessage } from "./report.js";

const REPORT_TIMEOUT_MS = 1000;
const POLL_EVERY_MS = 500;
/** Counting polls, not time, keeps a stall of the supervisor from being blamed on a worker. */
const MAX_UNANSWERED_POLLS = 120;

/** The supervisor's hold on one worker, which runs this same command line. */
export class WorkerProcess {
  /** Rejects if it ends before it listens. */
  readonly started: Promise<RunningService["details"]>;
  /** Resolves with why it ended. */
  readonly ended: Promise<string>;
  /** The latest. */
  report: Report | undefined;
  readonly #worker = cluster.fork();
  /** The one question that may be unanswered. */
  #asked: { answered: Promise<void>; resolve(): void } | undefined;
  #listening = false;
  #unansweredPolls = 0;

  constructor() {
    const worker = this.#worker;
    const polling = setInterval(() => this.#poll(), POLL_EVERY_MS);
    this.ended = new Promise<string>((resolve) => {
      // Any other error is of a message to a worker that is ending.
      worker.on("error", (error) => this.pid === undefined && resolve(error.message));
      // Unlike "exit", this follows the worker's last message.
      worker.process.once("close", (code, signal) =>
        resolve(this.#isHung ? "it stopped answering" : (signal ?? `exit code ${code}`)),
      );
    }).finally(() => clearInterval(polling));
    this.started = new Promise((resolve, reject) => {
      worker.on("message", (message: WorkerMessage) => {
        if ("failed" in message)
          reject(new RegrowError(message.failed.code, message.failed.message));
        else if ("ready" in message) this.#receive(message);
        else if ("started" in message) {
          this.#listening = true;
          void this.refresh();
          resolve(message.started);
        }
      });
      void this.ended.then((why) =>
        reject(new RegrowError("IO_ERROR", `a worker process did not start: ${why}`)),
      );
    });
  }

  get pid(): number | undefined {
    return this.#worker.process.pid;
  }

  get isReady(): boolean {
    return this.report?.ready ?? false;
  }

  /** Resolves when `report` is new, or the worker has taken too long. */
  refresh(): Promise<void> {
    if (this.#listening && !this.#asked) {
      let resolve = (): void => {};
      const answered = new Promise<void>((done) => {
        resolve = done;
        setTimeout(done, REPORT_TIMEOUT_MS).unref();
      });
      this.#asked = { answered, resolve };
      this.#worker.send(REPORT_PLEASE, () => {});
    }
    return this.#asked?.answered ?? Promise.resolve();
  }

  /** It drains, as a gateway of one process does. */
  async stop(): Promise<void> {
    this.#worker.process.kill("SIGTERM");
    await this.ended;
  }

  get #isHung(): boolean {
    return this.#unansweredPolls > MAX_UNANSWERED_POLLS;
  }

  #poll(): void {
    this.#unansweredPolls++;
    if (this.#isHung) this.#worker.process.kill("SIGKILL");
    else void this.refresh();
  }

  #receive(report: Report): void {
    this.report = report;
    this.#unansweredPolls = 0;
    this.#asked?.resolve();
    this.#asked = undefined;
  }
}
