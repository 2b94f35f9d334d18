import { pause } from "../cancellation/index.js";
import type { Seal } from "../chunk/index.js";
import { hasErrorCode, RegrowError } from "../errors/index.js";
import { boundContentId, newId, type wire } from "../protocol/index.js";
import { ObjectsService } from "../rpc/index.js";
import { STEP_BYTES } from "./memory-pool.js";
import { type SegmentData, writeSegment } from "./segment-writer.js";
import type { Operation, Session } from "./session.js";

const MAX_ROUNDS = 8;
const FIRST_BACKOFF_MS = 50;
const MAX_RENEWAL_MS = 60_000;
/** How long one node may hold up a segment: if another could take its place, and if none could. */
const ALLOWANCE_MS = { replaceable: 2000, needed: 5000 };
/** A stripe's chunks, and the copies of them that become messages, each released once it has left. */
const MAX_SENDING_BYTES = 12 << 20;
const SENDING_FACTOR = 6;

export interface UploadTarget
  extends Pick<wire.PlaceSegmentRequestInput, "encryptionSettled" | "repacking"> {
  readonly bucket: string;
  /** Empty for a pack. */
  readonly key: string;
  /** It is a whole object that can be packed. */
  readonly small?: boolean;
  /** Hears how much of the content has been sent. A write that is repeated starts again. */
  readonly onSent?: (bytes: number) => void;
}

export interface StoredSegment {
  readonly commit: wire.SegmentCommitInput;
  /** Its tickets are for writing, so only a service can read it by these. */
  readonly segment: wire.LocatedSegment;
}

/** A new content on its way to the nodes. The coordinator cleans it up unless it is committed. */
export class Upload {
  readonly contentId: string;
  /** Empty if the id is not bound to the key. */
  readonly #idSeed: string;
  readonly #session: Session;
  readonly #operation: Operation;
  readonly #request: UploadTarget;
  #renewal: NodeJS.Timeout | undefined;

  constructor(session: Session, operation: Operation, request: UploadTarget) {
    this.#session = session;
    this.#operation = operation;
    this.#request = request;
    const [{ bucket, key, small }, random] = [request, newId("content")];
    this.contentId = small ? boundContentId(bucket, key, random) : random;
    this.#idSeed = small ? random : "";
  }

  /** Whether the coordinator has placed a segment of it. */
  get begun(): boolean {
    return this.#renewal !== undefined;
  }

  /** `work` stores the segments and commits them. If it fails, the upload is aborted. */
  async run<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      const request = { bucket: this.#request.bucket, contentId: this.contentId };
      if (this.begun) this.#session.notify(ObjectsService.AbortUpload, request, this.#operation);
      throw error;
    } finally {
      clearInterval(this.#renewal);
    }
  }

  async store(data: Buffer, offset = 0): Promise<StoredSegment> {
    const bytes = Math.min(SENDING_FACTOR * data.length, MAX_SENDING_BYTES);
    const { sending } = this.#session.transport.memory;
    if (data.length <= STEP_BYTES) return this.#store(data, offset);
    const lease = await sending.take(bytes, this.#operation.signal);
    return this.#store(data, offset).finally(() => lease.release());
  }

  #store(data: Buffer, offset: number): Promise<StoredSegment> {
    const [session, operation] = [this.#session, this.#operation];
    const { bucket, key, encryptionSettled, repacking } = this.#request;
    return session.transport.transfers.run(operation.signal, async () => {
      const id = newId("segment");
      const place = {
        bucket,
        key,
        pack: key === "",
        encryptionSettled,
        repacking,
        idSeed: this.#idSeed,
        contentId: this.contentId,
        segmentId: id,
        offset,
        dataBytes: data.length,
        doubtfulNodes: session.nodes.doubted,
      };
      const targets = await session.call(ObjectsService.PlaceSegment, place, operation);
      this.#keepAlive(targets.leaseMs);
      const causes: string[] = [];
      try {
        return await this.#write(
          { id, layout: targets.layout as wire.Layout, data },
          targets,
          offset,
          causes,
        );
      } catch (error) {
        if (!hasErrorCode(error, "NOT_ENOUGH_NODES")) throw error;
        throw new RegrowError(error.code, `${error.message} (${causes.join("; ")})`, {
          cause: error,
        });
      }
    });
  }

  /** A node that is busy is asked again; one that fails is replaced, while there are others. */
  async #write(
    segment: SegmentData,
    first: wire.SegmentTargets,
    offset: number,
    causes: string[],
  ): Promise<StoredSegment> {
    const [session, operation] = [this.#session, this.#operation];
    const named = { bucket: this.#request.bucket, segmentId: segment.id };
    const [placements, failedNodes]: string[][] = [[], []];
    let seal: Seal | undefined;
    for (let [round, targets] = [1, first]; ; round++) {
      const fresh = targets.chunks.filter(({ placementId }) => !placements.includes(placementId));
      if (fresh.length === 0) {
        const [{ id, layout }, { chunks }] = [segment, targets];
        const located = { id, offset, layout, seal: seal as wire.Seal, chunks, slice: null };
        return { commit: { seal, placements, ...named }, segment: located };
      }
      if (round > MAX_ROUNDS)
        throw new RegrowError("NOT_ENOUGH_NODES", "node after node failed the write");
      const { writers, seal: made } = await writeSegment(session.nodes, segment, fresh, {
        signal: operation.signal,
        requestId: operation.requestId,
        allowanceMs: ALLOWANCE_MS[targets.spareNodes > 0 ? "replaceable" : "needed"],
        onStripe: (bytes) => this.#request.onSent?.(offset + bytes),
      });
      if (seal && made && !seal.root.equals(made.root)) {
        throw new RegrowError("INVALID_ARGUMENT", "the body was changed during the put");
      }
      seal ??= made;
      placements.push(...writers.stored.map(({ placementId }) => placementId));
      const [busy] = [...writers.failures.values()].filter((error) =>
        hasErrorCode(error, "OVERLOADED"),
      );
      if (busy && round === MAX_ROUNDS) throw busy;
      if (busy) await pause(FIRST_BACKOFF_MS * 2 ** round * Math.random(), operation.signal);
      const failed = [...writers.failures]
        .filter(([, error]) => !hasErrorCode(error, "OVERLOADED"))
        .map(([target]) => target);
      if (failed.length === 0) continue;
      failedNodes.push(...failed.map(({ nodeId }) => nodeId));
      causes.push(...writers.describeFailures());
      const failedPlacements = failed.map(({ placementId }) => placementId);
      targets = await session.call(
        ObjectsService.ReplaceChunks,
        { ...named, failedPlacements, failedNodes },
        operation,
      );
    }
  }

  #keepAlive(leaseMs: number): void {
    const request = { bucket: this.#request.bucket, contentId: this.contentId };
    // A renewal that fails is tried again; if the upload is gone, the next commit says so.
    const renew = (): unknown =>
      this.#session
        .call(ObjectsService.RenewUpload, request, {
          ...this.#operation,
          retryMs: leaseMs / 4,
          attemptTimeoutMs: Math.min(leaseMs / 4, MAX_RENEWAL_MS),
        })
        .catch(() => {});
    this.#operation.signal.throwIfAborted();
    this.#renewal ??= setInterval(renew, Math.min(leaseMs / 4, MAX_RENEWAL_MS)).unref();
  }
}
