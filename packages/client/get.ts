import type { Readable } from "node:stream";
import { Geometry } from "../chunk/index.js";
import { storedSpanOf, withCustomerKey } from "../encryption/index.js";
import { asRegrowError, RegrowError, requireArgument } from "../errors/index.js";
import { objectName, type wire } from "../protocol/index.js";
import { ObjectsService } from "../rpc/index.js";
import { decrypting } from "./decrypting.js";
import { type BodyOptions, ObjectBody } from "./object-body.js";
import { endOf, ObjectReader } from "./object-reader.js";
import { ReadAhead } from "./read-ahead.js";
import { objectInfo } from "./results.js";
import type { Operation, Session } from "./session.js";
import type { GetOptions, GetResult, SegmentInfo, StatResult } from "./types.js";

export async function getObject(
  session: Session,
  bucket: string,
  key: string,
  { range, signal, verify = false, onProgress, versionId, customerKey }: GetOptions,
): Promise<GetResult> {
  const { start = 0, end: last = Number.POSITIVE_INFINITY } = range ?? {};
  if (!Number.isSafeInteger(start) || start < 0 || Math.floor(last) !== last || last < start) {
    throw new RegrowError("INVALID_RANGE", "a range needs whole numbers with 0 <= start <= end");
  }
  const operation = session.begin(signal);
  try {
    const upTo = Math.min(last + 1, Number.MAX_SAFE_INTEGER);
    const request = { bucket, key, versionId, start, end: upTo, withKey: true };
    const found = await findObject(session, operation, request);
    const { object } = found;
    object.encryption = withCustomerKey(object.encryption, customerKey);
    if (range && start >= object.size) {
      const text = `the range starts at ${start}, and ${objectName(bucket, key)} has ${object.size} bytes`;
      throw new RegrowError("INVALID_RANGE", text);
    }
    const end = Math.min(upTo, object.size);
    const body = openBody(session, operation, bucket, found, { start, end, verify, onProgress });
    return Object.assign(objectInfo(object), { body, length: end - start });
  } catch (error) {
    operation.end();
    throw asRegrowError(error);
  }
}

export type FoundObject = wire.GetObjectResponse & { object: wire.ObjectInfo };

export async function findObject(
  session: Session,
  operation: Operation,
  request: wire.GetObjectRequestInput & { bucket: string; key: string },
): Promise<FoundObject> {
  const { bucket, key, versionId } = request;
  requireArgument(versionId !== "", "a version id cannot be empty");
  const asked = { ...request, readsSlices: true };
  const found = (await session.call(ObjectsService.GetObject, asked, operation)) as FoundObject;
  // A coordinator of the first release ignores the version id.
  if (versionId && versionId !== "null" && versionId !== found.object.contentId)
    throw new RegrowError("NO_SUCH_KEY", `there is no such version of ${objectName(bucket, key)}`);
  return found;
}

/**
 * Bytes `start <= offset < end` of the version that was found, whose encryption must have its key.
 * The body ends the operation.
 */
export function openBody(
  session: Session,
  operation: Operation,
  bucket: string,
  { object, located, graceMs, partRuns }: FoundObject,
  {
    start,
    end,
    verify = false,
    ...rest
  }: { start: number; end: number; verify?: boolean } & Pick<
    BodyOptions,
    "onProgress" | "iterated"
  >,
): Readable {
  const { key, contentId, encryption } = object;
  const span = encryption ? storedSpanOf(partRuns, { start, end }) : { start, end };
  const target = { bucket, key, contentId, end: span.end, verify };
  const reader = new ObjectReader(session, operation, target, located);
  const { reading } = session.transport.memory;
  const stored = new ReadAhead(reader, reading, span, operation.signal);
  const steps = encryption ? decrypting(stored, encryption.key, partRuns, { start, end }) : stored;
  const totalBytes = end - start;
  return new ObjectBody({ session, operation, steps, target, totalBytes, graceMs, ...rest });
}

export async function statObject(
  session: Session,
  { bucket, key, versionId }: { bucket: string; key: string; versionId?: string },
  operation: Operation,
): Promise<StatResult> {
  const named = { bucket, key, readsSlices: true };
  const { object, partRuns } = await findObject(session, operation, { bucket, key, versionId });
  const { size, contentId, encryption } = object;
  const end = encryption ? storedSpanOf(partRuns, { start: 0, end: size }).end : size;
  const segments: SegmentInfo[] = [];
  for (let start = 0; start < end; ) {
    const page = await session.call(
      ObjectsService.LocateSegments,
      { ...named, contentId, start, end },
      operation,
    );
    for (const segment of page.segments) {
      const { id, offset, layout, chunks, slice } = segment;
      const geometry = new Geometry(layout as wire.Layout);
      const { code, dataBytes } = geometry.layout;
      const placed = chunks.map(({ index, nodeId }) => ({
        index,
        node: nodeId,
        bytes: geometry.chunkBytes(index),
      }));
      start = endOf(segment);
      const pack = slice && { pack: { size: dataBytes, start: slice.start } };
      segments.push({ id, offset, size: start - offset, code, chunks: placed, ...pack });
    }
  }
  return { ...objectInfo(object), segments };
}
