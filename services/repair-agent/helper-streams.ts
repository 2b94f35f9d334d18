import { childController, OVER } from "../../packages/cancellation/index.js";
import { type Geometry, tableRoot } from "../../packages/chunk/index.js";
import { labelOf, refAt, StragglerDetector } from "../../packages/client/index.js";
import { messageBytes, type RepairPlan, range, type Source } from "../../packages/codes/index.js";
import { hasErrorCode, RegrowError } from "../../packages/errors/index.js";
import { checksumBlocks } from "../../packages/hashes/index.js";
import { planChecksum, type wire } from "../../packages/protocol/index.js";
import { SMALL_BYTES, StorageService } from "../../packages/rpc/index.js";
import type { Attempt } from "./attempt.js";

const STREAM_TIMEOUT_MS = 15 * 60_000;
const CHECKSUM_PIECES = 8;

export interface Helper {
  readonly source: Source;
  readonly chunk: wire.ChunkAddress;
  readonly stream: AsyncGenerator<wire.ChunkPart, void>;
  /** Of each message that it has sent, to show later whether it lied. */
  readonly checksums: Buffer[];
}

/** The messages of a plan's helpers, a stripe at a time. */
export class HelperStreams {
  readonly helpers: readonly Helper[];
  readonly #attempt: Attempt;
  readonly #geometry: Geometry;
  readonly #stragglers = new StragglerDetector<Helper>(() => this.#attempt.allowanceMs);
  readonly #cancel: AbortController;
  #table: Buffer | undefined;

  constructor(attempt: Attempt, geometry: Geometry, plan: RepairPlan, lost: number[]) {
    const { job, segment, nodes, caller } = attempt;
    this.#attempt = attempt;
    this.#geometry = geometry;
    this.#cancel = childController(caller.signal);
    const states = segment.chunks.filter(({ codeState }) => codeState.length > 0);
    const options = { ...caller, signal: this.#cancel.signal, timeoutMs: STREAM_TIMEOUT_MS };
    this.helpers = plan.sources.map((source, i) => {
      const chunk = segment.chunks.find(({ index }) => index === source.chunk) as wire.ChunkAddress;
      const request = {
        ...{
          nodeId: chunk.nodeId,
          chunk: refAt(segment.id, chunk),
          lost,
          helpers: job.helpers,
          states,
        },
        ...{ planChecksum: planChecksum(source), withTable: i === 0 },
      };
      const small = messageBytes(source, geometry.symbolBytes(0)) <= SMALL_BYTES;
      const call = [chunk.address, StorageService.ProjectChunk, request] as const;
      const stream =
        geometry.stripeCount === 1
          ? once(() => nodes.connections.call(...call, { ...options, small, large: true }))
          : nodes.connections.download(...call, options);
      return { source, chunk, stream, checksums: [] };
    });
  }

  async next(stripe: number): Promise<{ messages: Buffer[]; table: Buffer }> {
    const outcomes = await this.#stragglers.step(this.helpers, (helper) =>
      this.#receive(helper, stripe),
    );
    const messages: Buffer[] = [];
    let failure: RegrowError | undefined;
    for (const [i, outcome] of outcomes.entries()) {
      const { chunk } = this.helpers[i];
      if (!outcome.error) {
        messages.push(outcome.value);
        continue;
      }
      const disagrees = hasErrorCode(outcome.error, "CONFLICT");
      if (hasErrorCode(outcome.error, "DAMAGED"))
        this.#attempt.damagedPlacements.add(chunk.placementId);
      else if (!disagrees) this.#attempt.failedNodes.add(chunk.nodeId);
      failure = new RegrowError(
        disagrees ? "CONFLICT" : "UNAVAILABLE",
        `${labelOf(chunk)}: ${outcome.error.message}`,
      );
    }
    if (failure) throw failure;
    return { messages, table: this.#table as Buffer };
  }

  close(): void {
    this.#cancel.abort(OVER);
    for (const { stream } of this.helpers) stream.return().catch(() => {});
  }

  async #receive(helper: Helper, stripe: number): Promise<Buffer> {
    const { segment, hooks } = this.#attempt;
    const part = (await helper.stream.next()).value;
    if (part) hooks.onPart?.(part);
    if (part?.bytes.length !== messageBytes(helper.source, this.#geometry.symbolBytes(stripe))) {
      throw new RegrowError("DAMAGED", "its message has the wrong length");
    }
    if (stripe === 0 && helper === this.helpers[0]) {
      const root = tableRoot(Buffer.from(segment.id, "hex"), this.#geometry, part.table);
      if (!segment.seal?.root.equals(root))
        throw new RegrowError("DAMAGED", "its digest table is wrong");
      this.#table = Buffer.from(part.table);
    }
    helper.checksums.push(checksumsOf(part.bytes));
    return part.bytes;
  }
}

/** A message is cut into pieces only because several are summed faster than one. */
export function checksumsOf(message: Buffer): Buffer {
  const pieces = message.length > SMALL_BYTES ? CHECKSUM_PIECES : 1;
  const starts = range(pieces + 1).map((i) => Math.floor((i * message.length) / pieces));
  return checksumBlocks(message, starts, 0);
}

async function* once<T>(get: () => Promise<T>): AsyncGenerator<T, void> {
  yield await get();
}
