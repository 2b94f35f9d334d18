/** What the page is told. Fields are picked one by one, so that no ticket can slip through. */
import { Geometry } from "../../../packages/chunk/index.js";
import { range } from "../../../packages/codes/index.js";
import { requireArgument } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import { listBuckets } from "../api/buckets.js";
import { listObjects } from "../api/listing.js";
import { getObject } from "../api/objects.js";
import type { Context } from "../context.js";
import type {
  BucketView,
  ChunkMap,
  Folder,
  JobView,
  NodeView,
  Overview,
  SegmentView,
} from "./page/answers.js";

const FOLDER_PAGE = 50;

export function overviewOf(status: wire.Status): Overview {
  const { clusterId, nowMs, margins, forecast } = status;
  const repair = status.repair as wire.RepairStatus;
  return {
    clusterId,
    nowMs,
    margins,
    verdict: status.verdict as wire.Verdict,
    nodes: status.nodes.map(nodeView),
    work: {
      repairs: repair.pending,
      moves: repair.pendingMoves,
      recodes: repair.pendingRecodes,
      stuck: repair.blocked + repair.unrecoverable,
      held: repair.held !== "",
      peakSegments: forecast?.peakSegments ?? 0,
      remainingMs: forecast?.remainingMs ?? 0,
    },
    jobs: [
      ...status.jobs.map((job) => jobView(job)),
      ...status.finishedJobs.map((end) => jobView(end.job as wire.ActiveJob, end)),
    ],
    traffic: repair.byCode.map(({ code, rebuiltBytes, reedSolomonBytes, traffic }) => ({
      code,
      rebuiltBytes,
      reedSolomonBytes,
      downloadedBytes: traffic?.downloadedBytes ?? 0,
    })),
  };
}

function nodeView({ id, state, chunks, bytes, lastSeenMs, report }: wire.NodeStatus): NodeView {
  const { address, freeBytes, totalBytes, location: at } = report as wire.NodeReport;
  const location = [at?.zone, at?.rack, at?.host].filter(Boolean).join("/");
  return { id, state, address, location, chunks, bytes, freeBytes, totalBytes, lastSeenMs };
}

function jobView(job: wire.ActiveJob, end?: wire.FinishedJob): JobView {
  const { kind, bucket, key, code, newcomerNodes } = job;
  const { jobId, fallback, helperNodes, plannedBytes, agentNode } = job.lease as wire.Lease;
  return {
    ...{ id: jobId, kind, bucket, key, code, fallback, helpers: helperNodes },
    newcomers: [...new Set([agentNode, ...newcomerNodes])],
    finishedAtMs: end?.finishedAtMs ?? 0,
    rebuiltBytes: end?.rebuiltBytes ?? 0,
    reedSolomonBytes: end?.reedSolomonBytes ?? 0,
    downloadedBytes: end?.downloadedBytes ?? plannedBytes,
  };
}

export async function bucketViews(context: Context, call: CallContext): Promise<BucketView[]> {
  const { buckets } = await listBuckets(context, { name: "" }, call);
  return (buckets as wire.Bucket[]).map(({ name, objects, bytes }) => ({ name, objects, bytes }));
}

export async function folderOf(
  context: Context,
  call: CallContext,
  query: URLSearchParams,
): Promise<Folder> {
  const [bucket, prefix, startAfter] = ["bucket", "prefix", "after"].map((n) => query.get(n) ?? "");
  const request = { bucket, prefix, startAfter, delimiter: "/", limit: FOLDER_PAGE };
  const page = (await listObjects(context, request, call)) as wire.ListObjectsResponse;
  const objects = page.objects.map(({ key, size }) => ({ key, size }));
  const [last] = [page.folders.at(-1) ?? "", objects.at(-1)?.key ?? ""].sort((a, b) =>
    Buffer.from(b).compare(Buffer.from(a)),
  );
  return { folders: page.folders, objects, next: page.more ? last : "" };
}

export async function chunkMapOf(
  context: Context,
  call: CallContext,
  query: URLSearchParams,
): Promise<ChunkMap> {
  const [bucket, key, offset] = ["bucket", "key", "offset"].map((name) => query.get(name) ?? "");
  requireArgument(/^\d{0,15}$/.test(offset), "the offset must be a whole number");
  const request = {
    bucket,
    key,
    start: Number(offset),
    end: Number.MAX_SAFE_INTEGER,
    readsSlices: true,
    ...{ versionId: "", withMarkers: false, withKey: false, withParts: false },
  };
  const { object, located } = (await getObject(context, request, call)) as wire.GetObjectResponse;
  return { size: object?.size ?? 0, segments: located?.segments?.map(segmentView) ?? [] };
}

function segmentView({ offset, layout, chunks, slice }: wire.LocatedSegment): SegmentView {
  const geometry = new Geometry(layout as wire.Layout);
  const { code, dataBytes } = layout as wire.Layout;
  return {
    ...{ offset, code, dataBytes: slice?.size ?? dataBytes, packBytes: slice ? dataBytes : 0 },
    chunks: range(geometry.code.n).map((index) => {
      const { nodeId = "", doubtful = true } = chunks.find((c) => c.index === index) ?? {};
      return { node: nodeId, bytes: geometry.chunkBytes(index), doubtful };
    }),
  };
}
