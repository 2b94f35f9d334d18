/** The JSON that the page reads from the coordinator. admin.proto explains the fields. */

export interface Overview {
  readonly clusterId: string;
  readonly nowMs: number;
  readonly verdict: {
    readonly level: string;
    readonly headline: string;
    readonly detail: string;
    readonly concerns: readonly Concern[];
  };
  readonly margins: readonly { readonly margin: number; readonly segments: number }[];
  readonly nodes: readonly NodeView[];
  readonly work: Work;
  /** Those under way, and then a sample of the finished ones, newest first. */
  readonly jobs: readonly JobView[];
  readonly traffic: readonly CodeTraffic[];
}

export interface Concern {
  readonly level: string;
  readonly title: string;
  readonly text: string;
  readonly bucket: string;
  readonly key: string;
}

export interface NodeView {
  readonly id: string;
  readonly state: string;
  readonly address: string;
  readonly location: string;
  readonly chunks: number;
  readonly bytes: number;
  readonly freeBytes: number;
  readonly totalBytes: number;
  readonly lastSeenMs: number;
}

export interface Work {
  readonly repairs: number;
  readonly moves: number;
  readonly recodes: number;
  /** Blocked or unrecoverable. */
  readonly stuck: number;
  readonly held: boolean;
  readonly peakSegments: number;
  readonly remainingMs: number;
}

export interface JobView {
  readonly id: string;
  readonly kind: "REPAIR" | "MOVE" | "RECODE";
  readonly bucket: string;
  readonly key: string;
  readonly code: string;
  readonly fallback: boolean;
  readonly helpers: readonly string[];
  readonly newcomers: readonly string[];
  /** These three are 0 while the job runs, and `downloadedBytes` is then as planned. */
  readonly finishedAtMs: number;
  readonly rebuiltBytes: number;
  readonly reedSolomonBytes: number;
  readonly downloadedBytes: number;
}

export interface CodeTraffic {
  readonly code: string;
  readonly rebuiltBytes: number;
  readonly downloadedBytes: number;
  readonly reedSolomonBytes: number;
}

export interface BucketView {
  readonly name: string;
  readonly objects: number;
  readonly bytes: number;
}

export interface Folder {
  readonly folders: readonly string[];
  readonly objects: readonly { readonly key: string; readonly size: number }[];
  /** If not empty, the next page starts after it. */
  readonly next: string;
}

export interface ChunkMap {
  readonly size: number;
  /** One page of them. */
  readonly segments: readonly SegmentView[];
}

export interface SegmentView {
  readonly offset: number;
  /** Of the object. */
  readonly dataBytes: number;
  /** If not 0, the segment is a pack of this size. */
  readonly packBytes: number;
  readonly code: string;
  /** One for each index. A chunk that has no placement has no node. */
  readonly chunks: readonly {
    readonly node: string;
    readonly bytes: number;
    readonly doubtful: boolean;
  }[];
}
