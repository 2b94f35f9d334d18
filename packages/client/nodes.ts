import { LRUCache } from "lru-cache";
import { type ChunkSource, Geometry, SegmentReader } from "../chunk/index.js";
import { DamageError, hasErrorCode, RegrowError } from "../errors/index.js";
import { partChecksum, requestChecksum, statesOf, type wire } from "../protocol/index.js";
import { type Caller, type Connections, SMALL_BYTES, StorageService } from "../rpc/index.js";

const READ_TIMEOUT_MS = 30_000;
/** A node that was slow or failed is passed over for this long. */
const DOUBT_MS = 10_000;
const MAX_DOUBTED = 256;
/** The coordinator counts one complaint for each of a node's heartbeats. */
const COMPLAIN_EVERY_MS = 1000;

export interface ReadHooks extends Caller {
  onDamage(chunk: wire.ChunkRef, reason: string): void;
  onPart?(part: wire.ChunkPart): void;
  /** For any failure that is not damage. */
  onFailure?(nodeId: string, error: unknown): void;
}

export function refAt(segmentId: string, { index, placementId }: wire.ChunkAddress): wire.ChunkRef {
  return { segmentId, index, placementId };
}

export function labelOf({ index, nodeId }: wire.ChunkAddress): string {
  return `chunk ${index} on node ${nodeId}`;
}

/** The way to the storage nodes, with a memory of which have lately let us down. */
export class Nodes {
  readonly connections: Connections;
  readonly #doubted = new LRUCache<string, true>({ max: MAX_DOUBTED, ttl: DOUBT_MS });
  readonly #complainedOf = new LRUCache<string, true>({ max: MAX_DOUBTED, ttl: COMPLAIN_EVERY_MS });

  constructor(connections: Connections) {
    this.connections = connections;
  }

  get doubted(): string[] {
    return [...this.#doubted.keys()];
  }

  doubt(nodeId: string): void {
    this.#doubted.set(nodeId, true);
  }

  /** Whether to tell the coordinator of this failure. A node that answers with a refusal is there. */
  takeComplaint(nodeId: string, error: unknown): boolean {
    if (!hasErrorCode(error, "UNAVAILABLE", "TIMEOUT") || this.#complainedOf.has(nodeId))
      return false;
    this.#complainedOf.set(nodeId, true);
    return true;
  }

  isDoubtful({ doubtful, nodeId }: wire.ChunkAddress): boolean {
    return doubtful || this.#doubted.has(nodeId);
  }

  reader(segment: wire.LocatedSegment, hooks: ReadHooks): SegmentReader {
    const { id, layout, seal, chunks } = segment;
    return new SegmentReader({
      segmentId: Buffer.from(id, "hex"),
      geometry: new Geometry(layout as wire.Layout, statesOf(chunks)),
      root: (seal as wire.Seal).root,
      sources: chunks
        .filter(({ address }) => address)
        .map((chunk) => this.#source(segment, chunk, hooks)),
      onDamage: (source, reason) => {
        const chunk = chunks.find(({ index }) => index === source.index) as wire.ChunkAddress;
        hooks.onDamage(refAt(id, chunk), reason);
      },
    });
  }

  #source(
    { id, layout }: wire.LocatedSegment,
    chunk: wire.ChunkAddress,
    hooks: ReadHooks,
  ): ChunkSource {
    const { index, nodeId, address, ticket } = chunk;
    return {
      index,
      label: labelOf(chunk),
      isDoubtful: () => this.isDoubtful(chunk),
      doubt: () => this.doubt(nodeId),
      read: async ({ stripe, ranges, withTable, checkBytes }, signal) => {
        const request = {
          nodeId,
          chunk: refAt(id, chunk),
          stripe,
          ranges: [...ranges],
          withTable,
          checkBytes,
        };
        const options = {
          signal,
          requestId: hooks.requestId,
          token: ticket,
          timeoutMs: READ_TIMEOUT_MS,
          small: ranges.reduce((sum, { length }) => sum + length, 0) <= SMALL_BYTES,
          large: true,
        };
        try {
          const part = await this.connections.call(
            address,
            StorageService.ReadChunk,
            { ...request, checksum: requestChecksum(request) },
            options,
          );
          hooks.onPart?.(part);
          const checked = part.checksum !== 0;
          if (checked && part.checksum !== partChecksum(request, layout as wire.Layout, part)) {
            throw new RegrowError("UNAVAILABLE", "its answer was changed on its way");
          }
          const table = part.table.length > 0 ? part.table : undefined;
          return { bytes: part.bytes, table, checked };
        } catch (error) {
          if (hasErrorCode(error, "DAMAGED")) throw new DamageError(error.message);
          if (!signal.aborted) hooks.onFailure?.(nodeId, error);
          throw error;
        }
      },
    };
  }
}
