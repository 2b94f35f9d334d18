import { RegrowError } from "../errors/index.js";

/** A member may also fall behind by this many times what the steps have needed so far. */
const SLACK_FACTOR = 3;
const STEP_TIMEOUT_MS = 60_000;
/** A lone member has nobody to be compared with. */
const LONE_STEP_TIMEOUT_MS = 15_000;

export type Outcome<T> = { value: T; error?: undefined } | { error: Error };

/**
 * Times out the slow among streams that advance together, a stripe at a time. A member is late by how long it keeps the
 * others waiting after half of them are done, added up over all steps, so one that trickles is
 * found as surely as one that has stopped, and a slow link that all share is nobody's fault.
 */
export class StragglerDetector<Member> {
  readonly #allowanceMs: (member: Member) => number;
  readonly #lateMs = new Map<Member, number>();
  #neededMs = 0;

  constructor(allowanceMs: (member: Member) => number) {
    this.#allowanceMs = allowanceMs;
  }

  /** Never rejects. The caller must cancel the work of a member that has timed out. */
  async step<T>(
    members: readonly Member[],
    work: (member: Member) => Promise<T>,
  ): Promise<Outcome<T>[]> {
    const startedAtMs = performance.now();
    const settlers = new Map<Member, (outcome: Outcome<T>) => void>();
    const timers: NodeJS.Timeout[] = [];
    let halfAtMs: number | undefined;
    let [done, failed] = [0, 0];
    const expire = (member: Member, afterMs: number): void => {
      const error = (): RegrowError => new RegrowError("TIMEOUT", "it is too slow");
      // After a stall of this process, answers already in its sockets go first.
      const giveUp = (): unknown => setImmediate(() => settlers.get(member)?.({ error: error() }));
      timers.push(setTimeout(giveUp, Math.max(0, afterMs)));
    };
    const run = (member: Member): Promise<Outcome<T>> =>
      new Promise((resolve) => {
        const settle = (outcome: Outcome<T>): void => {
          if (!settlers.delete(member)) return;
          resolve(outcome);
          const nowMs = performance.now();
          if (outcome.error) failed++;
          else done++;
          if (halfAtMs !== undefined) {
            this.#lateMs.set(member, (this.#lateMs.get(member) ?? 0) + nowMs - halfAtMs);
          } else if (done > 0 && 2 * done >= members.length - failed) {
            halfAtMs = nowMs;
            this.#neededMs += nowMs - startedAtMs;
            for (const other of settlers.keys()) expire(other, this.#slackMs(other));
          }
        };
        settlers.set(member, settle);
        expire(member, members.length === 1 ? LONE_STEP_TIMEOUT_MS : STEP_TIMEOUT_MS);
        work(member).then(
          (value) => settle({ value }),
          (error) => settle({ error }),
        );
      });
    const outcomes = await Promise.all(members.map(run));
    for (const timer of timers) clearTimeout(timer);
    return outcomes;
  }

  #slackMs(member: Member): number {
    return (
      this.#allowanceMs(member) + SLACK_FACTOR * this.#neededMs - (this.#lateMs.get(member) ?? 0)
    );
  }
}
