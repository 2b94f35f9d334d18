/** Reads bytes of one version of an object, wherever its chunks are by now. */

import { pause } from "../cancellation/index.js";
import { cutRanges, type SegmentReader } from "../chunk/index.js";
import { RegrowError, ShortageError } from "../errors/index.js";
import type { ByteRange } from "../files/index.js";
import { objectName, type wire } from "../protocol/index.js";
import { ObjectsService } from "../rpc/index.js";
import type { Operation, Session } from "./session.js";

/** After a shortage, chunks are looked up again this many times: they may have just been moved. */
const MAX_RETRIES = 3;
const RETRY_PAUSE_MS = 400;
/**
 * A shortage that has lasted this long is not a passing one. It is more than a channel waits to
 * connect, so that a stale address or a name server's silence costs a try, and not the read.
 */
const PASSING_MS = 10_000;

export interface ReadTarget {
  readonly bucket: string;
  readonly key: string;
  readonly contentId: string;
  /** Exclusive. */
  readonly end: number;
  readonly verify: boolean;
}

interface Page {
  readonly segments: readonly wire.LocatedSegment[];
  readonly readers: SegmentReader[];
  /** A time of day, as a ticket's expiry is: the monotonic clock stops while a machine sleeps. */
  readonly renewAtMs: number;
}

/** The bytes of one stripe, or of one slice, that a read wants. */
export interface Piece {
  readonly start: number;
  readonly length: number;
  readonly placements: string;
  read(): Promise<Buffer>;
  /** Undefined unless the bytes lie as they are on chunks that answer. No digest checks them. */
  readStored(): Promise<Buffer | undefined>;
}

export class ObjectReader {
  readonly #session: Session;
  readonly #operation: Operation;
  readonly #target: ReadTarget;
  #page: Page | undefined;

  constructor(
    session: Session,
    operation: Operation,
    target: ReadTarget,
    located: wire.LocateSegmentsResponse | null,
  ) {
    this.#session = session;
    this.#operation = operation;
    this.#target = target;
    this.#page = located ? pageOf(located) : undefined;
  }

  /** From `start` to the end of its stripe, or to `end` if that comes first. */
  async pieceAt(start: number, end = this.#target.end): Promise<Piece> {
    const holds = (segment: wire.LocatedSegment): boolean =>
      segment.offset <= start && start < endOf(segment);
    let page = this.#page;
    if (!page?.segments.some(holds) || Date.now() >= page.renewAtMs) {
      const request = { ...this.#target, start, readsSlices: true };
      page = pageOf(
        await this.#session.call(ObjectsService.LocateSegments, request, this.#operation),
      );
      this.#page = page;
    }
    const at = page.segments.findIndex(holds);
    const segment = page.segments[at];
    page.readers[at] ??= this.#session.reader(this.#target.bucket, segment, this.#operation);
    const reader = page.readers[at];
    const placements = segment.chunks
      .map(({ placementId, address }) => placementId + address)
      .join();
    const wanted = { start: start - segment.offset, length: Math.min(end, endOf(segment)) - start };
    return { start, placements, ...this.#firstOf(reader, segment.slice, wanted) };
  }

  /** `wanted` counts from the start of the slice, if there is one, or else of the segment. */
  #firstOf(
    reader: SegmentReader,
    slice: wire.Slice | null,
    wanted: ByteRange,
  ): Pick<Piece, "length" | "read" | "readStored"> {
    const [{ signal }, { verify }] = [this.#operation, this.#target];
    const start = (slice?.start ?? 0) + wanted.start;
    const [{ stripe, part }] = reader.geometry.partsOf({ start, length: wanted.length });
    const readStored = (): Promise<Buffer | undefined> => reader.readStored(stripe, part, signal);
    if (slice && (verify || wanted.length === slice.size)) {
      const whole = { start: slice.start, length: slice.size };
      const read = async (): Promise<Buffer> =>
        cutRanges(await reader.readSlice(whole, slice.digest, signal), [wanted]);
      return { length: wanted.length, read, readStored };
    }
    const read = async (): Promise<Buffer> =>
      verify
        ? cutRanges(await reader.readStripe(stripe, signal), [part])
        : reader.readPart(stripe, part, signal);
    return { length: part.length, read, readStored };
  }

  readStored(piece: Piece): Promise<Buffer | undefined> {
    return this.#session.transport.transfers.run(this.#operation.signal, piece.readStored);
  }

  async read(piece: Piece, retries = MAX_RETRIES, spentMs = 0): Promise<Buffer> {
    const startedAtMs = performance.now();
    try {
      return await this.#session.transport.transfers.run(this.#operation.signal, piece.read);
    } catch (error) {
      if (!(error instanceof ShortageError)) throw error;
      const lastedMs = spentMs + performance.now() - startedAtMs;
      const end = piece.start + piece.length;
      this.#page = undefined;
      let next = await this.pieceAt(piece.start, end);
      const moved = next.placements !== piece.placements;
      if (retries === 0 || !(moved || lastedMs < PASSING_MS)) {
        const name = objectName(this.#target.bucket, this.#target.key);
        throw new RegrowError("DATA_UNAVAILABLE", `cannot read ${name}: ${error.message}`, {
          cause: error,
        });
      }
      if (!moved) await pause(RETRY_PAUSE_MS, this.#operation.signal);
      // After a recode, the same bytes may lie in several stripes.
      const parts = [await this.read(next, retries - 1, lastedMs)];
      while (next.start + next.length < end) {
        next = await this.pieceAt(next.start + next.length, end);
        parts.push(await this.read(next, retries - 1, lastedMs));
      }
      return Buffer.concat(parts);
    }
  }
}

/** The offset in the object after the last byte that the segment has of it. */
export function endOf({ offset, layout, slice }: wire.LocatedSegment): number {
  return offset + (slice?.size ?? (layout as wire.Layout).dataBytes);
}

function pageOf({ segments, ticketLifeMs }: wire.LocateSegmentsResponse): Page {
  return { segments, readers: [], renewAtMs: Date.now() + ticketLifeMs / 3 };
}
