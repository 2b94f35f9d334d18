/** Stored records, with the fields that every stored one has marked as present. */
import type { wire } from "../../../packages/protocol/index.js";

export interface Segment extends wire.SegmentRecord {
  layout: wire.Layout;
}

export interface NodeRecord extends wire.NodeRecord {
  report: wire.NodeReport;
}
