/**
 * One coordinator at a time does the background work. The lease only saves effort: every duty is
 * safe if two do it at once.
 */

import { repeat } from "../../../packages/cancellation/index.js";
import { CODE_GENERATION } from "../../../packages/codes/index.js";
import { asRegrowError } from "../../../packages/errors/index.js";
import { newId } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import { MAX_GAP_MS, Watch } from "../policy/watch.js";
import { Leader } from "../state/tables.js";
import type { View } from "../state/view.js";

const TICK_MS = 250;
const RENEW_EVERY_MS = 1000;

/** Resolves to how long to wait before the next run. */
export type Duty = (view: View, watch: Watch) => Promise<number>;

export class Duties {
  readonly #context: Context;
  readonly #holder = newId("job");
  #leadsUntilMs = 0;
  #checkedAtMs = -Infinity;
  readonly #watch = new Watch();

  constructor(context: Context) {
    this.#context = context;
  }

  /** The store answers. */
  get ready(): boolean {
    return performance.now() - this.#checkedAtMs < MAX_GAP_MS;
  }

  /** `onTick` runs on every coordinator. Resolves once all has stopped. */
  async run(duties: Record<string, Duty>, onTick: () => Promise<void>): Promise<void> {
    const tick = async (): Promise<number> => {
      if (performance.now() - this.#checkedAtMs >= RENEW_EVERY_MS) await this.#check();
      await onTick();
      return TICK_MS;
    };
    await Promise.all([
      this.#loop("tick", tick),
      ...Object.entries(duties).map(([name, duty]) => this.#loop(name, () => this.#perform(duty))),
    ]);
    await this.#resign().catch(() => {});
  }

  #loop(duty: string, step: () => Promise<number>): Promise<void> {
    const { stopping, log } = this.#context;
    let lastMessage = "";
    const run = async (): Promise<number> => {
      const waitMs = await step();
      lastMessage = "";
      return waitMs;
    };
    return repeat(stopping, run, (thrown) => {
      const { code, message } = asRegrowError(thrown);
      if (message !== lastMessage)
        log.warn({ duty, err: code === "INTERNAL" ? thrown : undefined }, message);
      lastMessage = message;
      return RENEW_EVERY_MS;
    });
  }

  async #perform(duty: Duty): Promise<number> {
    if (performance.now() >= this.#leadsUntilMs || !this.ready) return TICK_MS;
    const view = await this.#context.views.current();
    if (view.fence || !view.vouchedFor) return TICK_MS;
    return duty(view, this.#watch);
  }

  async #check(): Promise<void> {
    const { db, views, timing } = this.#context;
    await db.checkSequence();
    const seen = await db.get(Leader);
    if ((await views.fresh()).fence) this.#watch.forget();
    else this.#watch.mark(performance.now(), Date.now());
    this.#checkedAtMs = performance.now();
    if (db.cluster.fence) return;
    const lapsed = views.leaderSilentMs >= timing.leaderLeaseMs;
    this.#leadsUntilMs = await db.transact(
      async (tx) => {
        const leader = await tx.get(Leader);
        const free = !leader || (lapsed && leader.expiresAtMs === seen?.expiresAtMs);
        if (!free && leader.holder !== this.#holder) return 0;
        const expiresAtMs = Date.now() + timing.leaderLeaseMs;
        tx.put(Leader, "", { holder: this.#holder, expiresAtMs, codeGeneration: CODE_GENERATION });
        return performance.now() + timing.leaderLeaseMs;
      },
      { skipIfUnchanged: true },
    );
  }

  async #resign(): Promise<void> {
    if (!this.ready) return;
    await this.#context.db.transact(async (tx) => {
      if ((await tx.get(Leader))?.holder === this.#holder) tx.delete(Leader, "");
    });
  }
}
