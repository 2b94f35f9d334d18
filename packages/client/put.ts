import { untilAborted } from "../cancellation/index.js";
import {
  encryptStream,
  newEncryption,
  plainSizeOf,
  storedSizeOf,
  withoutSecret,
} from "../encryption/index.js";
import { RegrowError } from "../errors/index.js";
import { checkAttributes, checkKey, isPackable, type wire } from "../protocol/index.js";
import { ObjectsService } from "../rpc/index.js";
import { NOT_UPGRADED, unlessEmpty } from "../rules/index.js";
import { BodyCutter, type Cut } from "./body-cutter.js";
import { BodySource } from "./body-source.js";
import type { Operation, Session } from "./session.js";
import { putAsPack } from "./shared-put.js";
import type { Body, Progress } from "./types.js";
import { type StoredSegment, Upload } from "./upload.js";

export interface PutRequest extends Pick<wire.CommitObjectRequestInput, "condition"> {
  readonly bucket: string;
  readonly key: string;
  readonly body: Body;
  /** Of a stream, if it is known. */
  readonly length?: number;
  readonly segmentBytes: number;
  readonly part?: wire.PartRef;
  readonly rules?: wire.ObjectRules | null;
  /** With its key in the clear. For a part, it is that of the upload. Otherwise the bucket's default holds. */
  readonly encryption?: wire.Encryption | null;
  /** Asked for once the whole body has been read. */
  attributes(): wire.Attributes;
  readonly onProgress?: (progress: Progress) => void;
}

/**
 * One put: its segments in order, each read while the one before is sent, and then the commit. A
 * small one may share its segment and its commit with others.
 */
export class Put {
  readonly #session: Session;
  readonly #operation: Operation;
  readonly #request: PutRequest;
  readonly #source: BodySource;
  readonly #rules: wire.ObjectRules | null;
  /** As the coordinator gets it. */
  #encryption: wire.Encryption | null = null;
  #reportedBytes = 0;

  /** The operation must end after the put, which frees any memory that the put still holds. */
  constructor(session: Session, operation: Operation, request: PutRequest) {
    this.#session = session;
    this.#operation = operation;
    this.#request = request;
    this.#rules = unlessEmpty(request.rules ?? null);
    this.#source = new BodySource(request.body);
  }

  async run(): Promise<wire.ObjectInfo> {
    const [session, { signal }] = [this.#session, this.#operation];
    const { bucket, key, part, condition } = this.#request;
    try {
      const secret = await this.#settleEncryption().catch(async (error) => {
        // A short stream is read to its end, since destroying an HTTP request would end its connection.
        await this.#cutter(undefined)
          .next()
          .catch(() => {});
        throw error;
      });
      const cutter = this.#cutter(secret);
      const first = await cutter.next();
      const { data, last } = first;
      const small = last && isPackable(data.length) && !part;
      const alone = (): Promise<wire.ObjectInfo> => this.#runAlone(cutter, first, small);
      if (!small || this.#rules) return await alone();
      // What the coordinator would refuse must not fail the other puts too.
      const [attributes, encryption] = [
        checkAttributes(this.#request.attributes()),
        this.#encryption,
      ];
      const onStored = (): void => this.#report(data.length);
      const put = { key: checkKey(key), data, attributes, condition, encryption, signal, onStored };
      const lane = `${bucket} ${session.token} ${encryption?.customer}`;
      return await session.transport.smallPuts.add(lane, put, {
        alone,
        together: (puts) => putAsPack(session, bucket, puts),
      });
    } catch (error) {
      this.#source.abandon();
      throw error;
    }
  }

  /** Refuses, before any byte is sent, what a commit would refuse or an earlier release would drop. */
  async #settleEncryption(): Promise<Buffer | undefined> {
    const { bucket, part } = this.#request;
    let { encryption } = this.#request;
    if (!part) {
      const looking = this.#session.transport.buckets.of(bucket);
      const { access, upgraded, keyringObstacle } = await untilAborted(
        looking,
        this.#operation.signal,
      );
      if (access.rules.encryption) encryption ??= newEncryption();
      if ((encryption || this.#rules) && !upgraded) throw new RegrowError("CONFLICT", NOT_UPGRADED);
      if (encryption && !encryption.customer && keyringObstacle)
        throw new RegrowError("DATA_UNAVAILABLE", `cannot encrypt: ${keyringObstacle}`);
    }
    if (!encryption) return undefined;
    this.#encryption = withoutSecret(encryption);
    return encryption.key;
  }

  #cutter(key: Buffer | undefined): BodyCutter {
    const [source, { signal }] = [this.#source, this.#operation];
    const { segmentBytes, part, length = source.whole?.length } = this.#request;
    const options = {
      segmentBytes,
      mostBytes: length,
      pool: this.#session.transport.memory.filling,
      signal,
    };
    if (!key) return new BodyCutter(source.whole ?? source.pieces(), options);
    const mostBytes = length === undefined ? undefined : storedSizeOf(length);
    return new BodyCutter(encryptStream(key, part?.number ?? 0, source.pieces()), {
      ...options,
      mostBytes,
    });
  }

  #runAlone(cutter: BodyCutter, first: Cut, small: boolean): Promise<wire.ObjectInfo> {
    const [session, operation, encryption] = [this.#session, this.#operation, this.#encryption];
    const { bucket, key, part, condition } = this.#request;
    const onSent = (bytes: number): void => this.#report(bytes);
    const encryptionSettled = Boolean(encryption ?? part);
    const upload = new Upload(session, operation, {
      bucket,
      key,
      small,
      encryptionSettled,
      onSent,
    });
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
      const commit = {
        ...{ bucket, key, contentId, size, lastSegment: last?.commit, part, condition },
        ...{ attributes: this.#request.attributes(), rules: this.#rules },
        encryption: encryption && part ? { customer: encryption.customer } : encryption,
      };
      return session.call(ObjectsService.CommitObject, commit, operation);
    });
  }

  #report(storedBytes: number): void {
    const bytes = this.#encryption ? plainSizeOf(storedBytes) : storedBytes;
    if (bytes <= this.#reportedBytes) return;
    this.#reportedBytes = bytes;
    this.#request.onProgress?.({ bytes, totalBytes: this.#source.whole?.length });
  }
}
