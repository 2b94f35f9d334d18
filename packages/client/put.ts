import { checkAttributes, checkKey, isPackable, type wire } from "../protocol/index.js";
import { ObjectsService } from "../rpc/index.js";
import type { BodyCutter, Cut } from "./body-cutter.js";
import type { Operation, Session } from "./session.js";
import { putAsPack } from "./shared-put.js";
import type { Progress } from "./types.js";
import { Upload } from "./upload.js";

export interface PutRequest {
  readonly bucket: string;
  readonly key: string;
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
  readonly #body: BodyCutter;
  #reportedBytes = 0;

  constructor(session: Session, operation: Operation, request: PutRequest, body: BodyCutter) {
    this.#session = session;
    this.#operation = operation;
    this.#request = request;
    this.#body = body;
  }

  async run(): Promise<wire.ObjectInfo> {
    const [session, { signal }, { bucket, key }] = [this.#session, this.#operation, this.#request];
    try {
      const first = await this.#body.next();
      const { data, last } = first;
      const commit = last && isPackable(data.length) ? this.#request.commit() : undefined;
      const alone = (): Promise<wire.ObjectInfo> => this.#runAlone(first, commit);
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
      this.#body.abandon();
      throw error;
    }
  }

  #runAlone(first: Cut, known: Commit | undefined): Promise<wire.ObjectInfo> {
    const [session, operation, { bucket, key }] = [this.#session, this.#operation, this.#request];
    const onSent = (bytes: number): void => this.#report(bytes);
    const small = known !== undefined && !known.part;
    const upload = new Upload(session, operation, { bucket, key, small, onSent });
    const { contentId } = upload;
    return upload.run(async () => {
      let [size, cut] = [0, first];
      while (!cut.last) {
        const committed = upload
          .store(cut.data, size)
          .then(({ commit }) => session.call(ObjectsService.CommitSegment, commit, operation));
        size += cut.data.length;
        [cut] = await Promise.all([this.#body.next(), committed]);
      }
      const last = cut.data.length > 0 ? await upload.store(cut.data, size) : undefined;
      size += cut.data.length;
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
    this.#request.onProgress?.({ bytes, totalBytes: this.#body.totalBytes });
  }
}
