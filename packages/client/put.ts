import { pause } from "../cancellation/index.js";
import type { Seal } from "../chunk/index.js";
import { hasErrorCode, RegrowError } from "../errors/index.js";
import { newId, type wire } from "../protocol/index.js";
import { ObjectsService } from "../rpc/index.js";
import type { BodyCutter } from "./body-cutter.js";
import { type SegmentData, writeSegment } from "./segment-writer.js";
import type { Operation, Session } from "./session.js";
import type { Progress } from "./types.js";

const MAX_ROUNDS = 8;
const FIRST_BACKOFF_MS = 50;
const MAX_RENEWAL_MS = 60_000;
/** How long one node may hold up a segment: if another could take its place, and if none could. */
const ALLOWANCE_MS = { replaceable: 2000, needed: 5000 };

export interface PutRequest {
  readonly bucket: string;
  readonly key: string;
  /** Asked for once the whole body has been read. */
  commit(): Pick<wire.CommitObjectRequestInput, "attributes" | "condition" | "part">;
  readonly onProgress?: (progress: Progress) => void;
}

/** One put: its segments in order, each read while the one before is sent, and then the commit. */
export class Put {
  readonly #session: Session;
  readonly #operation: Operation;
  readonly #request: PutRequest;
  readonly #body: BodyCutter;
  readonly #contentId = newId("content");
  #renewal: NodeJS.Timeout | undefined;
  #reportedBytes = 0;

  constructor(session: Session, operation: Operation, request: PutRequest, body: BodyCutter) {
    this.#session = session;
    this.#operation = operation;
    this.#request = request;
    this.#body = body;
  }

  async run(): Promise<wire.ObjectInfo> {
    const [session, operation, contentId] = [this.#session, this.#operation, this.#contentId];
    const { bucket, key } = this.#request;
    try {
      let [size, cut] = [0, await this.#body.next()];
      while (!cut.last) {
        const committed = this.#store(cut.data, size).then((commit) =>
          session.call(ObjectsService.CommitSegment, commit, operation),
        );
        size += cut.data.length;
        [cut] = await Promise.all([this.#body.next(), committed]);
      }
      const lastSegment = cut.data.length > 0 ? await this.#store(cut.data, size) : undefined;
      size += cut.data.length;
      if (size === 0)
        await session.call(ObjectsService.OpenEmptyUpload, { bucket, key, contentId }, operation);
      const commit = { bucket, key, contentId, size, lastSegment, ...this.#request.commit() };
      return await session.call(ObjectsService.CommitObject, commit, operation);
    } catch (error) {
      this.#body.abandon();
      if (this.#renewal)
        session.notify(ObjectsService.AbortUpload, { bucket, contentId }, operation);
      throw error;
    } finally {
      clearInterval(this.#renewal);
    }
  }

  #store(data: Buffer, offset: number): Promise<wire.SegmentCommitInput> {
    const [session, operation] = [this.#session, this.#operation];
    const { bucket, key } = this.#request;
    return session.transport.transfers.run(operation.signal, async () => {
      const id = newId("segment");
      const place = {
        bucket,
        key,
        contentId: this.#contentId,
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
  ): Promise<wire.SegmentCommitInput> {
    const [session, operation] = [this.#session, this.#operation];
    const named = { bucket: this.#request.bucket, segmentId: segment.id };
    const [placements, failedNodes]: string[][] = [[], []];
    let seal: Seal | undefined;
    for (let [round, targets] = [1, first]; ; round++) {
      const fresh = targets.chunks.filter(({ placementId }) => !placements.includes(placementId));
      if (fresh.length === 0) return { seal, placements, ...named };
      if (round > MAX_ROUNDS)
        throw new RegrowError("NOT_ENOUGH_NODES", "node after node failed the write");
      const { writers, seal: made } = await writeSegment(session.nodes, segment, fresh, {
        signal: operation.signal,
        requestId: operation.requestId,
        allowanceMs: ALLOWANCE_MS[targets.spareNodes > 0 ? "replaceable" : "needed"],
        onStripe: (bytes) => this.#report(offset + bytes),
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
    const request = { bucket: this.#request.bucket, contentId: this.#contentId };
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

  #report(bytes: number): void {
    if (bytes <= this.#reportedBytes) return;
    this.#reportedBytes = bytes;
    this.#request.onProgress?.({ bytes, totalBytes: this.#body.totalBytes });
  }
}
