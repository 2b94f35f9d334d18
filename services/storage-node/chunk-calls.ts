/** Writing, reading and projecting chunks for callers. */

import fastq from "fastq";
import {
  ChunkFormat,
  type DiskKind,
  frameParts,
  HELPER_READS,
  type OpenOptions,
} from "../../packages/chunk/index.js";
import { resolveCode, type Source } from "../../packages/codes/index.js";
import { requireService, requireTicket } from "../../packages/credentials/index.js";
import { DamageError, intact, RegrowError, requireArgument } from "../../packages/errors/index.js";
import type { NewFile, ReadQueue } from "../../packages/files/index.js";
import { release } from "../../packages/memory/index.js";
import {
  checkChunkRef,
  MAX_SEGMENT_BYTES,
  partChecksum,
  planChecksum,
  planOf,
  requestChecksum,
  STAND_IN_PLACEMENT,
  statesOf,
  type wire,
} from "../../packages/protocol/index.js";
import { handOver } from "../../packages/rpc/index.js";
import type { CallContext } from "../../packages/rpc/serving.js";
import { asDamage, type ChunkStore } from "./chunk-store.js";
import type { StandIns } from "./stand-ins.js";

/**
 * A spinning disk does one read at a time, so two keep it busy. More would fill Node's four threads
 * for file work, and heartbeats and clients' reads would wait behind all the reads of a heal.
 */
const SPINNING_READS_AT_ONCE = 2;

export class ChunkCalls {
  readonly #nodeId: string;
  readonly #store: ChunkStore;
  readonly #helperReads: OpenOptions;
  readonly #standIns: StandIns;

  constructor(nodeId: string, store: ChunkStore, diskKind: DiskKind, standIns: StandIns) {
    this.#standIns = standIns;
    const turns = fastq.promise((read: () => Promise<number>) => read(), SPINNING_READS_AT_ONCE);
    const queue: ReadQueue | undefined =
      diskKind === "hdd" ? (read) => turns.push(read) : undefined;
    this.#helperReads = { pattern: HELPER_READS[diskKind], queue };
    this.#nodeId = nodeId;
    this.#store = store;
  }

  requireSelf(nodeId: string): void {
    if (nodeId !== this.#nodeId) {
      throw new RegrowError("UNAVAILABLE", `its address now belongs to node ${this.#nodeId}`);
    }
  }

  async write(frames: AsyncIterable<wire.ChunkFrame>, call: CallContext): Promise<wire.Empty> {
    const rest = frames[Symbol.asyncIterator]();
    const first: wire.ChunkFrame | undefined = (await rest.next()).value;
    if (call.principal.kind !== "ticket") requireService(call.principal);
    requireArgument(first, "the call has no frame");
    const chunk = checkChunkRef(first.chunk);
    requireTicket(call.principal, "write", first.nodeId, chunk);
    this.requireSelf(first.nodeId);
    const format = ChunkFormat.parse(first.header);
    const { segmentId, index, layout } = format.header;
    requireArgument(
      format.headerBytes.equals(first.header) &&
        segmentId.toString("hex") === chunk.segmentId &&
        index === chunk.index,
      "the header is not that of the chunk named",
    );
    requireArgument(
      layout.dataBytes >= 1 && layout.dataBytes <= MAX_SEGMENT_BYTES,
      `a segment has 1 to ${MAX_SEGMENT_BYTES} bytes`,
    );
    await this.#store.write(chunk, format.fileBytes, (file) => receive(file, format, first, rest));
    return {};
  }

  read(request: wire.ReadChunkRequest, call: CallContext): Promise<wire.ChunkPartInput> {
    const { nodeId, stripe, ranges, withTable } = request;
    // Otherwise a garbled name would be answered as a missing file, which is damage.
    requireArgument(
      request.checksum === 0 || request.checksum === requestChecksum(request),
      "the request was changed on its way",
    );
    const chunk = checkChunkRef(request.chunk);
    requireTicket(call.principal, "read", nodeId, chunk);
    this.requireSelf(nodeId);
    if (chunk.placementId === STAND_IN_PLACEMENT) {
      return this.#standIns.read(request, chunk, call.signal);
    }
    return this.#store.read(chunk, async (file) => {
      const { bytes, ...cost } = await file.readRanges(stripe, ranges).catch(asBadArgument);
      const table = withTable ? await file.readTable().catch(withoutTable) : undefined;
      const checksum = partChecksum(request, file.format.header.layout, { bytes, table });
      return { bytes: handOver(bytes), ...cost, table, checksum };
    });
  }

  async *project(
    request: wire.ProjectChunkRequest,
    call: CallContext,
  ): AsyncGenerator<wire.ChunkPartInput> {
    requireService(call.principal);
    this.requireSelf(request.nodeId);
    const file = await this.#store.open(checkChunkRef(request.chunk), this.#helperReads);
    try {
      const source = ownPart(file.format, request);
      const table = request.withTable ? await file.readTable() : undefined;
      for (let stripe = 0; stripe < file.format.geometry.stripeCount; stripe++) {
        const { bytes, ...cost } = await file.project(stripe, source);
        yield { bytes: handOver(bytes), ...cost, table: stripe === 0 ? table : undefined };
      }
    } catch (error) {
      throw asDamage(error);
    } finally {
      await file.close();
    }
  }
}

async function receive(
  file: NewFile,
  format: ChunkFormat,
  first: wire.ChunkFrame,
  rest: AsyncIterator<wire.ChunkFrame>,
): Promise<void> {
  const { stripeCount } = format.geometry;
  for (let stripe = 0; stripe < stripeCount; stripe++) {
    const frame: wire.ChunkFrame | undefined = stripe === 0 ? first : (await rest.next()).value;
    requireArgument(frame, `the chunk ends after ${stripe} of its ${stripeCount} stripes`);
    const { symbols, checksums } = frame;
    format.verifyStripe(stripe, symbols, checksums);
    const trailer = stripe === stripeCount - 1 ? frame.trailer : undefined;
    if (trailer) format.tableOf(trailer);
    await file.write(
      frameParts({ header: stripe === 0 ? first.header : undefined, symbols, checksums, trailer }),
      trailer !== undefined,
    );
    release(symbols);
  }
}

function ownPart({ header }: ChunkFormat, request: wire.ProjectChunkRequest): Source {
  const states = statesOf(request.states);
  const expected = states.get(header.index) ?? new Uint8Array();
  intact(
    Buffer.compare(expected, header.codeState) === 0,
    "it has other coefficients than its record",
  );
  let source: Source | undefined;
  try {
    const plan = planOf(resolveCode(header.layout.code, states), request.lost, request.helpers);
    source = plan?.sources.find(({ chunk }) => chunk === header.index);
  } catch (error) {
    asBadArgument(error);
  }
  if (!source || planChecksum(source) !== request.planChecksum) {
    throw new RegrowError("CONFLICT", "the helper plans this repair otherwise");
  }
  return source;
}

function asBadArgument(error: unknown): never {
  throw error instanceof RangeError ? new RegrowError("INVALID_ARGUMENT", error.message) : error;
}

/** The symbols may be sound although the trailer is not. */
function withoutTable(error: unknown): undefined {
  if (!(asDamage(error) instanceof DamageError)) throw error;
  return undefined;
}
