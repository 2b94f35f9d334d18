/** Stored records, with the fields that every stored one has marked as present. */
import type { wire } from "../../../packages/protocol/index.js";

export interface Segment extends wire.SegmentRecord {
  layout: wire.Layout;
}

export interface NodeRecord extends wire.NodeRecord {
  report: wire.NodeReport;
}

export type VersionRecord = wire.VersionRecord & { readonly object: wire.ObjectRecord };

/** The bytes that a reader gets. */
export function plainSize({ size, encryption }: wire.ObjectRecord): number {
  return encryption ? encryption.plainSize : size;
}
