/** The jobs that an agent has leased. Some run, and the next ones wait so that no call delays them. */

/** The weight of the jobs that may run at once. The coordinator weighs a job by its segment's size. */
export const ROOM = 32;
/** It leases ahead as much as it has done in this time, so that urgent work waits little longer. */
const AHEAD_MS = 500;
const MAX_AHEAD = 7 * ROOM;

export class Workload {
  readonly #waiting: { priority: number; weight: number; start(): void }[] = [];
  #done: { atMs: number; weight: number }[] = [];
  #running = 0;
  #held = 0;
  #onEnd: () => void = () => {};

  get idle(): boolean {
    return this.#held === 0;
  }

  /** The weight to ask for. It is 0 until half is free: many jobs in a call cost less than few. */
  get wanted(): number {
    this.#done = this.#done.filter(({ atMs }) => performance.now() - atMs < AHEAD_MS);
    const recent = this.#done.reduce((sum, { weight }) => sum + weight, 0);
    const most = ROOM + Math.min(MAX_AHEAD, recent);
    return this.#held > most / 2 ? 0 : most - this.#held;
  }

  /** Resolves when a job ends. It has one caller at a time. */
  nextEnd(): Promise<void> {
    return new Promise((resolve) => (this.#onEnd = resolve));
  }

  /** Runs `work` once there is room, and no job of a lower priority waits. It says if it did well. */
  async run(priority: number, weight: number, work: () => Promise<boolean>): Promise<void> {
    this.#held += weight;
    await new Promise<void>((start) => {
      this.#waiting.push({ priority, weight, start });
      this.#waiting.sort((a, b) => a.priority - b.priority);
      this.#startSome();
    });
    try {
      if (await work()) this.#done.push({ atMs: performance.now(), weight });
    } finally {
      this.#running -= weight;
      this.#held -= weight;
      this.#startSome();
      this.#onEnd();
    }
  }

  #startSome(): void {
    while (this.#running < ROOM && this.#waiting.length > 0) {
      const [{ weight, start }] = this.#waiting.splice(0, 1);
      this.#running += weight;
      start();
    }
  }
}
