// What real folders of small files cost on disk and in a repair, and what a lone small object waits.
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startSdk } from "../compat/sdk-process.mjs";
import { sentBytes } from "../support/namespace.mjs";
import { eventually, ROOT, run, sha256 } from "../support/product.mjs";
import { seededRandom } from "../support/random.mjs";
import { buildRelease } from "../support/release.mjs";
import { alternate, inFlight, MiB, median, row } from "./measure.mjs";
import { chunkBlocks, withCluster } from "./resources.mjs";

const BUCKET = "files";
const SETTLE_MS = 180_000;
const IDLE_MS = 4000;
const LONG_MS = 1_800_000;

/** BENCH_FOLDERS names others, with colons between. */
function realFolders() {
  const python = readdirSync("/usr/lib").find((name) => /^python3\.\d+$/.test(name));
  const npm = join(process.execPath, "../../lib/node_modules");
  const usual = ["/usr/include", npm, `/usr/lib/${python}`];
  return process.env.BENCH_FOLDERS?.split(":") ?? usual.filter(existsSync);
}

const WRITERS = {
  "the CLI": (cluster, folder) =>
    cluster.cli(["put", "-r", folder, BUCKET], { timeoutMs: LONG_MS }),
  async rclone(cluster, folder) {
    const gateway = await cluster.addService("s3-gateway", { listen: "127.0.0.1:0" });
    const grants = [{ bucket: BUCKET, right: "ADMIN" }];
    const key = await cluster.admin.createKey({ name: "", grants, expiresAtMs: 0 });
    const env = {
      AWS_EC2_METADATA_DISABLED: "true",
      AWS_CA_BUNDLE: undefined,
      RCLONE_CONFIG: "/dev/null",
      RCLONE_CONFIG_R_TYPE: "s3",
      RCLONE_CONFIG_R_PROVIDER: "Other",
      RCLONE_CONFIG_R_ENDPOINT: gateway.details.url,
      RCLONE_CONFIG_R_ACCESS_KEY_ID: key.id,
      RCLONE_CONFIG_R_SECRET_ACCESS_KEY: key.secret,
    };
    const command = ["rclone", "copy", "--skip-links", folder, `r:${BUCKET}`];
    return run(command, { env, timeoutMs: LONG_MS });
  },
};

export async function* folders() {
  // As in the wire tests: a receiver that waits for a core would draw TCP's tail loss probes.
  writeFileSync("/proc/sys/net/ipv4/tcp_early_retrans", "0");
  for (const folder of realFolders()) {
    for (const [writer, put] of Object.entries(WRITERS)) {
      const options = { nodes: 7, flags: { "gc-grace": "2s" } };
      yield* await withCluster(options, (cluster) => measure(cluster, folder, writer, put));
    }
  }
}

async function measure(cluster, folder, writer, put) {
  const { client, admin } = cluster;
  await client.createBucket(BUCKET);
  const [written, startMs] = [writtenBytes(cluster), performance.now()];
  const { code, stderr } = await put(cluster, folder);
  if (code !== 0) throw new Error(`${writer} failed: ${stderr}`);
  const putMs = performance.now();
  const { objects: count, bytes } = await client.headBucket(BUCKET);
  const isSettled = async () => {
    const { packs, nodes } = await admin.status();
    const files = cluster.nodes.flatMap((node) => node.chunkFiles()).length;
    return packs.unpackedBytes === 0 && files === sum(nodes.map(({ chunks }) => chunks));
  };
  await eventually(isSettled, { timeoutMs: SETTLE_MS, everyMs: 1000 }).catch(() => {});
  const settledS = (performance.now() - putMs) / 1000;
  const disk = chunkBlocks(cluster);
  const [byNodes, byStore] = writtenBytes(cluster).map((total, i) => total - written[i]);
  const traffic = await loseNode(cluster);
  const expected = await churn(cluster, folder);
  await admin.compact(BUCKET);
  const compacted = chunkBlocks(cluster) / (await client.headBucket(BUCKET)).bytes;
  await inFlight(expected.length, async (i) => {
    const [key, digest] = expected[i];
    if (sha256(await cluster.read(BUCKET, key)) !== digest) throw new Error(`${key} is wrong`);
  });
  const name = `${basename(folder)} (${count} files, ${Math.round(bytes / MiB)} MiB) by ${writer}`;
  const line = (what, unit, value, most) =>
    row(`${name}: ${what}`, unit, { value }, "", undefined, most && { most, absolute: true });
  return [
    line("put", "s", (putMs - startMs) / 1000),
    line("packed after", "s", settledS),
    line("disk blocks per byte", "bytes", disk / bytes, 1.55),
    line("written by the nodes per byte", "bytes", byNodes / bytes),
    line("written by LMDB per byte", "bytes", byStore / bytes),
    line("loopback per byte lost", "bytes", traffic, 2.6),
    line("disk per live byte, compacted", "bytes", compacted, 1.6),
  ];
}

function sum(numbers) {
  return numbers.reduce((total, number) => total + number, 0);
}

/** By the nodes, journals and logs included, and by the coordinator, as the kernel counts it. */
function writtenBytes({ nodes, coordinators }) {
  const written = (pid) => /^write_bytes: (\d+)/m.exec(readFileSync(`/proc/${pid}/io`, "utf8"))[1];
  return [nodes, coordinators].map((services) =>
    sum(services.map(({ pid }) => Number(written(pid)))),
  );
}

/** Loopback bytes for each byte of the lost node's files, less idle traffic and new journals. */
async function loseNode(cluster) {
  // A small folder has so few packs that some node may hold none.
  const held = (node) => node.chunkFiles().length;
  const [victim, ...others] = cluster.nodes.toSorted((a, b) => held(b) - held(a));
  const journals = () =>
    others.flatMap(({ dir }) => statSync(join(dir, "journal"), { throwIfNoEntry: false }) ?? []);
  const isGone = async () =>
    !(await cluster.admin.status()).nodes.some(({ id }) => id === victim.id);
  const lostBytes = sum(victim.chunkFiles().map((path) => statSync(path).size));
  await Promise.all([victim.kill(), victim.agent.kill()]);
  const beforeIdle = sentBytes("lo");
  await sleep(IDLE_MS);
  const [bytes, atMs, old] = [sentBytes("lo"), performance.now(), journals()];
  await cluster.admin.setNodeDuty(victim.id, "REMOVED");
  await eventually(isGone, { timeoutMs: LONG_MS, everyMs: 1000 });
  await sleep(IDLE_MS);
  const idle = ((bytes - beforeIdle) * (performance.now() - atMs)) / IDLE_MS;
  const copies = journals().filter(({ ino }) => !old.some((file) => file.ino === ino));
  return (sentBytes("lo") - bytes - idle - sum(copies.map(({ size }) => size))) / lostBytes;
}

/** Deletes a quarter of the objects and overwrites a quarter. Gives the keys left, with digests. */
async function churn({ client }, folder) {
  const [random, objects, expected] = [seededRandom(folder), [], []];
  for await (const object of client.list(BUCKET))
    objects.push({ ...object, fate: random.below(4) });
  const change = async (i) => {
    const { key, size, fate } = objects[i];
    if (fate === 0) return client.delete(BUCKET, key);
    const bytes = fate === 1 ? randomBytes(size) : readFileSync(join(folder, key));
    if (fate === 1) await client.put(BUCKET, key, bytes);
    expected.push([key, sha256(bytes)]);
  };
  await inFlight(objects.length, change, 32);
  return expected;
}

/** One request at a time, on a cluster of each build, through that build's SDK. */
export async function* lone() {
  const [release, data, count] = [await buildRelease(), randomBytes(4096), 200];
  const withBuild = ({ command, root }, work) =>
    withCluster({ nodes: 6, command }, async (cluster) => {
      await cluster.client.createBucket(BUCKET);
      const sdk = startSdk("", root, { endpoint: cluster.endpoint, token: cluster.token });
      return work(sdk).finally(() => sdk.stop());
    });
  const timeEach = (call) => async (round) => {
    const times = [];
    for (let i = 0; i < count; i++) {
      const startMs = performance.now();
      await call(`${round}/${i}`);
      times.push(performance.now() - startMs);
    }
    return { value: median(times) };
  };
  yield* await withBuild(release, (peer) =>
    withBuild({ root: ROOT }, async (ours) => {
      const rows = [];
      for (const [work, call] of [
        ["put", (sdk, key) => sdk.put(BUCKET, key, data)],
        ["get", (sdk, key) => sdk.digest(BUCKET, key)],
      ]) {
        const [a, b] = [ours, peer].map((sdk) => timeEach((key) => call(sdk, key)));
        const times = await alternate(9, { ours: a, peer: b });
        rows.push(
          row(`a lone 4 KiB ${work}`, "ms", times.ours, "the release", times.peer, { most: 1 }),
        );
      }
      return rows;
    }),
  );
}
