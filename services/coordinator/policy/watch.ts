/** A longer gap means that this process or the store was away, and nodes could not be heard. */
export const MAX_GAP_MS = 3000;
const MAX_SPANS = 256;
const MAX_STEP_MS = 1000;

/** The monotonic times at which this coordinator could have heard a node. Only silence in those counts. */
export class Watch {
  readonly #spans: { startMs: number; endMs: number }[] = [];
  #offsetMs: number | undefined;
  #steppedAtMs = -Infinity;

  /** Records that all was in touch at this time, and what the time of day was then. */
  mark(nowMs: number, timeOfDayMs = nowMs): void {
    const offsetMs = timeOfDayMs - nowMs;
    if (Math.abs(offsetMs - (this.#offsetMs ?? offsetMs)) > MAX_STEP_MS) this.#steppedAtMs = nowMs;
    this.#offsetMs = offsetMs;
    const last = this.#spans.at(-1);
    if (last && nowMs - last.endMs < MAX_GAP_MS) last.endMs = nowMs;
    else if (this.#spans.push({ startMs: nowMs, endMs: nowMs }) > MAX_SPANS) this.#spans.shift();
  }

  forget(): void {
    this.#spans.length = 0;
  }

  /** How long it has gone on without a break, or a step of the time of day. */
  get steadyMs(): number {
    const last = this.#spans.at(-1);
    return last ? last.endMs - Math.max(last.startMs, this.#steppedAtMs) : 0;
  }

  /** The latest time since which it has watched for this long in all; -Infinity if it has not yet. */
  since(watchedMs: number): number {
    let leftMs = watchedMs;
    for (const { startMs, endMs } of this.#spans.toReversed()) {
      if (endMs - startMs >= leftMs) return endMs - leftMs;
      leftMs -= endMs - startMs;
    }
    return -Infinity;
  }
}
