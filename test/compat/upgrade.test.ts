// The upgrade in docs/operations.md, from the last release to this build, while clients work. The
// metadata is in Redis; cluster.test.ts opens an embedded store that a release wrote.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { Gateway } from "../s3/support/gateway.mjs";
import { Cluster } from "../support/cluster.mjs";
import { inBatches, journaled, keysOf, MiB, repairTotals } from "../support/fixtures.js";
import { describeUnless } from "../support/needs.js";
import { eventually, REGROW, ROOT, run, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import { redisMissing, startRedis } from "../support/redis.js";
import { buildRelease, releaseMissing } from "../support/release.mjs";
import { startSdk } from "./sdk-process.mjs";
import { Traffic } from "./traffic.mjs";

const BUCKETS = { default: [], other: ["--code", "pm-msr:n=6,k=3,d=4"] };
/** One more than either code's n. */
const NODES = 7;
const SEGMENT_BYTES = 4 * MiB;
/** The many small objects give every node's agent something to repair. */
const SIZES = [0, 1, 3 * MiB + 1, SEGMENT_BYTES + 70_000, ...Array(24).fill(20_000)];
const ATTRIBUTES = { contentType: "a/b", metadata: { é: "ü" } };
const TIMEOUT_MS = 900_000;

let release;
let redis;
let cluster;
let traffic;
/** S3 requests go to one of the two, as behind a load balancer. */
let gateways;
let gatewayInUse;
/** The released SDK, the new SDK and S3, all with the access key that the release made. */
let clients = [];
let token;
/** By bucket and key, what the cluster must hold. */
const digests = new Map(Object.keys(BUCKETS).map((bucket) => [bucket, new Map()]));

describeUnless(releaseMissing || redisMissing, "a cluster on the last release", () => {
  beforeAll(async () => {
    release = await buildRelease();
    redis = await startRedis();
    cluster = await Cluster.start({
      command: release.command,
      coordinators: 2,
      nodes: NODES,
      packing: true,
      metadata: redis.url,
      // Each `regrow wait` takes two heartbeats, and a heartbeat a tenth of `dead-after`.
      flags: { "dead-after": "10s", "gc-grace": "15s" },
    });
    await startClients();
  }, TIMEOUT_MS);

  afterAll(async () => {
    // The test has reported any failure of the traffic, or else an earlier one.
    await Promise.all([traffic?.stop().catch(() => {}), ...clients.map(({ stop }) => stop?.())]);
    await cluster?.stop();
    await redis?.stop();
  });

  it("is upgraded a service at a time, and loses nothing", { timeout: TIMEOUT_MS }, async () => {
    expectAllToRun(release.command);
    await storeObjects();
    const uploads = [await openUpload("open"), await openUpload("open until recovered")];
    const stored = new Map([...digests].map(([bucket, keys]) => [bucket, [...keys.keys()]]));
    traffic = new Traffic(clients, digests);
    await traffic.completesRound("on the release");

    await cli(release.command, "maintenance", "start", "--for", "1h");
    for (const [i, coordinator] of cluster.coordinators.entries())
      await upgrade(`coordinator ${i}`, coordinator);
    for (const i of [0, 1, 2]) await upgradeNode(i);
    await expectUpgradedNodes(3);
    await expect(cluster.admin.compact("", { timeoutMs: 1000 })).rejects.toThrow("is upgraded");
    await expect(cluster.client.setBucketRules("other", { tags: { a: "b" } })).rejects.toThrow(
      "upgraded",
    );
    await expect(createNewerBucket()).rejects.toThrow("an earlier release still serves 4 of the");

    await cli(REGROW, "maintenance", "end");
    await loseDisk(cluster.nodes[3], stored);
    await cli(REGROW, "maintenance", "start", "--for", "1h");

    for (const i of [4, 5, 6]) await upgradeNode(i);
    for (const [i, { service }] of gateways.entries()) {
      gatewayInUse = gateways[1 - i];
      await traffic.completesRound(`gateway ${i} out of use`);
      await upgrade(`gateway ${i}`, service);
    }
    await cli(REGROW, "maintenance", "end");
    await traffic.stop();
    expectAllToRun(REGROW);
    await expectUpgradedNodes(NODES);
    await createNewerBucket();
    await cluster.client.put("newer", "k", seededBytes("newer", MiB));
    // The released CLI lacks the code, and its other commands go on working.
    expect(await cli(release.command, "ls", "newer")).toContain("k");
    expect(await cli(release.command, "status")).toContain("safe");
    await cluster.client.delete("newer", "k");
    await cluster.client.deleteBucket("newer");

    await expectReleaseToKeepRules();
    await packStoredObjects();
    await uploads[0].complete();
    await expectEverything("upgraded");
    await recoverLostMetadata();
    await uploads[1].complete();
    await expectEverything("recovered");
  });
});

async function cli(command, ...args) {
  const env = { REGROW_ENDPOINT: cluster.endpoint, REGROW_TOKEN: cluster.token };
  const { code, stdout, stderr } = await run([...command, ...args], { env });
  expect(code, `regrow ${args.join(" ")}: ${stderr}`).toBe(0);
  return stdout;
}

function createNewerBucket() {
  return cluster.client.createBucket("newer", { code: "less:k=4,r=2" });
}

async function startClients() {
  for (const [bucket, flags] of Object.entries(BUCKETS))
    await cli(release.command, "bucket", "create", bucket, ...flags);
  const grants = Object.keys(BUCKETS).flatMap((bucket) => ["--write", bucket]);
  ({ token } = JSON.parse(await cli(release.command, "key", "create", ...grants, "--json")));
  const [id, secret] = token.split(":");
  gateways = [await Gateway.on(cluster), await Gateway.on(cluster)];
  for (const gateway of gateways) gateway.s3 = gateway.client({ maxAttempts: 1 }, { id, secret });
  [gatewayInUse] = gateways;
  const options = { endpoint: cluster.endpoint, token, segmentBytes: SEGMENT_BYTES };
  clients = [
    startSdk("released SDK", release.root, options),
    startSdk("new SDK", ROOT, options),
    {
      name: "S3",
      put: (Bucket, Key, Body) => gatewayInUse.s3.putObject({ Bucket, Key, Body }),
      delete: (Bucket, Key) => gatewayInUse.s3.deleteObject({ Bucket, Key }),
      digest: (bucket, key) =>
        gatewayInUse.read(bucket, key).then(sha256, (error) => {
          if (error.name !== "NoSuchKey") throw error;
        }),
    },
  ];
}

async function storeObjects() {
  const [releasedSdk] = clients;
  for (const [bucket, keys] of digests) {
    await inBatches([...SIZES.entries()], async ([i, size]) => {
      const bytes = seededBytes(`${bucket} ${i}`, size);
      await releasedSdk.put(bucket, `stored/${i}`, bytes, ATTRIBUTES);
      keys.set(`stored/${i}`, sha256(bytes));
    });
  }
  await (await openUpload("multipart")).complete();
}

async function openUpload(Key) {
  const parts = [seededBytes(`${Key} 1`, 5 * MiB), seededBytes(`${Key} 2`, 1000)];
  const upload = await gatewayInUse.uploadParts({ Bucket: "default", Key }, parts);
  return {
    async complete() {
      await gatewayInUse.s3.completeMultipartUpload(upload);
      digests.get("default").set(Key, sha256(Buffer.concat(parts)));
    },
  };
}

async function upgrade(name, ...services) {
  await traffic.presses(`${name} stopped`, async () => {
    for (const service of services) expect(await service.kill("SIGTERM"), service.log).toBe(0);
  });
  await startOnNewBuild(name, services);
}

function upgradeNode(index) {
  const node = cluster.nodes[index];
  return upgrade(`node ${index}`, node.agent, node);
}

async function startOnNewBuild(name, services) {
  for (const service of services) service.command = REGROW;
  await Promise.all(services.map((service) => service.start()));
  await traffic.presses(`${name} upgraded`, () =>
    cluster.joined(...cluster.nodes.filter((node) => services.includes(node))),
  );
  await cli(REGROW, "wait", "--timeout", "2m");
}

/**
 * Three old nodes and three new ones remain. Either code repairs from at least four helpers, so
 * every repair has helpers of both builds. The empty disk joins only afterwards, or its agent could
 * take all the jobs.
 */
async function loseDisk(lost, stored) {
  const { id } = lost;
  const before = await placements(stored);
  await traffic.presses("disk lost", async () => {
    await Promise.all([lost.kill(), lost.agent.kill()]);
    lost.wipe();
  });
  await cli(REGROW, "node", "remove", id);
  await Promise.all([cli(REGROW, "wait", "--timeout", "2m"), traffic.completesRound("repairing")]);

  const after = await placements(stored);
  const repairs = [...before]
    .filter(([, { node }]) => node === id)
    .map(([chunk, { bucket }]) => {
      const { agent } = cluster.nodes.find((n) => n !== lost && n.id === after.get(chunk).node);
      return `${bucket} by ${agent.command === REGROW ? "new" : "old"} agent`;
    });
  expect([...new Set(repairs)].sort()).toEqual(
    Object.keys(BUCKETS).flatMap((bucket) => [`${bucket} by new agent`, `${bucket} by old agent`]),
  );
  // A fallback decodes from whole chunks, which would hide a helper's message that is misread.
  const totals = await repairTotals(cluster);
  expect(totals).toMatchObject({ fallbacks: 0, failures: 0 });
  expect(totals.completed).toBeGreaterThanOrEqual(repairs.length);
  await startOnNewBuild("empty disk", [lost, lost.agent]);
}

/** It sees current versions and shared copies, deletes no version, and neither reads nor skips encryption. */
async function expectReleaseToKeepRules() {
  const [{ client }, s3] = [cluster, gatewayInUse.client()];
  const old = startSdk("released SDK", release.root, {
    endpoint: cluster.endpoint,
    token: cluster.token,
  });
  onTestFinished(() => old.stop());
  await client.createBucket("rules");
  await eventually(() =>
    client.setBucketRules("rules", { versioning: "enabled" }).then(() => true),
  );
  for (const text of ["old", "new"]) await old.put("rules", "k", Buffer.from(text));
  expect(await old.digest("rules", "k")).toBe(sha256("new"));
  await old.delete("rules", "k");
  expect(await cli(release.command, "ls", "rules")).not.toContain("k");
  await client.undelete("rules", "k");
  expect(await old.digest("rules", "k")).toBe(sha256("new"));

  const name = { Bucket: "rules", Key: "copy" };
  const upload = { ...name, UploadId: (await s3.createMultipartUpload(name)).UploadId };
  const range = { CopySource: "default/multipart", CopySourceRange: `bytes=0-${5 * MiB - 1}` };
  const { CopyPartResult } = await s3.uploadPartCopy({ ...upload, ...range, PartNumber: 1 });
  await s3.completeMultipartUpload({
    ...upload,
    MultipartUpload: { Parts: [{ ...CopyPartResult, PartNumber: 1 }] },
  });
  expect(await client.headBucket("rules")).toMatchObject({ sharedSegments: 1 });
  expect(await old.digest("rules", "copy")).toBe(sha256(seededBytes("multipart 1", 5 * MiB)));

  await client.setBucketRules("rules", { encrypt: true });
  await client.put("rules", "k", "secret");
  await expect(old.digest("rules", "k")).rejects.toThrow(/encrypt/);
  await expect(old.put("rules", "k", Buffer.from("plain"))).rejects.toThrow(/encrypt/);
  for await (const { key, versionId } of client.listVersions("rules"))
    await client.delete("rules", key, { versionId });
  await client.deleteBucket("rules");
}

/** From here on, the released SDK and CLI read the small objects through stand-ins. */
async function packStoredObjects() {
  await cli(REGROW, "compact", "--timeout", "5m");
  for (const bucket of digests.keys()) {
    const { segments } = await cluster.client.stat(bucket, `stored/${SIZES.length - 1}`);
    expect(segments[0].pack.size).toBeGreaterThanOrEqual(24 * 20_000);
  }
  const [bucket, key] = ["default", `stored/${SIZES.length - 1}`];
  expect(JSON.parse(await cli(release.command, "stat", `${bucket}/${key}`, "--json")).size).toBe(
    20_000,
  );
  const part = join(cluster.directory, "part");
  await cli(release.command, "get", "--range", "5-9", `${bucket}/${key}`, part);
  expect(readFileSync(part)).toEqual(
    await cluster.read(bucket, key, { range: { start: 5, end: 9 } }),
  );
}

async function placements(stored) {
  const found = new Map();
  for (const [bucket, keys] of stored) {
    await inBatches(keys, async (key) => {
      for (const { id, chunks } of (await cluster.client.stat(bucket, key)).segments)
        for (const { index, node } of chunks) found.set(`${id}.${index}`, { bucket, node });
    });
  }
  return found;
}

async function recoverLostMetadata() {
  await journaled(cluster);
  await Promise.all(cluster.coordinators.map((coordinator) => coordinator.kill()));
  await redis.command("FLUSHALL");
  await expectReleaseNotToRecover();
  await Promise.all(cluster.coordinators.map((coordinator) => coordinator.start()));
  await eventually(async () => {
    const { needsRecovery, visitors } = await cluster.admin.status();
    return needsRecovery && visitors.length === NODES;
  });
  expect(JSON.parse(await cli(REGROW, "recover", "--json"))).toMatchObject({
    buckets: digests.size,
    objects: [...digests.values()].reduce((sum, { size }) => sum + size, 0),
  });
  await cluster.joined(...cluster.nodes);
}

/** It would drop the slices, and serve each packed object from the start of its pack. */
async function expectReleaseNotToRecover() {
  const [coordinator] = cluster.coordinators;
  coordinator.command = release.command;
  await coordinator.start();
  await eventually(async () => (await cluster.admin.status()).visitors.length === NODES);
  await expect(cluster.admin.recover(false)).rejects.toThrow();
  await eventually(() =>
    expect(cluster.admin.status())
      .rejects.toThrow("a later release")
      .then(() => true),
  );
  await coordinator.kill();
  coordinator.command = REGROW;
}

function expectAllToRun([, main]) {
  const mains = cluster.services.map(({ running, child }) => running && child.spawnargs[1]);
  expect(mains).toEqual(Array(2 + 2 * NODES + 2).fill(main));
}

/** By what the nodes say themselves: the release reports no `instance`. */
async function expectUpgradedNodes(count) {
  const { nodes } = await cluster.admin.status();
  const upgraded = nodes.filter(({ report }) => report.instance).map(({ id }) => id);
  const expected = cluster.nodes.slice(0, count).map(({ id }) => id);
  expect(upgraded.sort()).toEqual(expected.sort());
}

async function expectEverything(stage) {
  await cli(REGROW, "wait", "--timeout", "2m");
  const reader = cluster.connect({ token });
  for (const [bucket, keys] of digests) {
    expect(await keysOf(reader, bucket), stage).toEqual([...keys.keys()].sort());
    expect(await reader.head(bucket, "stored/1"), stage).toMatchObject(ATTRIBUTES);
    const folder = join(cluster.directory, stage, bucket);
    await cli(release.command, "get", "--recursive", bucket, folder);
    const releasedCli = {
      name: "released CLI",
      digest: (_, key) => sha256(readFileSync(join(folder, key))),
    };
    await inBatches([...keys], async ([key, expected]) => {
      for (const { name, digest } of [...clients, releasedCli])
        expect(await digest(bucket, key), `${stage}: ${name}: ${bucket}/${key}`).toBe(expected);
    });
  }
  const scrubbed = await cluster.admin.scrub();
  const scrubs = scrubbed.map(({ report }) => report.scrub);
  expect(scrubs, stage).toMatchObject(Array(NODES).fill({ damaged: 0, setAside: 0 }));
  // The disk that was replaced has only chunks of later puts, and may have none.
  const keys = [...digests].map(([bucket, stored]) => [bucket, [...stored.keys()]]);
  const holders = [...(await placements(keys)).values()].map(({ node }) => node);
  expect(new Set(holders).size, stage).toBeGreaterThanOrEqual(NODES - 1);
  for (const { id, report } of scrubbed) {
    const held = holders.filter((node) => node === id).length;
    expect(report.scrub.checked, `${stage}: node ${id}`).toBeGreaterThanOrEqual(held);
  }
  expect(await cluster.admin.status(), stage).toMatchObject({ health: "healthy", troubles: [] });
}
