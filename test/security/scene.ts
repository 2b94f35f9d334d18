/** A small cluster with one of everything, and for each RPC a request that would succeed on it. */
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { Cluster } from "../support/cluster.mjs";
import { built, eventually, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import { RPCS, Wire } from "./catalogue.js";

const { digest, Geometry, SegmentEncoder } = built("chunk");
const { CODE_GENERATION, resolveCode } = built("codes");
const { openMetadata } = built("metadata");
const { newId, planChecksum, planOf } = built("protocol");

export const CODE = "rs:k=2,r=1";
export const DATA = seededBytes("scene", 5000);
/** Records that change by themselves: the outbox, heartbeats, and the coordinators' own. */
const RESTLESS = /^(\+|n\/|!(?!settings|keyring))/;

export class Scene extends Wire {
  static async start(options = {}) {
    const scene = new Scene();
    const flags = { "dead-after": "10m" };
    scene.cluster = await Cluster.start({ nodes: 3, flags, packing: true, ...options });
    // With agents that say they are alive and never work, nothing moves unless a test moves it.
    const { nodes } = scene.cluster;
    const agent = { fromAgent: true, codeGeneration: CODE_GENERATION };
    const ping = ({ id }) => scene.ask("Describe", { nodeId: id, ...agent }).catch(() => {});
    scene.pings = setInterval(() => nodes.forEach(ping), 500);
    await Promise.all(nodes.map(({ agent }) => agent.kill()));
    scene.store = await openMetadata(scene.cluster.metadata);
    return scene;
  }

  async stop() {
    clearInterval(this.pings);
    this.connections.close();
    await this.store.close();
    await this.cluster.stop();
  }

  /** To the coordinator, or to the node that the request names. Default: as a service. */
  ask(name, request, token = this.cluster.secrets.serviceToken()) {
    return this.call(this.addressOf(name, request), name, request, token);
  }

  addressOf(name, { nodeId }) {
    const { nodes, endpoint } = this.cluster;
    const { service } = RPCS.find((rpc) => rpc.name === name);
    return service === "Storage" ? (this.cluster.node(nodeId) ?? nodes[0]).address : endpoint;
  }

  async token(right, bucket, expiresAtMs = 0) {
    const grants = [{ bucket, right }];
    const { id, secret } = await this.cluster.admin.createKey({ name: "", grants, expiresAtMs });
    return `${id}:${secret}`;
  }

  /** The records, whether each node is draining, and every chunk file. */
  async snapshot() {
    const entries = await this.store.range(Buffer.of(0), Buffer.of(255), 10_000);
    const { nodes } = await this.cluster.admin.status();
    const files = this.cluster.nodes.flatMap((node) => node.chunkFiles());
    return Object.fromEntries([
      ...entries
        .map(({ key, value }) => [key.toString(), sha256(value)])
        .filter(([key]) => !RESTLESS.test(key)),
      ...nodes.map(({ id, state }) => [id, state.startsWith("drain")]),
      ...files.map((path) => [path, sha256(readFileSync(path))]),
    ]);
  }

  /** A put of DATA that has been placed. Its chunks are on their nodes if `write` is set. */
  async begin(bucket, key, write = true) {
    const [contentId, segmentId] = [newId("content"), newId("segment")];
    const pack = key === "";
    const place = { bucket, key, pack, contentId, segmentId, offset: 0, dataBytes: DATA.length };
    const { layout, chunks } = await this.ask("PlaceSegment", place);
    const encoder = new SegmentEncoder(Buffer.from(segmentId, "hex"), new Geometry(layout));
    const encoded = encoder.next(DATA);
    const frames = chunks.map(({ index, nodeId, placementId }) => ({
      ...encoded[index],
      nodeId,
      chunk: { segmentId, index, placementId },
    }));
    if (write) for (const frame of frames) await this.ask("WriteChunk", frame);
    const placements = chunks.map(({ placementId }) => placementId);
    const lastSegment = { bucket, segmentId, seal: encoder.seal(), placements };
    const commit = { bucket, key, contentId, size: DATA.length, lastSegment };
    return { ...place, chunks, frames, commit };
  }

  async stored(bucket, key, part) {
    const put = await this.begin(bucket, key);
    await this.ask("CommitObject", { ...put.commit, part });
    return put;
  }

  /** The commit of a pack of DATA, whose halves are two objects. */
  async pack(bucket) {
    const { contentId, commit } = await this.begin(bucket, "");
    const size = DATA.length / 2;
    const members = [0, size].map((start) => ({
      key: `packed-${start}`,
      contentId: newId("content"),
      slice: { start, size, digest: digest(DATA.subarray(start, start + size)) },
    }));
    return { bucket, contentId, segment: commit.lastSegment, members };
  }

  async multipart(bucket, key) {
    const upload = { bucket, key, uploadId: newId("content") };
    await this.ask("CreateMultipart", { upload });
    const part = await this.stored(bucket, key, { uploadId: upload.uploadId, number: 1 });
    return { upload, part, parts: [{ number: 1, contentId: part.contentId }] };
  }

  /** Makes the bucket, with an object, a put and an upload in each state. */
  async furnish(bucket) {
    await this.cluster.client.createBucket(bucket, { code: CODE });
    const things = {
      bucket,
      object: await this.stored(bucket, "object"),
      deleted: await this.stored(bucket, "deleted"),
      open: await this.begin(bucket, "open"),
      unwritten: await this.begin(bucket, "unwritten", false),
      multipart: await this.multipart(bucket, "multipart"),
      completed: await this.multipart(bucket, "completed"),
      packed: await this.pack(bucket),
    };
    await this.ask("CommitPack", things.packed);
    await this.ask("DeleteObject", things.deleted);
    await this.ask("CompleteMultipart", things.completed);
    return things;
  }

  /** Queues a repair, and gives the request that leases it. */
  async #damage(bucket, key) {
    const [{ chunk, nodeId }] = (await this.stored(bucket, key)).frames;
    await this.ask("ReportDamage", { damage: [{ chunk }] });
    return { nodeId, room: 1 };
  }

  /**
   * By RPC: the least that its caller needs, and a request. Made in this order, all but Recover
   * succeed. A need is a right on the bucket, "cluster", "service", or a ticket's use.
   */
  async requests(things) {
    return {
      ...(await this.#storageRequests(things)),
      ...(await this.#clusterRequests(things)),
      ...(await this.#objectRequests(things)),
      ...(await this.#adminRequests()),
    };
  }

  async #objectRequests({ bucket, object, deleted, open, unwritten, multipart }) {
    const { upload } = multipart;
    const { id } = await this.ask("ListBuckets", { name: bucket }).then((a) => a.buckets[0]);
    const range = { start: 0, end: DATA.length };
    const failedPlacements = [unwritten.chunks[1].placementId];
    const fresh = { contentId: newId("content"), segmentId: newId("segment") };
    const attributes = { contentType: "a/b", metadata: [{ name: "a", value: "b" }] };
    const tags = attributes.metadata;
    return {
      CreateBucket: ["ADMIN", { id, name: bucket, code: CODE }],
      ListBuckets: ["READ", { name: bucket }],
      SetBucketCors: ["ADMIN", { name: bucket, rules: Buffer.from("[]") }],
      GetBucketCors: ["READ", { name: bucket }],
      SetBucketRules: ["ADMIN", { name: bucket, rules: { tags }, parts: ["tags"] }],
      GetBucketRules: ["READ", { name: bucket, parts: ["versioning", "tags"] }],
      PlaceSegment: ["WRITE", { bucket, key: "new", dataBytes: 10, ...fresh }],
      OpenEmptyUpload: ["WRITE", { bucket, key: "empty", contentId: newId("content") }],
      ReplaceChunks: ["WRITE", { bucket, segmentId: unwritten.segmentId, failedPlacements }],
      RenewUpload: ["WRITE", { bucket, contentId: open.contentId }],
      CommitSegment: ["WRITE", open.commit.lastSegment],
      CommitObject: ["WRITE", { ...open.commit, attributes }],
      CommitPack: ["WRITE", await this.pack(bucket)],
      Compact: ["ADMIN", { bucket, mark: true }],
      AbortUpload: ["WRITE", { bucket, contentId: unwritten.contentId }],
      GetObject: ["READ", { bucket, key: object.key, ...range }],
      LocateSegments: ["READ", { bucket, contentId: object.contentId, ...range }],
      ExtendRead: ["READ", { bucket, contentId: deleted.contentId }],
      ListObjects: ["READ", { bucket }],
      ListVersions: ["READ", { bucket }],
      SetObjectRules: ["WRITE", { ...object, rules: { tags }, parts: ["tags"] }],
      ReportDamage: ["READ", { damage: [{ chunk: object.frames[0].chunk }] }],
      DeleteObject: ["WRITE", { bucket, key: object.key, contentId: object.contentId }],
      CreateMultipart: ["WRITE", { upload: { ...upload, uploadId: newId("content") }, attributes }],
      ListParts: ["WRITE", { upload, limit: 10 }],
      ListMultiparts: ["WRITE", { bucket }],
      CompleteMultipart: ["WRITE", { upload, parts: multipart.parts }],
      AbortMultipart: ["WRITE", (await this.multipart(bucket, "unwanted")).upload],
      RecodeBucket: ["ADMIN", { name: bucket, code: "rs:k=1,r=2" }],
      DeleteBucket: ["ADMIN", { name: bucket, id }],
    };
  }

  async #adminRequests() {
    const [id] = (await this.token("READ", "*")).split(":");
    const key = { id: "A".repeat(20), secret: randomBytes(24).toString("hex") };
    return {
      GetStatus: ["cluster", {}],
      UpdateSettings: ["cluster", { nodeBytesPerSecond: 1 << 30 }],
      ApproveRepair: ["cluster", {}],
      Recover: ["cluster", {}],
      CreateKey: ["cluster", { ...key, grants: [{ bucket: "*", right: "ADMIN" }] }],
      ListKeys: ["cluster", {}],
      RevokeKey: ["cluster", { id }],
      RotateMasterKey: ["cluster", {}],
      SetBucketQuota: ["cluster", { name: "mine", quotaBytes: 0 }],
      SetNodeDuty: ["cluster", { nodeId: this.cluster.nodes[0].id, duty: "DRAINING" }],
    };
  }

  async #clusterRequests({ bucket, object, packed }) {
    const { nodeId, chunk } = object.frames[0];
    const lease = await this.#damage(bucket, "leased");
    const { id, segment } = await eventually(
      async () => (await this.ask("LeaseJobs", lease)).jobs[0],
    );
    const job = { jobId: id, segmentId: segment.id };
    const sources = [{ segmentId: packed.segment.segmentId, contents: packed.members }];
    const report = { address: this.cluster.nodes[0].address };
    return {
      RenewJob: ["service", job],
      FinishJob: ["service", { job, failure: "a test" }],
      FinishJobs: ["service", { reports: [{ job, failure: "a test" }] }],
      LeaseJobs: ["service", await this.#damage(bucket, "queued")],
      Heartbeat: ["service", { nodeId: newId("node"), report }],
      ListPlacements: ["service", { nodeId }],
      FindStrays: ["service", { nodeId, chunks: [chunk] }],
      FinishPacking: ["service", { ...(await this.pack(bucket)), sources }],
      FindKey: ["service", { id: (await this.token("READ", "*")).split(":")[0] }],
    };
  }

  async #storageRequests({ object, unwritten }) {
    const { nodeId, chunk } = object.frames[0];
    await eventually(() => this.ask("ReadJournal", { nodeId }));
    const [source] = planOf(resolveCode(CODE), [], [chunk.index]).sources;
    const copy = { helpers: [chunk.index], planChecksum: planChecksum(source) };
    return {
      WriteChunk: ["write", unwritten.frames[0]],
      ReadChunk: ["read", { nodeId, chunk, ranges: [{ start: 0, length: 10 }], withTable: true }],
      ProjectChunk: ["service", { nodeId, chunk, ...copy }],
      Describe: ["service", {}],
      AppendJournal: ["service", { nodeId, snapshotId: newId("job"), frame: {} }],
      ReadJournal: ["service", { nodeId }],
    };
  }
}
