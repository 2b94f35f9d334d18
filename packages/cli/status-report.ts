/** The cluster's status, for scripts and for people. */
import type { wire } from "../protocol/index.js";
import { printable, table } from "./output.js";
import { formatDuration, formatSize } from "./units.js";

const CONCERNS_SHOWN = 5;
const JOBS_SHOWN = 12;
const NODE_ORDER = ["dead", "suspect", "draining", "up", "drained"];

function totalsJson(totals: wire.RepairTotals): Record<string, number> {
  const { code: _, traffic, ...counts } = totals;
  return { ...counts, ...traffic };
}

function repairJson({ repair, forecast }: wire.Status): object {
  const { total, byCode, ...work } = repair as wire.RepairStatus;
  return {
    ...work,
    ...totalsJson(total as wire.RepairTotals),
    byCode: Object.fromEntries(byCode.map((totals) => [totals.code, totalsJson(totals)])),
    remainingMs: forecast?.remainingMs || null,
  };
}

function jobJson({ kind, bucket, key, code, lease, newcomerNodes }: wire.ActiveJob): object {
  const {
    jobId: id,
    helperNodes: helpers,
    fallback,
    plannedBytes,
    startedAtMs,
  } = lease as wire.Lease;
  const nodes = { helpers, newcomers: newcomerNodes };
  return {
    id,
    kind: kind.toLowerCase(),
    bucket,
    key,
    code,
    ...nodes,
    fallback,
    plannedBytes,
    startedAtMs,
  };
}

export function repairsJson(status: wire.Status): object {
  return {
    ...repairJson(status),
    running: status.jobs.map(jobJson),
    finished: status.finishedJobs.map(({ job, segmentId: _, ...end }) => ({
      ...jobJson(job as wire.ActiveJob),
      ...end,
    })),
  };
}

export function nodesJson({ nodes }: wire.Status): object[] {
  return nodes.map(({ id, state, chunks, bytes, lastSeenMs, report }) => {
    const { address, location, freeBytes, totalBytes, writable, agentAlive, scrub } =
      report as wire.NodeReport;
    return {
      id,
      state,
      chunks,
      bytes,
      address,
      ...location,
      freeBytes,
      totalBytes,
      writable,
      agentAlive,
      lastSeenMs,
      scrub,
    };
  });
}

export function statusJson(status: wire.Status): object {
  const { health, clusterId, margins, unrecoverable, blocked, warnings, settings, needsRecovery } =
    status;
  return {
    health,
    clusterId,
    nodes: nodesJson(status),
    repair: repairJson(status),
    packs: status.packs,
    publicBuckets: status.publicBuckets,
    ...{ margins, unrecoverable, blocked, warnings, settings, needsRecovery },
    ...{ verdict: status.verdict, journalLagMs: status.journalLagMs },
    troubles: status.troubles.map(({ kind, text }) => ({ kind: kind.toLowerCase(), text })),
  };
}

export function statusText(status: wire.Status): string {
  const { headline, detail } = status.verdict as wire.Verdict;
  const margins = status.margins.map(
    ({ margin, segments }) => `${segments} ${margin < 0 ? "unreadable" : `can lose ${margin}`}`,
  );
  const silent = status.nodes.some(({ state, chunks }) => state === "suspect" && chunks > 0);
  const proviso = silent ? ", if the silent nodes return" : "";
  return paragraphs(
    [
      `${headline}.`,
      detail,
      `health: ${status.health}`,
      margins.length > 0 && `segments${proviso}: ${margins.join(", ")}`,
      packLine(status),
      ...workLines(status),
    ],
    concernLines(status),
    status.publicBuckets.map(({ name, by }) => `public: bucket ${name}, by ${by}`),
    nodeTable(status),
  );
}

export function repairsText(status: wire.Status): string {
  return paragraphs(workLines(status), concernLines(status), jobTable(status), codeTable(status));
}

function paragraphs(...parts: (string | (string | false)[])[]): string {
  const join = (lines: (string | false)[]): string =>
    lines.flatMap((line) => (line ? [printable(line)] : [])).join("\n");
  return parts
    .map((part) => (Array.isArray(part) ? join(part) : part))
    .filter(Boolean)
    .join("\n\n");
}

function saving({ traffic, reedSolomonBytes }: wire.RepairTotals): string {
  if (reedSolomonBytes === 0) return "-";
  return `${Math.round(100 * (1 - (traffic?.downloadedBytes ?? 0) / reedSolomonBytes))}%`;
}

function packLine({ packs }: wire.Status): string | false {
  if (!packs?.liveBytes) return false;
  const [live, dead, unpacked] = [packs.liveBytes, packs.deadBytes, packs.unpackedBytes].map(
    formatSize,
  );
  return `small objects: ${live} live, of which ${unpacked} not yet packed; ${dead} dead`;
}

function workLines({ repair, forecast }: wire.Status): (string | false)[] {
  const { pending, pendingMoves, pendingRecodes, held } = repair as wire.RepairStatus;
  const total = repair?.total as wire.RepairTotals;
  const remainingMs = held ? 0 : 1000 * Math.ceil((forecast?.remainingMs ?? 0) / 1000);
  const end = remainingMs > 0 ? `; about ${formatDuration(remainingMs)} left` : "";
  return [
    pending + pendingMoves + pendingRecodes > 0
      ? `pending: ${pending} repairs, ${pendingMoves} moves, ${pendingRecodes} recodes${end}`
      : "pending: nothing",
    total.completed > 0 &&
      `repaired: ${total.completed} chunks, ${formatSize(total.rebuiltBytes)}; ${total.fallbacks} fallbacks, ${total.failures} failed attempts`,
    total.completed > 0 &&
      `downloaded: ${formatSize(total.traffic?.downloadedBytes ?? 0)}; Reed-Solomon would take ${formatSize(total.reedSolomonBytes)} (${saving(total)} saved)`,
    total.crossRackBytes > 0 &&
      `between racks: ${formatSize(total.crossRackBytes)}, of which between zones: ${formatSize(total.crossZoneBytes)}`,
  ];
}

/** No kind of concern crowds out another. */
function concernLines({ verdict }: wire.Status): string[] {
  const { concerns } = verdict as wire.Verdict;
  return [...new Set(concerns.map(({ title }) => title))].flatMap((title) => {
    const lines = concerns
      .filter((concern) => concern.title === title)
      .map(({ bucket, key, text }) => (bucket ? `${bucket}/${key}: ${text}` : text));
    const hidden = lines.splice(CONCERNS_SHOWN);
    if (hidden.length > 0) lines.push("and more; see `regrow status --json`");
    return lines.map((line) => `${title.toLowerCase()}: ${line}`);
  });
}

/** The zone, rack and host that a node names, with slashes between. */
export function placeOf({ report }: wire.NodeStatus): string {
  return Object.values(report?.location ?? {})
    .filter(Boolean)
    .join("/");
}

/** Those in trouble come first, since a watch shows only a screenful. */
export function nodeTable({ nodes, nowMs }: wire.Status): string {
  const located = (cell: string): string[] => (nodes.some(placeOf) ? [cell] : []);
  const rows = nodes
    .toSorted((a, b) => NODE_ORDER.indexOf(a.state) - NODE_ORDER.indexOf(b.state))
    .map((node) => {
      const { address, freeBytes, totalBytes } = node.report as wire.NodeReport;
      return [
        ...[node.id, node.state, node.chunks, formatSize(node.bytes), formatSize(freeBytes)],
        totalBytes ? `${Math.round(100 * (1 - freeBytes / totalBytes))}%` : "-",
        node.lastSeenMs ? formatDuration(Math.max(0, nowMs - node.lastSeenMs)) : "-",
        address,
        ...located(placeOf(node) || "-"),
      ];
    });
  const heading = [
    "NODE",
    "STATE",
    "CHUNKS",
    "STORED",
    "FREE",
    "FULL",
    "SILENT",
    "ADDRESS",
    ...located("LOCATION"),
  ];
  return table([heading, ...rows]);
}

function jobTable({ jobs, finishedJobs, nowMs }: wire.Status): string {
  const row = (job: wire.ActiveJob, end?: wire.FinishedJob): (string | number)[] => [
    end ? `${formatDuration(Math.max(0, nowMs - end.finishedAtMs))} ago` : "running",
    job.lease?.fallback ? "fallback" : job.kind.toLowerCase(),
    job.lease?.helperNodes.length ?? 0,
    job.newcomerNodes[0] +
      (job.newcomerNodes.length > 1 ? ` +${job.newcomerNodes.length - 1}` : ""),
    formatSize(end?.downloadedBytes ?? job.lease?.plannedBytes ?? 0),
    job.key ? `${job.bucket}/${job.key}` : job.bucket ? `(a pack of ${job.bucket})` : "(deleted)",
  ];
  const rows = [
    ...jobs.map((job) => row(job)),
    ...finishedJobs.map((end) => row(end.job as wire.ActiveJob, end)),
  ].slice(0, JOBS_SHOWN);
  if (rows.length === 0) return "";
  return table([["WHEN", "JOB", "HELPERS", "NEWCOMER", "DOWNLOAD", "OBJECT"], ...rows]);
}

function codeTable({ repair }: wire.Status): string {
  const rows = (repair as wire.RepairStatus).byCode.map((totals) => {
    const { code, completed, rebuiltBytes, traffic, reedSolomonBytes } = totals;
    const { downloadedBytes, helperReadBytes, helperReads } = traffic as wire.Traffic;
    const sizes = [rebuiltBytes, downloadedBytes, helperReadBytes].map(formatSize);
    return [code, completed, ...sizes, helperReads, formatSize(reedSolomonBytes), saving(totals)];
  });
  if (rows.length === 0) return "";
  return table([
    ["CODE", "CHUNKS", "REBUILT", "DOWNLOADED", "FROM DISKS", "IN READS", "REED-SOLOMON", "SAVED"],
    ...rows,
  ]);
}
