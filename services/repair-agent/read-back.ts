import type { Nodes, ReadHooks } from "../../packages/client/index.js";
import { resolveCode } from "../../packages/codes/index.js";
import { RegrowError } from "../../packages/errors/index.js";
import type { wire } from "../../packages/protocol/index.js";

/** Throws unless a segment that has just been written reads as `data`. */
export async function readBack(
  nodes: Nodes,
  segment: wire.LocatedSegment,
  data: Buffer,
  hooks: Omit<ReadHooks, "onDamage">,
): Promise<void> {
  // Without the first chunks, the read proves the parity and the decoder too.
  const { tolerance } = resolveCode((segment.layout as wire.Layout).code);
  const chunks = segment.chunks.filter(({ index }) => index >= tolerance);
  const reader = nodes.reader({ ...segment, chunks }, { ...hooks, onDamage: () => {} });
  const { stripeCount, stripeBytes } = reader.geometry;
  try {
    for (let stripe = 0; stripe < stripeCount; stripe++) {
      const expected = data.subarray(stripe * stripeBytes, (stripe + 1) * stripeBytes);
      const read = await reader.readStripe(stripe, hooks.signal);
      if (!read.equals(expected)) throw new Error("it differs");
    }
  } catch (cause) {
    const text = `cannot read the new copy back: ${(cause as Error).message}`;
    throw new RegrowError("UNAVAILABLE", text, { cause });
  }
}
