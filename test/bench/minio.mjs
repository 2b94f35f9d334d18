// regrow's gateway and MinIO through one S3 client, each with six disks and a 4+2 code. They take
// turns, and every turn starts its services anew.
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { eventually } from "../support/product.mjs";
import { alternate, inFlight, MiB, pidsOf, row, timed } from "./measure.mjs";
import { Minio, minioInstalled } from "./minio-cluster.mjs";
import { healDisk, startQuietCluster, withStoppable } from "./resources.mjs";
import { S3Client } from "./s3-client.mjs";

const ROUNDS = 3;
const BUCKET = "bench";
const FOLDER = "/usr/include";
const LARGE_BYTES = 4 * MiB;
const LARGE_COUNT = 128;
/** An even sample of the folder, since MinIO takes minutes over all of it. */
const FILE_COUNT = 2000;
const MAX_SCALE = 8;
const LONG_MS = 600_000;

class Ours {
  get pids() {
    return pidsOf(this.cluster);
  }

  async start() {
    this.cluster = await startQuietCluster({ nodes: 6, flags: { "gc-grace": "2s" } });
    const gateway = await this.cluster.addService("s3-gateway", { listen: "127.0.0.1:0" });
    const grants = [{ bucket: BUCKET, right: "ADMIN" }];
    const key = await this.cluster.admin.createKey({ name: "", grants, expiresAtMs: 0 });
    this.s3 = new S3Client(gateway.details.url, key, BUCKET);
    await this.s3.createBucket({ "x-regrow-code": "zigzag:k=4,r=2" });
    await this.s3.put("first", Buffer.from("first"));
  }

  async heal() {
    await this.#settle();
    return healDisk(this.cluster);
  }

  /** Neither is the healed one. */
  async loseTwo() {
    await Promise.all(this.cluster.nodes.slice(0, 2).map((node) => node.kill()));
  }

  async stop() {
    this.s3?.close();
    await this.cluster?.stop();
  }

  /** Does now the packing that is due after --pack-after, so that only the repair is measured. */
  async #settle() {
    const { cluster } = this;
    const { code, stderr } = await cluster.cli(["compact", BUCKET], { timeoutMs: LONG_MS });
    if (code !== 0) throw new Error(`compact failed: ${stderr}`);
    const oldChunksAreGone = async () => {
      const { nodes } = await cluster.admin.status();
      const files = cluster.nodes.flatMap((node) => node.chunkFiles()).length;
      return files === nodes.reduce((sum, { chunks }) => sum + chunks, 0);
    };
    await eventually(oldChunksAreGone, { timeoutMs: LONG_MS, everyMs: 500 });
  }
}

/** Lists of `[name, bytes]`. BENCH_SCALE multiplies the length of both. */
function workload() {
  const scale = Number(process.env.BENCH_SCALE ?? 1);
  if (!(scale > 0 && scale <= MAX_SCALE))
    throw new Error(`BENCH_SCALE must be over 0 and at most ${MAX_SCALE}`);
  const count = Math.ceil(scale * LARGE_COUNT);
  const noise = randomBytes(LARGE_BYTES + count);
  const large = Array.from({ length: count }, (_, i) => [
    `large/${i}`,
    noise.subarray(i, i + LARGE_BYTES),
  ]);
  const paths = filesUnder(FOLDER).sort();
  const taken = Math.min(paths.length, Math.ceil(scale * FILE_COUNT));
  const small = Array.from({ length: taken }, (_, i) => {
    const path = paths[Math.floor((i * paths.length) / taken)];
    return [path.slice(1), readFileSync(path)];
  });
  return { large, small };
}

/** Follows no link. */
function filesUnder(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return filesUnder(path);
    return entry.isFile() ? [path] : [];
  });
}

/** Each figure, and under `NAME cpu` its CPU seconds. */
async function takeTurn(store, { large, small }) {
  await store.start();
  const all = (method, objects) => inFlight(objects.length, (i) => store.s3[method](...objects[i]));
  const figures = {};
  const note = (name, value, { cpu }) =>
    Object.assign(figures, { [name]: value, [`${name} cpu`]: cpu });
  for (const [kind, objects, amount] of [
    ["large", large, (large.length * LARGE_BYTES) / MiB],
    ["small", small, small.length],
  ]) {
    for (const method of ["put", "verify"]) {
      const cost = await timed(store.pids, () => all(method, objects));
      note(`${method} ${kind}`, amount / cost.seconds, cost);
    }
  }
  const healing = await store.heal();
  note("heal", healing.seconds, healing);
  // Every read now needs the healed disk.
  await store.loseTwo();
  await eventually(() => store.s3.verify(...small[0]).then(() => true));
  await all("verify", [...large, ...small]);
  return { ...figures, traffic: healing.wire / healing.lostBytes };
}

export async function* minio() {
  // As in the wire tests: a receiver that waits for a core would draw TCP's tail loss probes.
  writeFileSync("/proc/sys/net/ipv4/tcp_early_retrans", "0");
  const hasPeer = minioInstalled();
  if (!hasPeer) {
    console.log(
      "No MinIO to compare with. Put DIR/bin on PATH after: micromamba create -p DIR -c conda-forge minio-server\n",
    );
  }
  const objects = workload();
  const turnOf = (Store) => () => withStoppable(new Store(), (store) => takeTurn(store, objects));
  const { ours, peer } = await alternate(ROUNDS, {
    ours: turnOf(Ours),
    peer: hasPeer && turnOf(Minio),
  });
  const compared = (work, unit, name, target) => {
    const cell = (figures) => figures && { value: figures[name], cpu: figures[`${name} cpu`] };
    return row(work, unit, cell(ours), "MinIO", cell(peer), target);
  };
  const large = `${objects.large.length} objects of 4 MiB`;
  const small = `${objects.small.length} files of ${FOLDER}`;
  yield compared(`put ${large}`, "MiB/s", "put large", { least: 1 });
  yield compared(`get ${large}`, "MiB/s", "verify large", { least: 1 });
  yield compared(`put ${small}`, "a second", "put small", { least: 2 });
  yield compared(`get ${small}`, "a second", "verify small", { least: 2 });
  yield compared("heal a disk of both", "s", "heal", { most: 0.4 });
  yield compared("loopback per byte lost", "bytes", "traffic");
}
