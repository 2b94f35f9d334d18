/** Stores several small puts as one pack, with one commit. */
import { childController, OVER } from "../cancellation/index.js";
import { digest } from "../chunk/index.js";
import { plainSizeOf } from "../encryption/index.js";
import { hasErrorCode } from "../errors/index.js";
import { boundContentId, conditionFailed, newId, type wire } from "../protocol/index.js";
import { ObjectsService } from "../rpc/index.js";
import type { WaitingPut } from "./put-batcher.js";
import type { Operation, Session } from "./session.js";
import { Upload } from "./upload.js";

/** The contents end to end, and the slice of each. The digests are of the copy. */
export function layOutPack(contents: readonly Buffer[]): { data: Buffer; slices: wire.Slice[] } {
  const data = Buffer.concat(contents);
  let end = 0;
  const slices = contents.map(({ length: size }) => {
    end += size;
    return { start: end - size, size, digest: digest(data.subarray(end - size, end)) };
  });
  return { data, slices };
}

/** As `Ways.together`. */
export function putAsPack(
  session: Session,
  bucket: string,
  puts: readonly WaitingPut[],
): Promise<boolean> {
  // The pack belongs to no one put, and is given up only once all of them are.
  return session.run(undefined, async (operation) => {
    void Promise.allSettled(puts.map(({ outcome }) => outcome)).then(() => operation.end());
    const encryptionSettled = puts[0].encryption !== null;
    const upload = new Upload(session, operation, { bucket, key: "", encryptionSettled });
    try {
      await upload.run(() => storeAndCommit(session, operation, upload, bucket, puts));
      return true;
    } catch (error) {
      if (hasErrorCode(error, "PRECONDITION_FAILED")) return false;
      if (hasErrorCode(error, "INVALID_ARGUMENT") && !upload.begun) return false;
      throw error;
    }
  });
}

async function storeAndCommit(
  session: Session,
  operation: Operation,
  upload: Upload,
  bucket: string,
  puts: readonly WaitingPut[],
): Promise<void> {
  const { data, slices } = layOutPack(puts.map((put) => put.data));
  const { commit: segment } = await upload.store(data);
  for (const put of puts) {
    try {
      if (!put.settled) put.onStored();
    } catch (error) {
      put.reject(error);
    }
  }
  const members = puts.map((put, i) => {
    const idSeed = newId("content");
    return { put, idSeed, contentId: boundContentId(bucket, put.key, idSeed), slice: slices[i] };
  });
  const pack = { bucket, contentId: upload.contentId, segment };
  while (!(await commitOpen(session, operation, pack, members))) operation.signal.throwIfAborted();
}

/**
 * Commits the puts that are not settled, and settles them. If one is cancelled meanwhile, it gives
 * false and makes no further attempt, since that could undo what the put's caller does next.
 */
async function commitOpen(
  session: Session,
  operation: Operation,
  pack: wire.CommitPackRequestInput & { bucket: string },
  all: readonly { put: WaitingPut; idSeed: string; contentId: string; slice: wire.Slice }[],
): Promise<boolean> {
  const open = all.filter(({ put }) => !put.settled);
  const members = open.map(
    ({ put: { key, attributes, condition, encryption }, idSeed, contentId, slice }) => {
      return { key, idSeed, contentId, slice, attributes, condition, encryption };
    },
  );
  const cancel = childController(operation.signal, ...open.map(({ put }) => put.signal));
  try {
    const options = { ...operation, signal: cancel.signal };
    const answer = await session.call(ObjectsService.CommitPack, { ...pack, members }, options);
    for (const [i, { put, contentId, slice }] of open.entries()) {
      const [{ key, attributes, encryption }, modifiedAtMs] = [put, answer.modifiedAtMs[i]];
      const size = encryption ? plainSizeOf(slice.size) : slice.size;
      const rest = { parts: 0, marker: false, rules: null, versioned: answer.versioned };
      if (!modifiedAtMs) put.reject(conditionFailed(pack.bucket, key));
      else put.resolve({ key, contentId, size, modifiedAtMs, attributes, encryption, ...rest });
    }
    return true;
  } catch (error) {
    if (cancel.signal.aborted) return false;
    throw error;
  } finally {
    cancel.abort(OVER);
  }
}
