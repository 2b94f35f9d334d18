/** Stores a segment again under another code, and reads that back before it is offered. */
import type { SegmentReader } from "../../packages/chunk/index.js";
import { writeSegment } from "../../packages/client/index.js";
import { resolveCode } from "../../packages/codes/index.js";
import { RegrowError } from "../../packages/errors/index.js";
import type { wire } from "../../packages/protocol/index.js";
import { ALLOWANCE_MS, type Attempt } from "./attempt.js";

export async function recode(attempt: Attempt): Promise<void> {
  const { job, segment, nodes, hooks, caller, targets } = attempt;
  const layout = job.newLayout as wire.Layout;
  const data = Buffer.allocUnsafeSlow(layout.dataBytes);
  const old = nodes.reader(segment, { ...hooks, requestId: caller.requestId });
  for await (const { start, bytes } of stripesOf(old, caller.signal)) bytes.copy(data, start);

  const options = { ...caller, allowanceMs: ALLOWANCE_MS };
  const { writers, seal } = await writeSegment(
    nodes,
    { id: segment.id, layout, data },
    targets,
    options,
  );
  attempt.requireStored(writers, targets.length);

  // Without the first chunks, the read proves the parity and the decoder too.
  const chunks = targets.slice(resolveCode(layout.code).tolerance);
  const fresh = nodes.reader(
    { ...segment, layout, seal: seal as wire.Seal, chunks },
    { ...hooks, requestId: caller.requestId, onDamage: () => {} },
  );
  try {
    for await (const { start, bytes } of stripesOf(fresh, caller.signal)) {
      if (!bytes.equals(data.subarray(start, start + bytes.length))) throw new Error("it differs");
    }
  } catch (cause) {
    throw new RegrowError(
      "UNAVAILABLE",
      `cannot read the new copy back: ${(cause as Error).message}`,
      { cause },
    );
  }
  attempt.seal = seal;
  attempt.stored = targets.map(({ placementId }) => ({
    placementId,
    codeState: Buffer.alloc(0),
    digest: Buffer.alloc(0),
  }));
}

async function* stripesOf(
  reader: SegmentReader,
  signal: AbortSignal,
): AsyncGenerator<{ start: number; bytes: Buffer }> {
  const { stripeCount, stripeBytes } = reader.geometry;
  for (let stripe = 0; stripe < stripeCount; stripe++) {
    yield { start: stripe * stripeBytes, bytes: await reader.readStripe(stripe, signal) };
  }
}
