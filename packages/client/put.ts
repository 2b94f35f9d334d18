import { checkAttributes, checkKey, isPackable, type wire } from "../protocol/index.js";
import { ObjectsService } from "../rpc/index.js";
import { BodyCutter, type Cut } from "./body-cutter.js";
import { BodySource } from "./body-source.js";
import type { Operation, Session } from "./session.js";
import { putAsPack } from "./shared-put.js";
import type { Body, Progress } from "./types.js";
import { type StoredSegment, Upload } from "./upload.js";

export interface PutRequest {
  readonly bucket: string;
  readonly key: string;
  readonly body: Body;
  /** Of a stream, if it is known. */
  readonly length?: number;
  readonly segmentBytes: number;
  /** Asked for once the whole body has been read. */
  commit(): Pick<wire.CommitObjectRequestInput, "condition" | "part"> & {
    attributes: wire.Attributes;
  };
  readonly onProgress?: (progress: Progress) => void;
}

type Commit = ReturnType<PutRequest["commit"]>;

/**
 * One put: its segments in order, each read while the one before is sent, and then the commit. A
 * small one may share its segment and its commit with others.
 */
export class Put {
  readonly #session: Session;
  readonly #operation: Operation;
  readonly #request: PutRequest;
  readonly #source: BodySource;
  #reportedBytes = 0;

  /** The operation must end after the put, which frees any memory that the put still holds. */
  constructor(session: Session, operation: Operation, request: PutRequest) {
    this.#session = session;
    this.#operation = operation;
    this.#request = request;
    this.#source = new BodySource(request.body);
  }

  async run(): Promise<wire.ObjectInfo> {
    const [session, { signal }, { bucket, key }] = [this.#session, this.#operation, this.#request];
    try {
      const { segmentBytes, length: mostBytes } = this.#request;
      const pool = session.transport.memory.filling;
      const body = this.#source.whole ?? this.#source.pieces();
      const cutter = new BodyCutter(body, { segmentBytes, mostBytes, pool, signal });
      const first = await cutter.next();
      const { data, last } = first;
      const commit = last && isPackable(data.length) ? this.#request.commit() : undefined;
      const alone = (): Promise<wire.ObjectInfo> => this.#runAlone(cutter, first, commit);
      if (!commit || commit.part) return await alone();
      // What the coordinator would refuse must not fail the other puts too.
      checkKey(key);
      checkAttributes(commit.attributes);
      const onStored = (): void => this.#report(data.length);
      const put = { key, data, ...commit, signal, onStored };
      return await session.transport.smallPuts.add(`${bucket} ${session.token}`, put, {
        alone,
        together: (puts) => putAsPack(session, bucket, puts),
      });
    } catch (error) {
      this.#source.abandon();
      throw error;
    }
  }

  #runAlone(cutter: BodyCutter, first: Cut, known: Commit | undefined): Promise<wire.ObjectInfo> {
    const [session, operation, { bucket, key }] = [this.#session, this.#operation, this.#request];
    const onSent = (bytes: number): void => this.#report(bytes);
    const small = known !== undefined && !known.part;
    const upload = new Upload(session, operation, { bucket, key, small, onSent });
    const { contentId } = upload;
    const store = async (cut: Cut, offset: number): Promise<StoredSegment> => {
      const stored = await upload.store(cut.data, offset);
      cut.free();
      return stored;
    };
    return upload.run(async () => {
      let [size, cut] = [0, first];
      while (!cut.last) {
        const committed = store(cut, size).then(({ commit }) =>
          session.call(ObjectsService.CommitSegment, commit, operation),
        );
        size += cut.data.length;
        [cut] = await Promise.all([cutter.next(), committed]);
      }
      const { length } = cut.data;
      const last = length > 0 ? await store(cut, size) : undefined;
      size += length;
      if (size === 0)
        await session.call(ObjectsService.OpenEmptyUpload, { bucket, key, contentId }, operation);
      const commit = { bucket, key, contentId, size, lastSegment: last?.commit };
      const own = known ?? this.#request.commit();
      return session.call(ObjectsService.CommitObject, { ...commit, ...own }, operation);
    });
  }

  #report(bytes: number): void {
    if (bytes <= this.#reportedBytes) return;
    this.#reportedBytes = bytes;
    this.#request.onProgress?.({ bytes, totalBytes: this.#source.whole?.length });
  }
}
