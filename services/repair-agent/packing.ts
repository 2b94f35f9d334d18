/** Puts the live contents of several segments as one new pack, and reads it back before the swap. */
import { cutRanges, digest, type SegmentReader } from "../../packages/chunk/index.js";
import { layOutPack, type Operation, type Session, Upload } from "../../packages/client/index.js";
import { asRegrowError, intact } from "../../packages/errors/index.js";
import type { wire } from "../../packages/protocol/index.js";
import { ClusterService } from "../../packages/rpc/index.js";
import type { Logger } from "../../packages/telemetry/index.js";
import { readBack } from "./read-back.js";

/** Each holds a stripe in memory. */
const SOURCES_AT_ONCE = 8;

type Source = wire.PackingJob["sources"][number];

/** Never rejects. A job that fails needs no report: its sources are given out again. */
export async function runPacking(
  session: Session,
  job: wire.PackingJob,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  try {
    await session.run(signal, async (operation) => {
      log.info({ requestId: operation.requestId, sources: job.sources.length }, "packing");
      const read = await readSources(session, operation, job, log);
      if (read.length > 0) await putPack(session, operation, job.bucket, read);
    });
  } catch (thrown) {
    const { code, message } = asRegrowError(thrown);
    if (signal.aborted) return;
    log.warn({ err: code === "INTERNAL" ? thrown : undefined }, `packing failed: ${message}`);
  }
}

/** A source that cannot be read is left out, so that it does not hold the others up. */
async function readSources(
  session: Session,
  operation: Operation,
  { bucket, sources }: wire.PackingJob,
  log: Logger,
): Promise<{ source: Source; contents: Buffer[] }[]> {
  const readOne = async (source: Source) => {
    const segment = source.segment as wire.LocatedSegment;
    const reader = session.reader(bucket, segment, operation);
    try {
      return [{ source, contents: await readContents(reader, source, operation.signal) }];
    } catch (error) {
      operation.signal.throwIfAborted();
      log.warn({ segment: segment.id }, `not packed: ${asRegrowError(error).message}`);
      return [];
    }
  };
  const read = [];
  for (const left = sources.filter(({ contents }) => contents.length > 0); left.length > 0; ) {
    read.push(...(await Promise.all(left.splice(0, SOURCES_AT_ONCE).map(readOne))).flat());
  }
  return read;
}

/** Each stripe that has live bytes is read once, whole and verified. */
async function readContents(
  reader: SegmentReader,
  { contents }: Source,
  signal: AbortSignal,
): Promise<Buffer[]> {
  const read: Buffer[] = [];
  let held: { stripe: number; data: Buffer } | undefined;
  for (const content of contents) {
    const { start, size: length, digest: expected } = content.slice as wire.Slice;
    const parts: Buffer[] = [];
    for (const { stripe, part } of reader.geometry.partsOf({ start, length })) {
      if (held?.stripe !== stripe) held = { stripe, data: await reader.readStripe(stripe, signal) };
      parts.push(cutRanges(held.data, [part]));
    }
    const bytes = Buffer.concat(parts);
    intact(
      expected.length === 0 || digest(bytes).equals(expected),
      `content ${content.contentId} fails its digest`,
    );
    read.push(bytes);
  }
  return read;
}

function putPack(
  session: Session,
  operation: Operation,
  bucket: string,
  read: readonly { source: Source; contents: Buffer[] }[],
): Promise<unknown> {
  const { data, slices } = layOutPack(read.flatMap(({ contents }) => contents));
  let next = 0;
  const sources = read.map(({ source }) => ({
    segmentId: source.segment?.id,
    contents: source.contents.map(({ contentId }) => ({ contentId, slice: slices[next++] })),
  }));
  const upload = new Upload(session, operation, { bucket, key: "" });
  return upload.run(async () => {
    const { commit, segment } = await upload.store(data);
    const chunks = segment.chunks.map((chunk) => ({ ...chunk, ticket: "" }));
    await readBack(session.nodes, { ...segment, chunks }, data, operation);
    const request = { contentId: upload.contentId, segment: commit, sources };
    return session.call(ClusterService.FinishPacking, request, operation);
  });
}
