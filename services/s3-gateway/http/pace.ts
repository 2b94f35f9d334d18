import { S3Error } from "../errors.js";

/** Counting ticks, not time, keeps a stall of this process from being blamed on a client. */
const TICK_MS = 250;
/** While others wait for the memory that a client's document holds, it has to be quicker. */
const CALM = { bytesPerSecond: 1 << 10, mostMs: Number.POSITIVE_INFINITY };
const CONTENDED = { bytesPerSecond: 64 << 10, mostMs: 5000 };

/** Gives up on a client that has fallen `timeoutMs` behind the least rate. */
export class Pace {
  readonly #isContended: () => boolean;
  readonly #timer: NodeJS.Timeout;
  #behindMs = 0;
  #giveUp: ((error: S3Error) => void) | undefined;

  constructor(timeoutMs: number, isContended: () => boolean) {
    this.#isContended = isContended;
    this.#timer = setInterval(() => {
      if (!this.#giveUp) return;
      this.#behindMs += TICK_MS;
      if (this.#behindMs > Math.min(timeoutMs, this.#rule.mostMs))
        this.cancel(new S3Error("RequestTimeout", "the client sent or read too slowly"));
    }, TICK_MS);
  }

  get behindMs(): number {
    return this.#behindMs;
  }

  get #rule(): typeof CALM {
    return this.#isContended() ? CONTENDED : CALM;
  }

  /** Waits, at the client's expense, until `start` calls back. One wait at a time. */
  wait(start: (done: () => void) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#giveUp = reject;
      start(() => {
        if (this.#giveUp === reject) this.#giveUp = undefined;
        resolve();
      });
    });
  }

  credit(bytes: number): void {
    this.#behindMs = Math.max(0, this.#behindMs - (1000 * bytes) / this.#rule.bytesPerSecond);
  }

  /** Fails the wait under way, if there is one. */
  cancel(error: S3Error): void {
    this.#giveUp?.(error);
    this.#giveUp = undefined;
  }

  stop(): void {
    clearInterval(this.#timer);
  }
}
