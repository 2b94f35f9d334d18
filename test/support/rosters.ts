/** Nodes and segments for tests of the coordinator's policies. */
import { chooseLayout } from "../../packages/chunk/index.js";
import { range, resolveCode } from "../../packages/codes/index.js";
import { Roster } from "../../services/coordinator/policy/roster.js";
import { timingOf } from "../../services/coordinator/policy/timing.js";
import { newPlacement } from "../../services/coordinator/state/segments.js";
import { Nodes, Segments } from "../../services/coordinator/state/tables.js";

const NOW = 1_000_000;
export const MiB = 1 << 20;
const timing = timingOf({ deadAfterMs: 10_000, gcGraceMs: 0, multipartExpiryMs: 0 });

/** Node i is called `n${i}`, unless it has an `id`. */
export function rosterOf(nodes) {
  const records = nodes.map(
    ({ id, dead, silentMs = 0, freeBytes = 1e12, totalBytes, agentAlive = true, ...location }, i) =>
      Nodes.codec.create({
        id: id ?? `n${i}`,
        dead,
        lastSeenMs: NOW - silentMs,
        report: { location, freeBytes, totalBytes, writable: true, agentAlive },
      }),
  );
  return new Roster(records, NOW, timing);
}

export const plain = (count, changes = {}) => rosterOf(range(count).map((i) => changes[i] ?? {}));
export const dead = (...indexes) => Object.fromEntries(indexes.map((i) => [i, { dead: true }]));

export function segmentOf(spec) {
  const code = resolveCode(spec);
  const chunks = range(code.n).map((index) => newPlacement(index, `n${index}`));
  return Segments.codec.create({ layout: chooseLayout(code, 4 * MiB), seal: {}, chunks });
}
