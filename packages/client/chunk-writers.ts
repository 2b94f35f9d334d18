import { childController, OVER } from "../cancellation/index.js";
import type { Frame } from "../chunk/index.js";
import { hasErrorCode } from "../errors/index.js";
import type { wire } from "../protocol/index.js";
import { type Caller, handOver, SMALL_BYTES, StorageService, type Upload } from "../rpc/index.js";
import { labelOf, type Nodes, refAt } from "./nodes.js";
import { StragglerDetector } from "./stragglers.js";

const WRITE_TIMEOUT_MS = 15 * 60_000;
/** For a chunk of one stripe. */
const WHOLE_TIMEOUT_MS = 60_000;
const DOUBTFUL_ALLOWANCE_MS = 1000;

export interface WriteOptions extends Caller {
  /** How long one node may hold the others up. */
  readonly allowanceMs: number;
}

/** Streams chunks of one segment to their nodes, in step. One that fails drops out. */
export class ChunkWriters {
  readonly failures = new Map<wire.ChunkAddress, Error>();
  readonly #nodes: Nodes;
  readonly #segmentId: string;
  readonly #uploads = new Map<wire.ChunkAddress, Upload<wire.ChunkFrameInput, wire.Empty>>();
  readonly #calls = new Map<wire.ChunkAddress, { cancel(): void }>();
  readonly #stragglers: StragglerDetector<wire.ChunkAddress>;
  readonly #options: WriteOptions;
  readonly #live: Set<wire.ChunkAddress>;
  #finished = false;

  constructor(
    nodes: Nodes,
    segmentId: string,
    targets: readonly wire.ChunkAddress[],
    options: WriteOptions,
  ) {
    this.#nodes = nodes;
    this.#segmentId = segmentId;
    this.#stragglers = new StragglerDetector((target) =>
      nodes.isDoubtful(target) ? DOUBTFUL_ALLOWANCE_MS : options.allowanceMs,
    );
    this.#options = options;
    this.#live = new Set(targets);
  }

  /** The targets that have not failed. */
  get live(): wire.ChunkAddress[] {
    return [...this.#live];
  }

  /** The targets whose nodes have acknowledged the whole chunk. */
  get stored(): wire.ChunkAddress[] {
    return this.#finished ? this.live : [];
  }

  /** Takes the frames over: their symbols are released as they are sent. */
  async send(frameOf: (target: wire.ChunkAddress) => Frame): Promise<void> {
    const frames = new Map(this.live.map((target) => [target, frameOf(target)]));
    const targets = [...frames.keys()];
    const outcomes = await this.#stragglers.step(targets, (target) =>
      this.#write(target, frames.get(target) as Frame),
    );
    outcomes.forEach(({ error }, i) => {
      if (!error) return;
      this.#calls.get(targets[i])?.cancel();
      this.#live.delete(targets[i]);
      this.failures.set(targets[i], error);
      if (!hasErrorCode(error, "CANCELLED")) this.#nodes.doubt(targets[i].nodeId);
    });
    this.#finished = [...frames.values()].some(({ trailer }) => trailer);
  }

  async #write(target: wire.ChunkAddress, frame: Frame): Promise<unknown> {
    const { connections } = this.#nodes;
    const { address, nodeId, ticket: token } = target;
    const { signal, requestId } = this.#options;
    const message = frame.header
      ? { nodeId, chunk: refAt(this.#segmentId, target), ...frame }
      : frame;
    if (frame.symbols) handOver(frame.symbols);
    if (frame.header && frame.trailer) {
      const small = (frame.symbols?.length ?? 0) <= SMALL_BYTES;
      const cancel = small ? undefined : childController(signal);
      if (cancel) this.#calls.set(target, { cancel: () => cancel.abort(OVER) });
      return connections
        .call(address, StorageService.WriteChunk, message, {
          requestId,
          token,
          signal: cancel?.signal ?? signal,
          timeoutMs: WHOLE_TIMEOUT_MS,
          small,
          large: !small,
        })
        .finally(() => cancel?.abort(OVER));
    }
    const settings = { signal, requestId, token, timeoutMs: WRITE_TIMEOUT_MS };
    const upload =
      this.#uploads.get(target) ?? connections.upload(address, StorageService.WriteChunk, settings);
    this.#uploads.set(target, upload);
    this.#calls.set(target, upload);
    return frame.trailer ? upload.finish(message) : upload.send(message);
  }

  /** Cancels the chunks that are not complete. */
  close(): void {
    if (!this.#finished) for (const call of this.#calls.values()) call.cancel();
  }

  describeFailures(): string[] {
    return [...this.failures].map(([target, error]) => `${labelOf(target)}: ${error.message}`);
  }
}
