import { childController } from "../../../packages/cancellation/index.js";
import { BodyCutter } from "../../../packages/client/index.js";
import type { Admission } from "../http/admission.js";

/** A stripe's chunks, and the copies of them that become messages, each released once it has left. */
const MAX_SENDING_BYTES = 12 << 20;
const SENDING_FACTOR = 6;
/** A segment that needs no more than this does not wait its turn. */
export const UNGATED_BYTES = 4 << 20;

export function sendingMemory(segmentBytes: number): number {
  return Math.min(SENDING_FACTOR * segmentBytes, MAX_SENDING_BYTES);
}

/**
 * Sending a segment takes more memory than holding it, so uploads take turns at that. A turn starts
 * only when the segment has been read, and so never waits for a client.
 */
export class GatedCutter extends BodyCutter {
  readonly #gate: Admission;
  readonly #closing: AbortController;
  #cutBytes = 0;
  #turn: Promise<void> | undefined;
  #endTurn: (() => void) | undefined;

  constructor(
    body: AsyncIterable<Buffer>,
    segmentBytes: number,
    gate: Admission,
    signal: AbortSignal,
  ) {
    super(body, segmentBytes, signal);
    this.#gate = gate;
    this.#closing = childController(signal);
  }

  override async next(): ReturnType<BodyCutter["next"]> {
    const cut = await super.next();
    await this.#turn;
    this.#cutBytes += cut.data.length;
    const bytes = sendingMemory(cut.data.length);
    if (bytes <= UNGATED_BYTES) return cut;
    const leave = await this.#gate.enter(bytes, this.#closing.signal);
    this.#turn = new Promise<void>((resolve) => {
      this.#endTurn = resolve;
      if (this.#closing.signal.aborted) resolve();
    }).then(leave);
    return cut;
  }

  /** Call it with the put's progress. */
  sent(totalBytes: number): void {
    if (totalBytes >= this.#cutBytes) this.#endTurn?.();
  }

  close(): void {
    this.#closing.abort();
    this.#endTurn?.();
  }
}
