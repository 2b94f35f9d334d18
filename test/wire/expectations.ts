/** Judges the experiments of metered-cluster.mjs. */
import { expect } from "vitest";

const MARGIN = 0.03;
const MAX_TRIES = 4;

export function perByteLost(figure) {
  return ({ lostBytes }) => figure * lostBytes;
}

/**
 * A count that is off is taken again: a helper may have been starved of CPU and its job redone, or a
 * snapshot may have straddled the count. That cannot rescue a repair that always moves too much.
 * Wrong bytes fail at once.
 */
export async function expectTraffic(experiment, expectedBytes) {
  for (let tries = 1; ; tries++) {
    const repair = await experiment(tries);
    const ratio = repair.wireBytes / expectedBytes(repair);
    expect(repair.wrong).toEqual([]);
    if (Math.abs(ratio - 1) > MARGIN && tries < MAX_TRIES) continue;
    expect(ratio, JSON.stringify(repair)).toBeLessThanOrEqual(1 + MARGIN);
    expect(ratio, JSON.stringify(repair)).toBeGreaterThanOrEqual(1 - MARGIN);
    return repair;
  }
}
