/** What cluster tests share. */
import { readFileSync, writeFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, onTestFinished } from "vitest";
import { Cluster } from "./cluster.mjs";
import { describeWithPostgres, startPostgres } from "./postgres.js";
import { built, eventually, sha256 } from "./product.mjs";
import { seededBytes } from "./random.mjs";
import { describeWithRedis, startRedis } from "./redis.js";

export const MiB = 1 << 20;

/** A cluster for one test. */
export async function startCluster(options) {
  const cluster = await Cluster.start(options);
  onTestFinished(() => cluster.stop());
  return cluster;
}

/** A cluster for the tests of one suite, given to `use` before the first. */
export function sharedCluster(options, use) {
  let cluster;
  beforeAll(async () => {
    cluster = await Cluster.start(typeof options === "function" ? options() : options);
    await use(cluster);
  });
  afterAll(() => cluster?.stop());
}

/**
 * Declares the suite for each of the stores. It is given `metadata()`, the location for a cluster, and
 * `server()` if the store has one.
 */
export function describeOnEachStore(name, suite) {
  describe(`${name}, on embedded metadata`, () => suite(() => undefined));
  for (const [kind, describeWith, start] of [
    ["Redis", describeWithRedis, startRedis],
    ["PostgreSQL", describeWithPostgres, startPostgres],
  ]) {
    describeWith(`${name}, on ${kind}`, () => {
      let server;
      beforeAll(async () => {
        server = await start();
      });
      afterAll(() => server?.stop());
      suite(
        () => server.url,
        () => server,
      );
    });
  }
}

/** Puts seeded objects, and returns them by key. */
export async function putObjects(cluster, bucket, sizes, client = cluster.client) {
  const objects = new Map(
    sizes.map((size, i) => [`k${i}-${size}`, seededBytes(`${bucket} ${i} ${size}`, size)]),
  );
  await inBatches([...objects], ([key, bytes]) => client.put(bucket, key, bytes));
  return objects;
}

export async function expectObjects(cluster, bucket, objects) {
  await inBatches([...objects], async ([key, bytes]) => {
    expect(sha256(await cluster.read(bucket, key)), `${bucket}/${key}`).toBe(sha256(bytes));
  });
}

export async function inBatches(items, work) {
  for (let start = 0; start < items.length; start += 6)
    await Promise.all(items.slice(start, start + 6).map(work));
}

export async function keysOf(client, bucket, options) {
  const keys = [];
  for await (const { key } of client.list(bucket, options)) keys.push(key);
  return keys;
}

export async function repairTotals(cluster) {
  const { total } = (await cluster.admin.status()).repair;
  return { ...total, ...total.traffic };
}

export function chunkFileCount(cluster) {
  return cluster.nodes.reduce((sum, node) => sum + node.chunkFiles().length, 0);
}

/** The file of one chunk of an object's first segment. */
export async function chunkFileOf(cluster, bucket, key, index) {
  const [{ id, chunks }] = (await cluster.client.stat(bucket, key)).segments;
  const node = cluster.node(chunks.find((chunk) => chunk.index === index).node);
  return node.chunkFiles(`${id}.${index}.`)[0];
}

export function flipByte(path, share = 0.5) {
  const bytes = readFileSync(path);
  bytes[Math.floor((bytes.length - 1) * share)] ^= 0x10;
  writeFileSync(path, bytes);
}

/** Reads everything with these nodes down, which only whole redundancy allows. */
export async function expectReadableWithout(cluster, nodes, bucket, objects) {
  await cluster.admin.updateSettings({ clusterBytesPerSecond: 1 });
  await Promise.all(nodes.map((node) => node.kill()));
  await expectObjects(cluster, bucket, objects);
  await cluster.revive();
  await cluster.admin.updateSettings({ clusterBytesPerSecond: 0 });
}

/** The promise is five seconds on an idle machine; tests wait for the journal itself. */
export async function journaled(cluster) {
  const store = await built("metadata").openMetadata(cluster.metadata);
  const outbox = () => store.range(Buffer.from("+0"), Buffer.from("+:"), 1);
  const running = cluster.nodes.filter((node) => node.running).length;
  // The outbox is trimmed when every keeper has it, which a dead one delays until it is replaced.
  await eventually(
    async () =>
      (await outbox()).length === 0 &&
      (await cluster.admin.status()).nodes.filter(({ state }) => state !== "dead").length ===
        running,
  );
  await store.close();
}

/** A read passes over a node that is slow just then, and so may not meet its damage. */
export function readUntil(read, holds) {
  const check = async () => {
    if (await holds()) return true;
    await read();
  };
  return eventually(check, { everyMs: 500 });
}

/** Resolves to the trouble, once the status has it and does not call the data safe. */
export async function untilTrouble(cluster, kind, pattern = /./) {
  const matches = (trouble) => trouble.kind === kind && pattern.test(trouble.text);
  const { troubles, verdict } = await eventually(async () => {
    const status = await cluster.admin.status();
    expect(status.troubles.some(matches), JSON.stringify(status.troubles)).toBe(true);
    return status;
  });
  expect(verdict.level).not.toBe("good");
  return troubles.find(matches);
}
