/** Stores a segment again under another code, and reads that back before it is offered. */
import { writeSegment } from "../../packages/client/index.js";
import type { wire } from "../../packages/protocol/index.js";
import type { Attempt } from "./attempt.js";
import { readBack } from "./read-back.js";

export async function recode(attempt: Attempt): Promise<void> {
  const { job, segment, nodes, hooks, caller, targets } = attempt;
  const layout = job.newLayout as wire.Layout;
  const data = Buffer.allocUnsafeSlow(layout.dataBytes);
  const old = nodes.reader(segment, { ...hooks, requestId: caller.requestId });
  const { stripeCount, stripeBytes } = old.geometry;
  for (let stripe = 0; stripe < stripeCount; stripe++) {
    (await old.readStripe(stripe, caller.signal)).copy(data, stripe * stripeBytes);
  }

  const options = { ...caller, allowanceMs: attempt.allowanceMs };
  const { writers, seal } = await writeSegment(
    nodes,
    { id: segment.id, layout, data },
    targets,
    options,
  );
  attempt.requireStored(writers, targets.length);

  const fresh = { ...segment, layout, seal: seal as wire.Seal, chunks: [...targets] };
  await readBack(nodes, fresh, data, { ...hooks, ...caller });
  attempt.seal = seal;
  attempt.stored = targets.map(({ placementId }) => ({
    placementId,
    codeState: Buffer.alloc(0),
    digest: Buffer.alloc(0),
  }));
}
