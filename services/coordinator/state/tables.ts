/** Every key in the metadata store. docs/formats.md describes them for operators. */

import { Geometry } from "../../../packages/chunk/index.js";
import type { Change } from "../../../packages/metadata/index.js";
import { messageCodec, type wire } from "../../../packages/protocol/index.js";
import { deadBytes, dueAtMs, isLoose } from "../policy/packs.js";
import { type NodeRecord, plainSize, type Segment, type VersionRecord } from "../policy/records.js";
import { objectCodec } from "./object-codec.js";
import { type Derived, defineTable, sortable, type Table } from "./table.js";
import { versionPlace } from "./version-places.js";

/** Format 2 adds packs, copies, rules and the nodes' own queues. Every record of format 1 is one of format 2 as it stands. */
export const METADATA_FORMAT = 2;

export const Index = {
  /** These three go on with a segment id. A segment is under its group, or else under each node. */
  inGroup: (groupName: string): string => `G/${groupName}/`,
  chunksOn: (nodeId: string): string => `i/${nodeId}/`,
  segmentsIn: (bucketId: string): string => `B/${bucketId}/`,
  /** Then a priority, "/" and a segment id. */
  queue: "q/",
  /** The part of the queue that is for one node's agent, in the same form. */
  queueOf: (nodeId: string): string => `Q/${nodeId}/`,
  /** Then a key, a zero byte and an upload id. */
  multipartsIn: (bucketId: string): string => `l/${bucketId}/`,
  copies: "C/",
  /** Then the id of a copy's extent, with the copy's bucket, "/" and key as the value. */
  copiesOf: (contentId: string): string => `C/${contentId}/`,
  /** Then a `versionPlace`, with the version's content id as the value. */
  versionsIn: (bucket: string): string => `O/${bucket}/`,
  /** These two go on with a bucket's name. Their values are the rules' revision, and `publicBy`. */
  expiring: "Y/",
  public: "P/",
  /** These six go on with a time, "/" and an id. */
  loosePacksIn: (bucketId: string): string => `L/${bucketId}/`,
  duePacks: "y/",
  leases: "j/",
  uploads: "v/",
  multiparts: "z/",
  tombstones: "g/",
  /** These three go on with a segment id. */
  unrecoverable: "x/u/",
  blocked: "x/b/",
  crowded: "x/c/",
} as const;

export const Counter = {
  node: (id: string, what: "chunks" | "bytes"): string => `#n/${id}/${what}`,
  /** Then a group's name: how many of the node's chunks are under it. */
  groupsOn: (nodeId: string): string => `#g/${nodeId}/`,
  bucket: (
    id: string,
    what: "objects" | "bytes" | "stored" | "versions" | "shared" | "claimed",
  ): string => `#b/${id}/${what}`,
  /** Then a bucket's name: its versions that have the ACL public-read. */
  publicObjects: "#u/",
  work: (what: wire.WorkKind | "blocked" | "unrecoverable" | "crowded"): string => `#w/${what}`,
  packs: (what: "live" | "dead" | "unpacked"): string => `#p/${what}`,
  /** Without a bucket, of them all. */
  urgentPacks: (bucketId = ""): string => `#p/urgent/${bucketId}`,
  margins: "#m/",
  /** Then a node id: the length of its queue. */
  queued: "#q/",
  /** Then a family's name, "/" and a quantity. */
  repairs: "#r/",
  moved: "#t/moved",
  recoded: "#t/recoded",
} as const;

/** The counter of the outbox, and the prefix of its entries. */
export const OUTBOX = Buffer.from("+");

export const queueHints = messageCodec<wire.QueueHint>("QueueHint");
export const changeLists = messageCodec<wire.Changes>("Changes");

/** A change to a record, as the journal carries it. */
export type Journaled = wire.Changes["changes"][number];

export function outboxEntry(changes: Journaled[]): Change {
  return { kind: "append", key: OUTBOX, value: changeLists.encode({ changes }) };
}

/** These have one record each, with the empty id. */
export const Cluster = defineTable<wire.ClusterRecord>("!cluster", "ClusterRecord", {
  journal: false,
});
export const Leader = defineTable<wire.LeaderRecord>("!leader", "LeaderRecord", { journal: false });
export const Pace = defineTable<wire.PaceRecord>("!pace", "PaceRecord", { journal: false });
export const Forecasts = defineTable<wire.Forecast>("!forecast", "Forecast", { journal: false });
export const Survey = defineTable<wire.SurveyRecord>("!survey", "SurveyRecord", { journal: false });
export const PackSurvey = defineOneOffSurvey("!small");
export const IndexSurvey = defineOneOffSurvey("!indexed");
/** The journal's marks carry it. */
export const Lineage = defineTable<wire.LineageRecord>("!lineage", "LineageRecord", {
  journal: false,
});
export const Settings = defineTable<wire.Settings>("!settings", "Settings", { journal: true });
export const Journal = defineTable<wire.JournalRecord>("!journal", "JournalRecord", {
  journal: { lasting: ({ keepers, tolerance }) => ({ keepers, tolerance }) },
});

export const Keyrings = defineTable<wire.KeyringRecord>("!keyring", "KeyringRecord", {
  journal: true,
});

export const Split = defineTable<wire.SplitRecord>("!split", "SplitRecord", {
  journal: { lasting: (record) => ({ ...record, trouble: "" }) },
});
export const Restoring = defineTable<wire.RestoringRecord>("!restoring", "RestoringRecord", {
  journal: false,
});

/** The journal's pieces: by a range's first key, and by the position at which a log piece ends. */
export const Ranges = defineTable<wire.RangeRecord>("R/", "RangeRecord", { journal: true });
export const Logs = defineTable<wire.LogRecord>("A/", "LogRecord", { journal: true });

export const Nodes = defineTable<NodeRecord>("n/", "NodeRecord", {
  journal: {
    lasting: ({ duty, report: { address, location, place } }) =>
      ({ duty, report: { address, location, place } }) as NodeRecord,
  },
});
export const Visitors = defineTable<wire.VisitorRecord>("w/", "VisitorRecord", { journal: false });
/** By slot: a few recent jobs, for the dashboard. */
export const FinishedJobs = defineTable<wire.FinishedJob>("!finished/", "FinishedJob", {
  journal: false,
});
export const Keys = defineTable<wire.KeyRecord>("k/", "KeyRecord", { journal: true });
export const Buckets = defineTable<wire.BucketRecord>("b/", "BucketRecord", { journal: true });
export const Cors = defineTable<wire.CorsRecord>("c/", "CorsRecord", { journal: true });
export const Rules = defineTable<wire.RulesRecord>("U/", "RulesRecord", {
  journal: true,
  derive(name, { rules, revision, publicBy }) {
    const entries: [string, Buffer][] = [];
    if (rules?.lifecycle.some(({ disabled }) => !disabled))
      entries.push([Index.expiring + name, Buffer.from(revision)]);
    if (publicBy) entries.push([Index.public + name, Buffer.from(publicBy)]);
    return { entries };
  },
});
export const Sweeps = defineTable<wire.SweepRecord>("S/", "SweepRecord", { journal: false });
export const Recodes = defineTable<wire.RecodeRecord>("r/", "RecodeRecord", { journal: true });

/** By bucket name, "/" and key. */
export const Objects: Table<wire.ObjectRecord> = {
  prefix: "o/",
  codec: objectCodec,
  journal: true,
  derive: (id, object) => ({
    counters: [
      [Counter.bucket(object.bucketId, "objects"), 1],
      [Counter.bucket(object.bucketId, "bytes"), plainSize(object)],
      ...publicCount(id.slice(0, id.indexOf("/")), object),
    ],
  }),
};

export const Versions = defineTable<VersionRecord>("V/", "VersionRecord", {
  journal: true,
  derive: (id, { bucket, key, object }) => ({
    entries: [[Index.versionsIn(bucket) + versionPlace(key, object.sequence), Buffer.from(id)]],
    counters: [[Counter.bucket(object.bucketId, "versions"), 1], ...publicCount(bucket, object)],
  }),
});
export const Histories = defineTable<wire.HistoryRecord>("H/", "HistoryRecord", { journal: true });

function publicCount(bucket: string, { rules }: wire.ObjectRecord): [string, number][] {
  return rules?.publicRead ? [[Counter.publicObjects + bucket, 1]] : [];
}

/** By `extentId`. */
export const Extents = defineTable<wire.ExtentRecord>("e/", "ExtentRecord", {
  journal: true,
  derive: (id, { sourceId, bucket, key }) =>
    sourceId ? { entries: [[Index.copiesOf(sourceId) + id, Buffer.from(`${bucket}/${key}`)]] } : {},
});

/** `end` is the offset in the content at which the extent ends. */
export function extentId(contentId: string, end: number): string {
  return `${contentId}/${sortable(end)}`;
}

/** These two are by segment id. */
export const Packs = defineTable<wire.PackRecord>("f/", "PackRecord", {
  journal: { lasting: ({ liveBytes }) => ({ liveBytes }) },
  derive: derivePack,
});
export const Members = defineTable<wire.MembersRecord>("h/", "MembersRecord", { journal: true });

export const Uploads = defineTable<wire.UploadRecord>("u/", "UploadRecord", {
  journal: true,
  derive: (id, { expiresAtMs }) => ({
    entries: [[`${Index.uploads}${sortable(expiresAtMs)}/${id}`]],
  }),
});

export const Multiparts = defineTable<wire.MultipartRecord>("m/", "MultipartRecord", {
  journal: true,
  derive: (id, { bucketId, key, expiresAtMs }) => ({
    entries: [
      [`${Index.multiparts}${sortable(expiresAtMs)}/${id}`],
      [`${Index.multipartsIn(bucketId)}${key}\0${id}`],
    ],
  }),
});

/** By `partId`. They stay as long as the object that they become. */
export const Parts = defineTable<wire.Part>("p/", "Part", { journal: true });
export const Manifests = defineTable<wire.ManifestRecord>("a/", "ManifestRecord", {
  journal: true,
});

export function partId(uploadId: string, number: number): string {
  return `${uploadId}/${String(number).padStart(5, "0")}`;
}

export const Tombstones = defineTable<wire.TombstoneRecord>("t/", "TombstoneRecord", {
  journal: true,
  derive: (id, { stage, dueAtMs }) =>
    stage === "SHARED" ? {} : { entries: [[`${Index.tombstones}${sortable(dueAtMs)}/${id}`]] },
});

/** By node id, "/" and chunk name. */
export const Deletions = defineTable<wire.DeletionRecord>("d/", "DeletionRecord", {
  journal: { lasting: (order) => ({ ...order, beforePosition: 0 }) },
});

export const Segments = defineTable<Segment>("s/", "SegmentRecord", {
  journal: {
    lasting: ({ layout, seal, chunks, wantedCode, retired, borrowers }) => ({
      layout,
      seal,
      chunks,
      wantedCode,
      retired,
      borrowers,
    }),
  },
  derive: deriveSegment,
});

/** The journaled tables that every keeper holds in full. */
export const CORE_TABLES: readonly Table<unknown>[] = [
  Settings,
  Journal,
  PackSurvey,
  IndexSurvey,
  Nodes,
  Keys,
  Buckets,
  Cors,
  Rules,
  Keyrings,
  Recodes,
  Split,
  Ranges,
  Logs,
];

/** Those that grow with the objects. */
export const BULK_TABLES: readonly Table<unknown>[] = [
  Objects,
  Versions,
  Histories,
  Extents,
  Packs,
  Members,
  Uploads,
  Multiparts,
  Parts,
  Manifests,
  Tombstones,
  Deletions,
  Segments,
];

export const JOURNALED_TABLES = [...CORE_TABLES, ...BULK_TABLES];

/** A recovery must not start such a walk over every segment again. */
function defineOneOffSurvey(key: string): Table<wire.SurveyRecord> {
  return defineTable<wire.SurveyRecord>(key, "SurveyRecord", {
    journal: { lasting: ({ signature, finished }) => ({ signature, finished }) },
  });
}

function derivePack(id: string, pack: wire.PackRecord): Derived {
  const { bucketId, liveBytes, claimedUntilMs, mergeAtMs, urgent } = pack;
  const [dueMs, loose] = [dueAtMs(pack), isLoose(pack)];
  const entries: [string][] = [];
  if (dueMs !== undefined) entries.push([`${Index.duePacks}${sortable(dueMs)}/${id}`]);
  if (loose) entries.push([`${Index.loosePacksIn(bucketId)}${sortable(claimedUntilMs)}/${id}`]);
  return {
    entries,
    counters: [
      [Counter.packs("live"), liveBytes],
      [Counter.packs("dead"), deadBytes(pack)],
      [Counter.packs("unpacked"), loose && mergeAtMs > 0 ? liveBytes : 0],
      [Counter.urgentPacks(), Number(urgent)],
      [Counter.urgentPacks(bucketId), Number(urgent)],
    ],
  };
}

function deriveSegment(id: string, segment: Segment): Derived {
  // A node with a chunk on its way is not drained.
  const counters = segment.reserved.map(({ nodeId }): [string, number] => [
    Counter.node(nodeId, "chunks"),
    1,
  ]);
  const buckets = [segment.bucketId, ...segment.borrowers];
  const entries = buckets.map((bucketId): [string, Buffer?] => [Index.segmentsIn(bucketId) + id]);
  for (const bucketId of buckets.length > 1 ? buckets : [])
    counters.push([Counter.bucket(bucketId, "shared"), 1]);
  if (segment.claimedBytes > 0)
    counters.push([Counter.bucket(segment.bucketId, "claimed"), segment.claimedBytes]);
  if (!segment.seal) return { entries, counters };
  const geometry = new Geometry(segment.layout);
  const group = segment.indexedByGroup && groupName(segment.group);
  if (group) {
    const nodes = segment.chunks.map(({ nodeId }) => nodeId).join();
    entries.push([Index.inGroup(group) + id, Buffer.from(nodes)]);
  }
  if (!segment.retired) counters.push([`${Counter.margins}${segment.margin}`, 1]);
  for (const { nodeId, index } of segment.chunks) {
    const bytes = geometry.chunkBytes(index);
    if (group) counters.push([Counter.groupsOn(nodeId) + group, 1]);
    else entries.push([Index.chunksOn(nodeId) + id]);
    counters.push(
      [Counter.node(nodeId, "chunks"), 1],
      [Counter.node(nodeId, "bytes"), bytes],
      [Counter.bucket(segment.bucketId, "stored"), bytes],
    );
  }
  const mark = (what: "blocked" | "unrecoverable" | "crowded"): void => {
    entries.push([Index[what] + id]);
    counters.push([Counter.work(what), 1]);
  };
  const { work } = segment;
  if (segment.crowded) mark("crowded");
  if (!work) return { entries, counters };

  counters.push([Counter.work(work.kind), 1]);
  if (work.state === "UNRECOVERABLE" || work.exhausted) mark("unrecoverable");
  else if (work.state === "BLOCKED") mark("blocked");
  if (work.lease) entries.push([`${Index.leases}${sortable(work.lease.expiresAtMs)}/${id}`]);
  if (work.state === "QUEUED") {
    const holders = work.kind === "RECODE" ? [] : segment.chunks.filter((chunk) => !chunk.damaged);
    const barredNodes = holders.map((chunk) => chunk.nodeId);
    const hint = queueHints.encode({ barredNodes, notBeforeMs: work.notBeforeMs });
    const place = `${queueRank(work.priority)}/${id}`;
    entries.push([Index.queue + place, hint]);
    if (work.agentNode) {
      const own = queueHints.encode({ notBeforeMs: work.notBeforeMs });
      entries.push([Index.queueOf(work.agentNode) + place, own]);
      counters.push([Counter.queued + work.agentNode, 1]);
    }
  }
  return { entries, counters };
}

export function groupName(group: number): string {
  return group.toString(16).padStart(6, "0");
}

export function queueRank(priority: number): string {
  return String(priority).padStart(3, "0");
}
