/** Repairs and moves: by the plan if the helpers are honest, and by verified decoding if not. */

import {
  cutRanges,
  encodeStripe,
  execute,
  Geometry,
  MismatchError,
} from "../../packages/chunk/index.js";
import { hasErrorCode } from "../../packages/errors/index.js";
import { release } from "../../packages/memory/index.js";
import { planOf, statesOf, type wire } from "../../packages/protocol/index.js";
import type { Attempt } from "./attempt.js";
import { checksumsOf, type Helper, HelperStreams } from "./helper-streams.js";

export async function rebuild(attempt: Attempt): Promise<void> {
  const { job, segment, targets } = attempt;
  const geometry = new Geometry(segment.layout as wire.Layout, statesOf(segment.chunks));
  const lost = job.kind === "MOVE" ? [] : targets.map(({ index }) => index);
  const plan = job.helpers.length > 0 ? planOf(geometry.code, lost, job.helpers) : undefined;
  if (!plan) return rebuildWithCare(attempt, geometry, []);

  const streams = new HelperStreams(attempt, geometry, plan, lost);
  try {
    await attempt.store(
      geometry,
      (index) => plan.states?.[plan.lost.indexOf(index)] ?? attempt.recordedState(index),
      async (stripe) => {
        const { messages, table } = await streams.next(stripe);
        const chunks = execute(plan.program, geometry.symbolBytes(stripe), messages);
        messages.forEach(release);
        return { symbolsOf: (index) => chunks[plan.lost.indexOf(index)], table };
      },
    );
    return;
  } catch (error) {
    // A helper lied, or runs a release that plans otherwise.
    if (!(error instanceof MismatchError) && !hasErrorCode(error, "CONFLICT")) throw error;
  } finally {
    streams.close();
  }
  return rebuildWithCare(attempt, geometry, streams.helpers);
}

/** Once a stripe is known to be right, so is what each helper should have sent for it. */
function rebuildWithCare(
  attempt: Attempt,
  geometry: Geometry,
  suspects: readonly Helper[],
): Promise<void> {
  const { segment, nodes, hooks, caller, targets } = attempt;
  attempt.decoded = true;
  const replaced = ({ index }: wire.ChunkAddress): boolean =>
    targets.some((target) => target.index === index);
  const chunks = segment.chunks.map((chunk) => ({
    ...chunk,
    doubtful: chunk.doubtful || replaced(chunk),
  }));
  const reader = nodes.reader({ ...segment, chunks }, { ...hooks, requestId: caller.requestId });
  return attempt.store(
    geometry,
    (index) => attempt.recordedState(index),
    async (stripe) => {
      const truth = encodeStripe(geometry, stripe, await reader.readStripe(stripe, caller.signal));
      for (const { source, chunk, checksums } of suspects) {
        if (stripe >= checksums.length) continue;
        const read = cutRanges(
          truth[source.chunk],
          geometry.ranges(source.chunk, stripe, source.windows),
        );
        const [message] = source.projection
          ? execute(source.projection, geometry.symbolBytes(stripe), [read])
          : [read];
        if (!checksumsOf(message).equals(checksums[stripe]))
          attempt.damagedPlacements.add(chunk.placementId);
      }
      return { symbolsOf: (index) => truth[index], table: reader.table as Buffer };
    },
  );
}
