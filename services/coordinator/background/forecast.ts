import type { Context } from "../context.js";
import { Counter, Forecasts } from "../state/tables.js";
import { Backlog } from "../status/forecast.js";
import type { Duty } from "./duties.js";

const EVERY_MS = 1000;

/** The leader stores the forecast, so that every coordinator gives the same figure. */
export function forecastWork({ db }: Context): Duty {
  const backlog = new Backlog();
  return async () => {
    const [repairs, moves, recodes, blocked, unrecoverable] = await db.counters(
      (["REPAIR", "MOVE", "RECODE", "blocked", "unrecoverable"] as const).map(Counter.work),
    );
    const segments = repairs + moves + recodes;
    const forecast = backlog.observe(Date.now(), segments, blocked + unrecoverable);
    await db.transact(
      async (tx) => {
        await tx.peek(Forecasts);
        tx.put(Forecasts, "", forecast);
      },
      { skipIfUnchanged: true },
    );
    return EVERY_MS;
  };
}
