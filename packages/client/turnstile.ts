import { abortError, RegrowError } from "../errors/index.js";

/** A storage node takes 512 calls at once, so one client alone cannot overload it. */
const MAX_AT_ONCE = 128;
const MAX_WAITING = 10_000;

/** Lets so many transfers run at once, and the others wait in order. */
export class Turnstile {
  readonly #waiting = new Set<() => void>();
  #running = 0;

  async pass<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    if (this.#running < MAX_AT_ONCE) this.#running++;
    else await this.#wait(signal);
    try {
      return await work();
    } finally {
      const [next] = this.#waiting;
      if (next) next();
      else this.#running--;
    }
  }

  #wait(signal: AbortSignal): Promise<void> {
    if (signal.aborted) throw abortError(signal);
    if (this.#waiting.size >= MAX_WAITING) {
      throw new RegrowError(
        "OVERLOADED",
        `this client already has ${MAX_WAITING} transfers waiting`,
      );
    }
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.#waiting.delete(leave);
        signal.removeEventListener("abort", leave);
        if (signal.aborted) reject(abortError(signal));
        else resolve();
      };
      this.#waiting.add(leave);
      signal.addEventListener("abort", leave);
    });
  }
}
