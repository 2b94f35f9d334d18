import {
  type ChunkHeader,
  ChunkRebuilder,
  type Geometry,
  startDigest,
} from "../../packages/chunk/index.js";
import { ChunkWriters, type Nodes, type ReadHooks } from "../../packages/client/index.js";
import { RegrowError } from "../../packages/errors/index.js";
import type { wire } from "../../packages/protocol/index.js";
import type { Caller } from "../../packages/rpc/index.js";

/** Giving up on a spinning disk that is only busy would make more work for the other busy disks. */
const ALLOWANCE_MS = { solid: 3000, spinning: 20_000 };

/** One job as it runs: what it works on, and what it has to tell the coordinator afterwards. */
export class Attempt {
  readonly job: wire.Job;
  readonly segment: wire.LocatedSegment;
  readonly nodes: Nodes;
  readonly caller: Caller & { signal: AbortSignal };
  /** As the job's, but the agent's own node is reached without the network. */
  readonly targets: readonly wire.ChunkAddress[];
  readonly traffic: wire.Traffic = {
    downloadedBytes: 0,
    helperReadBytes: 0,
    helperReads: 0,
    forwardedBytes: 0,
  };
  /** How long one helper or newcomer may hold the others up. */
  readonly allowanceMs: number;
  readonly failedNodes = new Set<string>();
  readonly damagedPlacements = new Set<string>();
  stored: wire.FinishJobRequest["stored"] = [];
  seal: wire.Seal | undefined;
  decoded = false;
  readonly #ownNodeId: string;

  constructor(
    job: wire.Job,
    nodes: Nodes,
    own: { nodeId: string; address: string },
    signal: AbortSignal,
  ) {
    this.job = job;
    this.segment = job.segment as wire.LocatedSegment;
    this.nodes = nodes;
    this.allowanceMs = ALLOWANCE_MS[job.spinning ? "spinning" : "solid"];
    this.caller = { signal, requestId: job.id };
    this.targets = job.targets.map((target) =>
      target.nodeId === own.nodeId ? { ...target, ...own } : target,
    );
    this.#ownNodeId = own.nodeId;
  }

  readonly hooks: Omit<ReadHooks, "requestId"> = {
    onDamage: ({ placementId }) => void this.damagedPlacements.add(placementId),
    onFailure: (nodeId) => void this.failedNodes.add(nodeId),
    onPart: ({ bytes, diskBytes, diskReads }) => {
      this.traffic.downloadedBytes += bytes.length;
      this.traffic.helperReadBytes += diskBytes;
      this.traffic.helperReads += diskReads;
    },
  };

  /**
   * Stores the targets' chunks from their symbols, which `next` gives for one stripe after another.
   * The table that it gives must be trusted. The symbols are released.
   */
  async store(
    geometry: Geometry,
    codeStateOf: (index: number) => Uint8Array,
    next: (stripe: number) => Promise<{ symbolsOf(index: number): Buffer; table: Buffer }>,
  ): Promise<void> {
    const { id, seal } = this.segment;
    // A chunk with a code state is not in the digest table, so scrub needs its digest from here.
    const digests = new Map(
      this.targets
        .filter(({ index }) => codeStateOf(index).length > 0)
        .map(({ index }) => [index, startDigest()]),
    );
    const rebuilders = new Map<number, ChunkRebuilder>();
    const writers = new ChunkWriters(this.nodes, id, this.targets, {
      ...this.caller,
      allowanceMs: this.allowanceMs,
    });
    try {
      for (let stripe = 0; stripe < geometry.stripeCount && writers.live.length > 0; stripe++) {
        const { symbolsOf, table } = await next(stripe);
        await writers.send(({ index }) => {
          const header: ChunkHeader = {
            segmentId: Buffer.from(id, "hex"),
            index,
            layout: geometry.layout,
            codeState: codeStateOf(index),
          };
          const rebuilder =
            rebuilders.get(index) ?? new ChunkRebuilder(header, table, seal as wire.Seal);
          rebuilders.set(index, rebuilder);
          digests.get(index)?.update(symbolsOf(index));
          return rebuilder.next(symbolsOf(index));
        });
        for (const { index, nodeId } of writers.live) {
          if (nodeId !== this.#ownNodeId)
            this.traffic.forwardedBytes += geometry.shape(index, stripe).payloadBytes;
        }
      }
    } finally {
      writers.close();
    }
    this.requireStored(writers, 1);
    this.stored = writers.stored.map(({ placementId, index }) => ({
      placementId,
      codeState: Buffer.from(codeStateOf(index)),
      digest: digests.get(index)?.digest() ?? Buffer.alloc(0),
    }));
  }

  requireStored(writers: ChunkWriters, least: number): void {
    for (const { nodeId } of writers.failures.keys()) this.failedNodes.add(nodeId);
    if (writers.stored.length < least)
      throw new RegrowError("UNAVAILABLE", writers.describeFailures().join("; "));
  }

  /** As the segment's record has it. */
  recordedState(index: number): Uint8Array {
    return (
      this.segment.chunks.find((chunk) => chunk.index === index)?.codeState ?? new Uint8Array()
    );
  }
}
