/**
 * A job lasts a fraction of a second, so a look at the leases mostly finds none. A sample of the
 * finished ones is kept in the metadata, where every coordinator sees it.
 */

import { Geometry } from "../../../packages/chunk/index.js";
import { asRegrowError } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import type { Database } from "../state/database.js";
import { FinishedJobs, Segments } from "../state/tables.js";

const SLOTS = 8;
/** Each sample is a write to the store, however many jobs end. */
const SAMPLE_EVERY_MS = 500;

let [samples, sampledAtMs] = [0, -Infinity];

export function jobOf({ bucket, key, layout, work, reserved }: Segment): wire.ActiveJob {
  const newcomerNodes = reserved.map(({ nodeId }) => nodeId);
  const { kind, lease } = work as wire.Work;
  return { kind, bucket, key, code: layout.code, lease, newcomerNodes };
}

/** Call it after the commit, with the segment as it was under the lease. Nothing waits for it. */
export function sampleFinishedJob(
  { db, log }: Context,
  segment: Segment,
  { stored, traffic, decoded }: wire.FinishJobRequest,
): void {
  if (performance.now() - sampledAtMs < SAMPLE_EVERY_MS) return;
  sampledAtMs = performance.now();
  const reserved = segment.reserved.filter(({ id }) => stored.some((s) => s.placementId === id));
  const job = jobOf({ ...segment, reserved, bucket: "", key: "" });
  const lease = job.lease as wire.Lease;
  const geometry = new Geometry(lease.layout ?? segment.layout);
  const value = FinishedJobs.codec.encode({
    job: { ...job, lease: { ...lease, fallback: lease.fallback || decoded } },
    segmentId: segment.id,
    finishedAtMs: Date.now(),
    downloadedBytes: traffic?.downloadedBytes,
    rebuiltBytes: reserved.reduce((sum, { index }) => sum + geometry.chunkBytes(index), 0),
    reedSolomonBytes: job.kind === "REPAIR" ? segment.layout.dataBytes : 0,
  });
  const key = Buffer.from(`${FinishedJobs.prefix}${samples++ % SLOTS}`);
  db.rewrite([{ kind: "put", key, value }]).catch((error) =>
    log.debug(`a finished job was not sampled: ${asRegrowError(error).message}`),
  );
}

/** Newest first. One whose segment has gone has no bucket and no key. */
export async function finishedJobs(db: Database): Promise<wire.FinishedJobInput[]> {
  const found = await db.all(FinishedJobs);
  const segments = await db.getMany(
    Segments,
    found.map(({ segmentId }) => segmentId),
  );
  return found
    .map((sample, i) => ({
      ...sample,
      job: { ...sample.job, bucket: segments[i]?.bucket, key: segments[i]?.key },
    }))
    .sort((a, b) => b.finishedAtMs - a.finishedAtMs);
}
