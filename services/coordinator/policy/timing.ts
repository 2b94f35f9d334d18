/** Clocks that are further apart than this are reported. */
export const MAX_SKEW_MS = 5000;
/** The longest that failed work waits before its next attempt. */
export const MAX_RETRY_MS = 60_000;

export interface Timing {
  /** A node silent for this long is dead, and its chunks are rebuilt. */
  readonly deadAfterMs: number;
  /** How long a deleted or overwritten object stays readable to reads under way. */
  readonly gcGraceMs: number;
  readonly multipartExpiryMs: number;
  /** How long a small segment waits for others to be merged with. */
  readonly packAfterMs: number;
  /** How long a pack that is mostly alive may keep dead bytes. */
  readonly purgeAfterMs: number;
  readonly heartbeatMs: number;
  readonly suspectAfterMs: number;
  readonly uploadLeaseMs: number;
  readonly jobLeaseMs: number;
  readonly leaderLeaseMs: number;
}

function clamp(value: number, least: number, most: number): number {
  return Math.round(Math.min(most, Math.max(least, value)));
}

export type ChosenTiming = Pick<
  Timing,
  "deadAfterMs" | "gcGraceMs" | "multipartExpiryMs" | "packAfterMs" | "purgeAfterMs"
>;

export function timingOf(chosen: ChosenTiming): Timing {
  const { deadAfterMs, gcGraceMs, multipartExpiryMs, packAfterMs, purgeAfterMs } = chosen;
  const heartbeatMs = clamp(deadAfterMs / 10, 100, 2000);
  return {
    deadAfterMs,
    gcGraceMs,
    multipartExpiryMs,
    packAfterMs,
    purgeAfterMs,
    heartbeatMs,
    suspectAfterMs: Math.min(Math.max(3 * heartbeatMs, 1000), deadAfterMs / 2),
    uploadLeaseMs: Math.max(gcGraceMs, 10_000),
    jobLeaseMs: clamp(deadAfterMs, 5000, 30_000),
    // Short enough that a takeover keeps the journal within five seconds.
    leaderLeaseMs: 3000,
  };
}
