/** Serves a packed object to a client of the first release, by reading it as a client would. */
import { cutRanges, encodeStripe, standInFor } from "../../packages/chunk/index.js";
import { ObjectReader, type Session, TransferQueue } from "../../packages/client/index.js";
import { requireArgument } from "../../packages/errors/index.js";
import { partChecksum, type wire } from "../../packages/protocol/index.js";
import { ObjectsService } from "../../packages/rpc/index.js";

/** Each may have to decode a whole stripe. */
const READS_AT_ONCE = 16;
/** Each holds one of the node's calls, and those that run need more. */
const MAX_WAITING = 128;

export class StandIns {
  readonly #session: Session;
  readonly #queue = new TransferQueue(READS_AT_ONCE, MAX_WAITING);

  constructor(session: Session) {
    this.#session = session;
  }

  /** The caller's ticket has been checked. */
  async read(
    request: wire.ReadChunkRequest,
    { segmentId: contentId, index }: wire.ChunkRef,
    signal: AbortSignal,
  ): Promise<wire.ChunkPartInput> {
    const { slice, data } = await this.#queue.run(signal, () => this.#fetch(contentId, signal));
    const { geometry, table } = standInFor(contentId, slice);
    const symbols = encodeStripe(geometry, 0, data)[index];
    let end = 0;
    for (const { start, length } of request.ranges) {
      requireArgument(start >= end, "ranges must ascend");
      end = start + length;
    }
    requireArgument(
      symbols && request.stripe === 0 && end <= symbols.length,
      "the stand-in has no such bytes",
    );
    const part = {
      bytes: cutRanges(symbols, request.ranges),
      table: request.withTable ? table : undefined,
    };
    return { ...part, checksum: partChecksum(request, geometry.layout, part) };
  }

  #fetch(contentId: string, signal: AbortSignal): Promise<{ slice: wire.Slice; data: Buffer }> {
    const session = this.#session;
    return session.run(signal, async (operation) => {
      const request = { contentId, end: 1, readsSlices: true };
      const located = await session.call(ObjectsService.LocateSegments, request, operation);
      const [{ slice }] = located.segments;
      requireArgument(slice, "the content is not in a pack");
      const target = { bucket: "", key: contentId, contentId, end: slice.size, verify: true };
      const reader = new ObjectReader(session, operation, target, located);
      return { slice, data: await reader.read(await reader.pieceAt(0)) };
    });
  }
}
