/**
 * How long ago each of some records last changed, on this process's monotonic clock. The time of day
 * in a record is another clock's, or was written before this one stepped, so it only refines that.
 */

/** A record's time may be this far from when it was seen to change, and still be believed. */
const LEEWAY_MS = 2000;

export interface Sighting {
  readonly id: string;
  /** Differs each time that the record is written; 0 if it has been reset. */
  readonly stamp: number;
  /** By the clock of whoever wrote it. */
  readonly writtenAtMs: number;
  /** A change of this breaks a steady run. */
  readonly instance?: string;
}

export interface Age {
  readonly silentMs: number;
  /** How long it has gone on changing without a break. */
  readonly steadyMs: number;
  /** It has changed since this process first looked. */
  readonly changed: boolean;
  /** How far ahead of this process's clock its writer's is; 0 if that is too little to tell. */
  readonly skewMs: number;
}

interface Entry extends Pick<Age, "changed" | "skewMs"> {
  readonly sighting: Sighting;
  readonly changedAtMs: number;
  readonly steadySinceMs: number;
}

export class Sightings {
  readonly #breakMs: number;
  #entries = new Map<string, Entry>();
  #look: { beganAtMs: number; endedAtMs: number } | undefined;

  /** A silence of `breakMs` breaks a steady run. */
  constructor(breakMs: number) {
    this.#breakMs = breakMs;
  }

  /** The records were read between two monotonic times, and the time of day is now `nowMs`. */
  observe(all: readonly Sighting[], beganAtMs: number, endedAtMs: number, nowMs: number): void {
    const last = this.#look;
    if (last && beganAtMs < last.beganAtMs) return;
    const entryOf = (sighting: Sighting): Entry => {
      const known = this.#entries.get(sighting.id);
      if (known?.sighting.stamp === sighting.stamp) return known;
      const claimedMs = nowMs - sighting.writtenAtMs;
      if (!last || sighting.stamp === 0) {
        const changedAtMs = endedAtMs - Math.max(0, claimedMs);
        const changed = known?.changed ?? false;
        return { sighting, changed, changedAtMs, steadySinceMs: endedAtMs, skewMs: 0 };
      }
      const mostMs = endedAtMs - last.beganAtMs;
      const changedAtMs = endedAtMs - (claimedMs > mostMs ? 0 : Math.max(0, claimedMs));
      const steady =
        known &&
        known.sighting.instance === sighting.instance &&
        last.endedAtMs - known.changedAtMs <= this.#breakMs &&
        mostMs <= this.#breakMs + LEEWAY_MS;
      const skewed = claimedMs < -LEEWAY_MS || claimedMs > mostMs + LEEWAY_MS;
      return {
        sighting,
        changed: true,
        changedAtMs,
        steadySinceMs: steady ? known.steadySinceMs : changedAtMs,
        skewMs: skewed ? -claimedMs : 0,
      };
    };
    this.#entries = new Map(all.map((sighting) => [sighting.id, entryOf(sighting)]));
    this.#look = { beganAtMs, endedAtMs };
  }

  /** As of the latest look. One that it did not show is taken to be new. */
  age(id: string): Age {
    const entry = this.#entries.get(id);
    if (!entry || !this.#look) return { silentMs: 0, steadyMs: 0, changed: false, skewMs: 0 };
    const { changed, changedAtMs, steadySinceMs, skewMs } = entry;
    const silentMs = Math.round(this.#look.endedAtMs - changedAtMs);
    const steadyMs = silentMs > this.#breakMs ? 0 : Math.max(0, changedAtMs - steadySinceMs);
    return { silentMs, steadyMs, changed, skewMs };
  }
}
