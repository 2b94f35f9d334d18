export interface GroupLimits {
  /** How many groups run at once. */
  readonly width: number;
  /** A group is closed once the weights of its calls come to this. */
  readonly weight: number;
}

interface Call<Request, Answer> {
  readonly request: Request;
  readonly weight: number;
  readonly startedAtMs: number;
  resolve(answer: Answer): void;
  reject(error: unknown): void;
}

/** Answers each request in order. An error in place of an answer fails that request alone. */
export type Serve<Request, Answer> = (
  requests: Request[],
  startedAtMs: number,
) => Promise<(Answer | Error)[]>;

/**
 * Serves the calls that are waiting together, so that they share round trips and an fsync. A call
 * never joins a group that has begun. GuardedStore bounds how many wait.
 */
export class CallGroups<Request, Answer> {
  readonly #limits: GroupLimits;
  readonly #serve: Serve<Request, Answer>;
  readonly #waiting: Call<Request, Answer>[] = [];
  #running = 0;

  constructor(limits: GroupLimits, serve: Serve<Request, Answer>) {
    this.#limits = limits;
    this.#serve = serve;
  }

  call(request: Request, weight = 1): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ request, weight, startedAtMs: performance.now(), resolve, reject });
      if (this.#running < this.#limits.width) void this.#run();
    });
  }

  async #run(): Promise<void> {
    this.#running++;
    for (;;) {
      // Callers that were just answered get the time to call again.
      await new Promise(setImmediate);
      const calls = this.#take();
      if (calls.length === 0) break;
      const requests = calls.map(({ request }) => request);
      const answers = await this.#serve(requests, calls[calls.length - 1].startedAtMs).catch(
        (error: Error) => calls.map(() => error),
      );
      for (const [i, answer] of answers.entries()) {
        if (answer instanceof Error) calls[i].reject(answer);
        else calls[i].resolve(answer);
      }
    }
    this.#running--;
  }

  #take(): Call<Request, Answer>[] {
    let [count, weight] = [0, 0];
    while (count < this.#waiting.length && weight < this.#limits.weight) {
      weight += this.#waiting[count++].weight;
    }
    return this.#waiting.splice(0, count);
  }
}
