import fastq from "fastq";
import { abortError, RegrowError } from "../errors/index.js";

/** A storage node takes 512 calls at once, so one client alone cannot overload it. */
const MAX_AT_ONCE = 128;
const MAX_WAITING = 10_000;

/** A transfer that is cancelled while it waits loses `start`, and with that its hold on its data. */
interface Waiter {
  start?: () => Promise<void>;
}

/** Lets so many transfers run at once, and the others wait in order. */
export class TransferQueue {
  readonly #queue: fastq.queueAsPromised<Waiter>;
  readonly #maxWaiting: number;

  constructor(atOnce = MAX_AT_ONCE, maxWaiting = MAX_WAITING) {
    this.#maxWaiting = maxWaiting;
    this.#queue = fastq.promise(async (waiter: Waiter) => waiter.start?.(), atOnce);
  }

  async run<T>(signal: AbortSignal, transfer: () => Promise<T>): Promise<T> {
    if (signal.aborted) throw abortError(signal);
    if (this.#queue.length() >= this.#maxWaiting) {
      const text = `this client already has ${this.#maxWaiting} transfers waiting`;
      throw new RegrowError("OVERLOADED", text);
    }
    return new Promise((resolve, reject) => {
      const waiter: Waiter = {
        start() {
          signal.removeEventListener("abort", cancel);
          return transfer().then(resolve);
        },
      };
      const cancel = (): void => {
        waiter.start = undefined;
        reject(abortError(signal));
      };
      signal.addEventListener("abort", cancel, { once: true });
      this.#queue.push(waiter).catch(reject);
    });
  }
}
