/** Puts the live contents of several segments as one new pack, and reads it back before the swap. */
import { cutRanges, digest, type SegmentReader } from "../../packages/chunk/index.js";
import { layOutPack, type Operation, type Session, Upload } from "../../packages/client/index.js";
import { asRegrowError } from "../../packages/errors/index.js";
import type { wire } from "../../packages/protocol/index.js";
import { ClusterService } from "../../packages/rpc/index.js";
import type { Logger } from "../../packages/telemetry/index.js";
import { readBack } from "./read-back.js";

/** The reads of small sources then share their messages. Each source holds a stripe in memory. */
const AT_ONCE = { sources: 64, bytes: 16 << 20 };

type Source = wire.PackingJob["sources"][number];

interface Read {
  readonly segmentId: string;
  readonly contents: { contentId: string; bytes: Buffer }[];
}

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

/** What cannot be read is left out, so that it does not hold the rest up. */
async function readSources(
  session: Session,
  operation: Operation,
  { bucket, sources }: wire.PackingJob,
  log: Logger,
): Promise<Read[]> {
  const readOne = async (source: Source): Promise<Read[]> => {
    const segment = source.segment as wire.LocatedSegment;
    const warn = (why: string): void => log.warn({ segment: segment.id }, `not packed: ${why}`);
    try {
      const reader = session.reader(bucket, segment, operation);
      const contents = await readContents(reader, source, operation.signal);
      const lacking = source.contents.length - contents.length;
      if (lacking > 0) warn(`${lacking} of its objects fail the digests that they were put with`);
      return contents.length > 0 ? [{ segmentId: segment.id, contents }] : [];
    } catch (error) {
      operation.signal.throwIfAborted();
      warn(asRegrowError(error).message);
      return [];
    }
  };
  const read: Read[] = [];
  for (const left = [...sources]; left.length > 0; ) {
    read.push(...(await Promise.all(takeSome(left).map(readOne))).flat());
  }
  return read;
}

function takeSome(left: Source[]): Source[] {
  let [count, bytes] = [0, 0];
  while (count < Math.min(left.length, AT_ONCE.sources) && bytes < AT_ONCE.bytes) {
    bytes += left[count++].segment?.layout?.dataBytes ?? 0;
  }
  return left.splice(0, count);
}

/** Those that pass their digests. Each stripe that has live bytes is read once, whole and verified. */
async function readContents(
  reader: SegmentReader,
  { contents }: Source,
  signal: AbortSignal,
): Promise<Read["contents"]> {
  const read: Read["contents"] = [];
  let held: { stripe: number; data: Buffer } | undefined;
  for (const { contentId, slice } of contents) {
    const { start, size: length, digest: expected } = slice as wire.Slice;
    const parts: Buffer[] = [];
    for (const { stripe, part } of reader.geometry.partsOf({ start, length })) {
      if (held?.stripe !== stripe) held = { stripe, data: await reader.readStripe(stripe, signal) };
      parts.push(cutRanges(held.data, [part]));
    }
    const bytes = Buffer.concat(parts);
    if (expected.length === 0 || digest(bytes).equals(expected)) read.push({ contentId, bytes });
  }
  return read;
}

function putPack(
  session: Session,
  operation: Operation,
  bucket: string,
  read: readonly Read[],
): Promise<unknown> {
  const { data, slices } = layOutPack(read.flatMap(({ contents }) => contents.map((c) => c.bytes)));
  let next = 0;
  const sources = read.map(({ segmentId, contents }) => ({
    segmentId,
    contents: contents.map(({ contentId }) => ({ contentId, slice: slices[next++] })),
  }));
  const upload = new Upload(session, operation, { bucket, key: "", repacking: true });
  return upload.run(async () => {
    const { commit, segment } = await upload.store(data);
    const chunks = segment.chunks.map((chunk) => ({ ...chunk, ticket: "" }));
    await readBack(session.nodes, { ...segment, chunks }, data, operation);
    const request = { contentId: upload.contentId, segment: commit, sources };
    return session.call(ClusterService.FinishPacking, request, operation);
  });
}
