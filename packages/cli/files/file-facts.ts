/**
 * A file's modification time and mode, kept in an object's metadata as rclone keeps them: `mtime` in
 * seconds with a fraction, and `mode` in octal with the file's type.
 */
import type { BigIntStats } from "node:fs";
import type { sdk } from "../../client/index.js";

const NS_PER_SECOND = 1_000_000_000n;
/** Node sets a time to the microsecond, by way of a floating-point number. */
const SAME_TIME_NS = 2000n;
const OWNER_EXECUTES = 0o100;

export interface FileFacts {
  readonly modifiedNs: bigint;
  /** The permission bits, without set-user-id and its kin. Unknown for an object put by other means. */
  readonly mode: number | undefined;
}

export function factsOfFile({ mtimeNs, mode }: BigIntStats): FileFacts {
  return { modifiedNs: mtimeNs, mode: Number(mode) & 0o777 };
}

/** An object without an `mtime` was modified when it was put. */
export function factsOfObject({
  metadata: { mtime = "", mode = "" },
  modifiedAt,
}: Pick<sdk.ObjectInfo, "metadata" | "modifiedAt">): FileFacts {
  const [, sign, seconds, fraction = ""] = /^(-?)(\d{1,11})(?:\.(\d{1,9})\d*)?$/.exec(mtime) ?? [];
  return {
    modifiedNs: seconds
      ? BigInt(sign + seconds + fraction.padEnd(9, "0"))
      : BigInt(modifiedAt.getTime()) * 1_000_000n,
    mode: /^[0-7]{3,7}$/.test(mode) ? Number.parseInt(mode, 8) & 0o777 : undefined,
  };
}

export function metadataOfFile({ mtimeNs, mode }: BigIntStats): Record<string, string> {
  return { mtime: secondsOf(mtimeNs), mode: mode.toString(8) };
}

export function secondsOf(ns: bigint): string {
  const size = ns < 0n ? -ns : ns;
  const fraction = String(size % NS_PER_SECOND).padStart(9, "0");
  return `${ns < 0n ? "-" : ""}${size / NS_PER_SECOND}.${fraction}`.replace(/\.?0+$/, "");
}

/** Whether a copy of the same size can be taken for the same file. */
export function isUpToDate(source: FileFacts, target: FileFacts): boolean {
  const apartNs = source.modifiedNs - target.modifiedNs;
  const [wanted, found = 0] = [source.mode, target.mode];
  const sameBit = wanted === undefined || ((wanted ^ found) & OWNER_EXECUTES) === 0;
  return apartNs > -SAME_TIME_NS && apartNs < SAME_TIME_NS && sameBit;
}

/** Lets whoever may read a file run it if its source is executable, and nobody if it is not. */
export function withExecutable(mode: number, sourceMode: number | undefined): number {
  if (sourceMode === undefined || ((mode ^ sourceMode) & OWNER_EXECUTES) === 0) return mode;
  return sourceMode & OWNER_EXECUTES
    ? mode | OWNER_EXECUTES | ((mode & 0o444) >> 2)
    : mode & ~0o111;
}
