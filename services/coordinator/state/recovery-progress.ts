import type { Logger } from "../../../packages/telemetry/index.js";

const LOG_EVERY_MS = 10_000;

/** What a recovery on this coordinator is doing, for the status and the log. */
export class RecoveryProgress {
  readonly #log: Logger;
  #text = "";
  #loggedAtMs = -Infinity;

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Empty while none runs. */
  get text(): string {
    return this.#text;
  }

  report(text: string): void {
    this.#text = text;
    if (!text || performance.now() - this.#loggedAtMs < LOG_EVERY_MS) return;
    this.#loggedAtMs = performance.now();
    this.#log.info(`recovery: ${text}`);
  }
}
