// An object of one segment in a test cluster, with a way to each of its chunks.
import { existsSync, readdirSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { built, eventually, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";

const { Geometry } = built("chunk");
const { refAt } = built("client");
const { downloadBytes, range, resolveCode } = built("codes");
const { chunkName, parseChunkName, statesOf } = built("protocol");
const { ObjectsService } = built("rpc");

let objectsMade = 0;

export class StoredSegment {
  /** The bucket is made if this is the first object under the code. */
  static async put(cluster, spec, size) {
    const key = `object-${objectsMade++}`;
    const bucket = `code-${sha256(spec).slice(0, 12)}`;
    if (!(await cluster.client.listBuckets()).some(({ name }) => name === bucket))
      await cluster.client.createBucket(bucket, { code: spec });
    const data = seededBytes(key, size);
    await cluster.client.put(bucket, key, data);
    const stored = Object.assign(new StoredSegment(), { cluster, bucket, key, data });
    const { layout } = await stored.locate();
    if (layout.code !== resolveCode(spec).spec || layout.dataBytes !== size)
      throw new Error(`${size} bytes are not one segment of ${spec}`);
    return stored;
  }

  /** Brings `record`, which all else here goes by, up to date. */
  async locate() {
    const request = { bucket: this.bucket, key: this.key, end: this.data.length };
    const { located } = await this.#call(ObjectsService.GetObject, request);
    [this.record] = located.segments;
    return this.record;
  }

  get geometry() {
    return new Geometry(this.record.layout, statesOf(this.record.chunks));
  }

  get code() {
    return this.geometry.code;
  }

  chunk(index) {
    return this.record.chunks.find((chunk) => chunk.index === index);
  }

  holder(index) {
    return this.cluster.node(this.chunk(index).nodeId);
  }

  indexOn(node) {
    return this.record.chunks.find(({ nodeId }) => nodeId === node.id)?.index;
  }

  path(index) {
    return join(this.#shard(this.holder(index)), chunkName(this.#ref(index)));
  }

  /** What the code's own plan downloads, with no part taken from the coordinator or the agent. */
  plannedBytes(lost, absent = []) {
    const { geometry, code } = this;
    const left = range(code.n).filter((index) => ![...lost, ...absent].includes(index));
    const plan = code.planRepair(lost, left);
    return geometry.sumOverStripes((stripe) => downloadBytes(plan, geometry.symbolBytes(stripe)));
  }

  /** Empties the chunks' files, and reports them all at once as a reader would. */
  lose(indexes) {
    for (const index of indexes) truncateSync(this.path(index));
    return this.reportDamage(indexes);
  }

  async reportDamage(indexes) {
    const damage = indexes.map((index) => ({ chunk: this.#ref(index), reason: "a test says so" }));
    await this.#call(ObjectsService.ReportDamage, { damage });
  }

  /** Waits until the chunks have been replaced. It watches the disks first, to add no traffic. */
  async replaced(indexes) {
    const old = indexes.map((index) => this.chunk(index));
    const supersedes = (chunks) =>
      old.every(({ index, placementId }) =>
        chunks.some((chunk) => chunk.index === index && chunk.placementId !== placementId),
      );
    await eventually(() => supersedes(this.#chunksOnDisks()), { everyMs: 20 });
    await eventually(async () => supersedes((await this.locate()).chunks), { everyMs: 50 });
  }

  read(options) {
    return this.cluster.read(this.bucket, this.key, options);
  }

  /** The data, from these chunks and only as many others as the decoder cannot do without. */
  async readRelyingOn(indexes) {
    const { code, stripeCount } = this.geometry;
    let used = range(code.n);
    for (const spare of range(code.n).filter((index) => !indexes.includes(index))) {
      const rest = used.filter((index) => index !== spare);
      if (code.canRecover(rest)) used = rest;
    }
    const sources = code.planDecode(used).sources.map(({ chunk }) => chunk);
    if (!indexes.every((index) => sources.includes(index)))
      throw new Error(`a read of chunks ${used} does not need all of ${indexes}`);
    const chunks = used.map((index) => this.chunk(index));
    const reader = this.cluster.client.session.nodes.reader(
      { ...this.record, chunks },
      { onDamage: () => {} },
    );
    return Buffer.concat(await Promise.all(range(stripeCount).map((i) => reader.readStripe(i))));
  }

  delete() {
    return this.cluster.client.delete(this.bucket, this.key);
  }

  #call(method, request) {
    return this.cluster.client.session.call(method, request, {});
  }

  #ref(index) {
    return refAt(this.record.id, this.chunk(index));
  }

  #shard(node) {
    return join(node.dir, "chunks", this.record.id.slice(0, 2));
  }

  #chunksOnDisks() {
    return this.cluster.nodes
      .map((node) => this.#shard(node))
      .flatMap((shard) => (existsSync(shard) ? readdirSync(shard) : []))
      .map(parseChunkName)
      .filter((chunk) => chunk?.segmentId === this.record.id);
  }
}
