/** Which code the journal's pieces get, and which piece is written or dropped next. */
import { MAX_CHUNKS } from "../../../packages/codes/index.js";
import { keepersFor, mayBeMissing } from "../../../packages/journal/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { nodesWithRoom } from "./placement.js";
import type { Roster } from "./roster.js";

/** No bucket can have this name or id, so no user can locate a piece. */
export const PIECE_BUCKET = { id: "journal", name: "(journal)" } as const;
/** A recovery needs every piece, so each set of nodes that pieces lie on is one more way to lose it. */
export const PIECE_GROUPS = 32;
/** Small ranges that follow one are rewritten with it, up to this many. */
const MAX_MERGED = 16;

export interface Range extends wire.RangeRecord {
  /** Its first key. It ends where the next begins. */
  readonly start: string;
}

export interface PieceCode {
  readonly spec: string;
  /** One less than its number of copies. */
  readonly tolerance: number;
}

/**
 * A piece has as many copies as there are keepers, where so many nodes can take one. Undefined if
 * they could not even survive the losses that a recovery allows.
 */
export function pieceCode(
  roster: Roster,
  journalTolerance: number,
  bytes: number,
): PieceCode | undefined {
  const active = roster.members.filter((m) => m.record.duty === "ACTIVE" && m.liveness !== "dead");
  const usable = nodesWithRoom(roster, bytes).filter(({ liveness }) => liveness === "up").length;
  const needed = Math.max(
    1,
    Math.min(journalTolerance, mayBeMissing(active.length), MAX_CHUNKS - 1),
  );
  const tolerance = Math.min(keepersFor(journalTolerance), usable, MAX_CHUNKS) - 1;
  return tolerance >= needed ? { spec: `rs:k=1,r=${tolerance}`, tolerance } : undefined;
}

/** How many of the oldest log pieces no range needs any more. */
export function needlessLogs(ranges: readonly Range[], logs: readonly wire.LogRecord[]): number {
  const neededFrom = ranges.reduce(
    (least, { changedBy }) => Math.min(least, changedBy || Infinity),
    Infinity,
  );
  return logs.filter(({ through }) => through < neededFrom).length;
}

/**
 * The index of the range to be checkpointed next, or -1. A range whose keys do not change is never
 * rewritten, and the others only as the log grows, so the work follows the writes and not the size.
 */
export function nextRange(
  ranges: readonly Range[],
  logs: readonly wire.LogRecord[],
  pieceBytes: number,
  isWeak: (piece: wire.Piece) => boolean,
): number {
  const wanting = ranges.findIndex(({ piece }) => !piece || isWeak(piece));
  if (wanting >= 0) return wanting;
  const bytesOf = (records: readonly { piece: wire.Piece | null }[]): number =>
    records.reduce((sum, { piece }) => sum + (piece?.bytes ?? 0), 0);
  const isLong = bytesOf(logs) > Math.max(pieceBytes, bytesOf(ranges) / 2);
  if (!isLong && !logs.some(({ piece }) => isWeak(piece as wire.Piece))) return -1;
  return ranges.findIndex(({ changedBy }) => changedBy > 0 && changedBy <= logs[0].through);
}

/** The index after the last range that is rewritten together with the one at `first`. */
export function mergedEnd(ranges: readonly Range[], first: number, pieceBytes: number): number {
  let [end, bytes] = [first + 1, ranges[first].piece?.bytes ?? 0];
  for (; end < Math.min(ranges.length, first + MAX_MERGED); end++) {
    bytes += ranges[end].piece?.bytes ?? 0;
    if (bytes > pieceBytes / 2) break;
  }
  return end;
}

/** The index of the range that holds the key, given each one's start. */
export function rangeOf(starts: readonly Buffer[], key: Buffer): number {
  let [low, high] = [0, starts.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (starts[middle].compare(key) <= 0) low = middle;
    else high = middle - 1;
  }
  return low;
}
