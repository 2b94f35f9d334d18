/** When the pending work will end, going by how fast the backlog has lately shrunk. */

import type { wire } from "../../../packages/protocol/index.js";
import type { Database } from "../state/database.js";
import { Forecasts } from "../state/tables.js";

const WINDOW_MS = 120_000;
/** An older forecast, or sample, is from before a change of leader. */
const STALE_MS = 10_000;

export class Backlog {
  #samples: { atMs: number; segments: number }[] = [];
  #peakSegments = 0;

  /** `stuck` of the segments are blocked or unrecoverable, and are not waited for. */
  observe(atMs: number, segments: number, stuck: number): wire.Forecast | undefined {
    if (segments <= stuck || atMs - (this.#samples.at(-1)?.atMs ?? atMs) > STALE_MS) {
      [this.#samples, this.#peakSegments] = [[], 0];
    }
    if (segments <= stuck) return undefined;
    this.#peakSegments = Math.max(this.#peakSegments, segments);
    const recent = this.#samples.filter((sample) => atMs - sample.atMs <= WINDOW_MS);
    this.#samples = [...recent, { atMs, segments }];
    // While a lost node's segments are still being queued, the backlog says nothing of the pace.
    const top = this.#samples.reduce((most, next) => (next.segments > most.segments ? next : most));
    const perMs = atMs > top.atMs ? (top.segments - segments) / (atMs - top.atMs) : 0;
    return {
      atMs,
      segments,
      peakSegments: this.#peakSegments,
      segmentsPerSecond: 1000 * perMs,
      remainingMs: perMs > 0 ? Math.ceil((segments - stuck) / perMs) : 0,
    };
  }
}

export async function currentForecast(
  db: Database,
  nowMs: number,
): Promise<wire.Forecast | undefined> {
  const forecast = await db.get(Forecasts);
  return forecast && nowMs - forecast.atMs < STALE_MS ? forecast : undefined;
}
