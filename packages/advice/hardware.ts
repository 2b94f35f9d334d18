import type { DiskKind } from "../chunk/index.js";

export interface DiskSpeed {
  readonly readsPerSecond: number;
  readonly readBytesPerSecond: number;
  readonly writeBytesPerSecond: number;
}

/** A 7,200 rpm disk, and a SATA SSD. */
export const DISK_SPEEDS: Readonly<Record<DiskKind, DiskSpeed>> = {
  hdd: { readsPerSecond: 150, readBytesPerSecond: 200e6, writeBytesPerSecond: 200e6 },
  ssd: { readsPerSecond: 10_000, readBytesPerSecond: 500e6, writeBytesPerSecond: 500e6 },
};

/** Equal disks, spread evenly over equal hosts. */
export interface Hardware {
  readonly disks: number;
  readonly hosts: number;
  /** How many disks each host has, where that is known to be uneven. Only its loss is judged by it. */
  readonly disksByHost?: readonly number[];
  readonly diskBytes: number;
  readonly diskKind: DiskKind;
  readonly diskSpeed: DiskSpeed;
  /** Of each host, each way. */
  readonly networkBitsPerSecond: number;
  /** Of each host. */
  readonly cores: number;
  /** Failures of one disk in a year. */
  readonly failureRate: number;
  readonly segmentBytes: number;
}
