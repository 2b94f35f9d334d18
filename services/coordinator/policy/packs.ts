/**
 * The life of a pack's record, and which packs are merged. A pack is _loose_ until it is large or
 * has many members, and is then left alone until it has dead bytes.
 */
import type { wire } from "../../../packages/protocol/index.js";
import type { Segment } from "./records.js";
import type { Timing } from "./timing.js";

type Pack = wire.PackRecord;

/** From here on, headers, disk blocks and calls add under 1% to a pack's space and repair. */
const FULL_BYTES = 4 << 20;
/** An agent holds the whole of a new pack in memory. */
const MAX_JOB_BYTES = 16 << 20;
/** What a job's commit writes must fit in one batch, and in one entry of the journal. */
const MAX_JOB_RECORD_BYTES = 512 << 10;
const FULL_RECORD_BYTES = MAX_JOB_RECORD_BYTES / 4;
const RECORD_BYTES = { member: 300, source: 1000, chunk: 250 };
/** A loose pack is rewritten only for company of at least this share of its size. */
const LEAST_GROWTH = 1 / 4;
/** In that comparison, what doing away with one segment is worth. */
const SEGMENT_WORTH_BYTES = 64 << 10;
const MAX_CLAIM_MS = 3_600_000;
const URGENT_ATTEMPTS = 2;

export interface Candidate {
  readonly id: string;
  readonly pack: Pack;
  readonly segment: Segment;
}

export function memberRecordBytes(key: string): number {
  return RECORD_BYTES.member + Buffer.byteLength(key);
}

export function deadBytes({ dataBytes, liveBytes }: Pack): number {
  return dataBytes - liveBytes;
}

export function isLoose({ liveBytes, recordBytes }: Pack): boolean {
  return liveBytes < FULL_BYTES && recordBytes < FULL_RECORD_BYTES;
}

/** When the pack is next to be looked at, if ever. */
export function dueAtMs(pack: Pack): number | undefined {
  const times = pack.urgent ? [0] : [pack.mergeAtMs, pack.purgeAtMs].filter((atMs) => atMs > 0);
  return times.length > 0 ? Math.max(Math.min(...times), pack.claimedUntilMs) : undefined;
}

/** The record with the times that it needs, when it is new or some of its bytes have died. */
export function scheduled(pack: Pack, timing: Timing, nowMs: number): Pack {
  const wantsLook = isMostlyDead(pack) || (isLoose(pack) && pack.purgeAtMs === 0);
  return {
    ...pack,
    mergeAtMs: pack.mergeAtMs || (wantsLook ? nowMs + timing.packAfterMs : 0),
    purgeAtMs: pack.purgeAtMs || (deadBytes(pack) > 0 ? nowMs + timing.purgeAfterMs : 0),
  };
}

/** There is nothing to do for now. Another segment that is due may still take this one along. */
export function resting(pack: Pack): Pack {
  return { ...pack, mergeAtMs: 0, attempts: 0, urgent: false };
}

/** The claim is the only lease. It lasts longer each time, since the pack may be why jobs fail. */
export function claimed(pack: Pack, timing: Timing, nowMs: number): Pack {
  const spanMs = Math.min(longestClaimMs(timing), 2 * timing.jobLeaseMs * 2 ** pack.attempts);
  const next = { ...pack, claimedUntilMs: nowMs + spanMs, attempts: pack.attempts + 1 };
  return { ...next, urgent: pack.urgent && !isStuck(pack) };
}

/** A compaction gives such a pack up. The agents go on trying, ever more seldom. */
export function isStuck({ attempts }: Pack): boolean {
  return attempts >= URGENT_ATTEMPTS;
}

/** A segment that is lost, or whose content is deleted, is not worth a job. */
export function canRead({ retired, work }: Segment): boolean {
  return !retired && work?.state !== "UNRECOVERABLE" && !work?.exhausted;
}

/** No time that a record has lies further ahead, unless a clock was wrong. */
export function longestWaitMs(timing: Timing): number {
  return Math.max(longestClaimMs(timing), timing.packAfterMs, timing.purgeAfterMs);
}

/** A pause after failures must not delay a purge by much more than the operator allows for it. */
function longestClaimMs({ purgeAfterMs, jobLeaseMs }: Timing): number {
  return Math.min(MAX_CLAIM_MS, Math.max(purgeAfterMs, 4 * jobLeaseMs));
}

function isMostlyDead(pack: Pack): boolean {
  return deadBytes(pack) >= pack.liveBytes;
}

function mustRewrite(pack: Pack, nowMs: number): boolean {
  return deadBytes(pack) > 0 && (pack.urgent || isMostlyDead(pack) || pack.purgeAtMs <= nowMs);
}

/**
 * Of one bucket's candidates, with the most pressing first: those to be made into one pack, and
 * those that are not worth rewriting. The others have to wait for another job.
 */
export function chooseSources(
  candidates: readonly Candidate[],
  nowMs: number,
): { sources: Candidate[]; spared: Candidate[] } {
  const [sources, spared]: Candidate[][] = [[], []];
  let [bytes, recordBytes] = [0, 0];
  for (const candidate of candidates) {
    const { pack, segment } = candidate;
    if (!isLoose(pack) && !mustRewrite(pack, nowMs)) {
      spared.push(candidate);
      continue;
    }
    // A lone segment is dropped in the commit itself, with an order for each chunk.
    const written =
      pack.recordBytes +
      RECORD_BYTES.source +
      (pack.lone ? segment.chunks.length * RECORD_BYTES.chunk : 0);
    const fits =
      bytes + pack.liveBytes <= MAX_JOB_BYTES && recordBytes + written <= MAX_JOB_RECORD_BYTES;
    if (!fits && sources.length > 0) continue;
    sources.push(candidate);
    [bytes, recordBytes] = [bytes + pack.liveBytes, recordBytes + written];
  }
  // Otherwise a trickle of puts would have the same bytes rewritten for each.
  for (const candidate of sources.toSorted((a, b) => b.pack.liveBytes - a.pack.liveBytes)) {
    const { pack } = candidate;
    if (mustRewrite(pack, nowMs)) continue;
    const gain = bytes - pack.liveBytes + (sources.length - 1) * SEGMENT_WORTH_BYTES;
    if (sources.length > 1 && (pack.urgent || gain >= LEAST_GROWTH * pack.liveBytes)) break;
    spared.push(...sources.splice(sources.indexOf(candidate), 1));
    bytes -= pack.liveBytes;
  }
  return { sources, spared };
}
