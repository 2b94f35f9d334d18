// Multipart and copied objects through the life of a cluster. Each test goes on from the last.
import { rmSync } from "node:fs";
import { afterAll, beforeAll, expect, it } from "vitest";
import { journaled } from "../support/fixtures.js";
import { eventually, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import { failure, Gateway, MiB } from "./support/gateway.mjs";

const Bucket = "life";
const KEYS = ["parts", "copy", "spliced"];
const bodies = [seededBytes("first", 9 * MiB), seededBytes("last", 70_001)];
const whole = Buffer.concat(bodies);
let [gateway, cluster, s3, described] = [];

const describeAll = () =>
  Promise.all(
    KEYS.map(async (Key) => {
      const { $metadata, ...head } = await s3.headObject({ Bucket, Key, ChecksumMode: "ENABLED" });
      return head;
    }),
  );
const chunkCount = () => cluster.nodes.flatMap((node) => node.chunkFiles()).length;

async function segments() {
  const stats = await Promise.all(KEYS.map((key) => cluster.client.stat(Bucket, key)));
  return [...new Map(stats.flatMap((it) => it.segments).map((it) => [it.id, it])).values()];
}

async function expectIntact() {
  for (const key of KEYS) expect(sha256(await gateway.read(Bucket, key)), key).toBe(sha256(whole));
  expect(sha256(await gateway.read(Bucket, "parts", { PartNumber: 2 }))).toBe(sha256(bodies[1]));
  expect(await describeAll()).toEqual(described);
}

beforeAll(async () => {
  gateway = await Gateway.withCluster({
    nodes: 5,
    flags: { "dead-after": "60s", "gc-grace": "2s" },
  });
  ({ cluster, s3 } = gateway);
  await cluster.client.createBucket(Bucket, { code: "zigzag:k=2,r=2" });
});
afterAll(() => cluster?.stop());

it("completing moves no data", async () => {
  const create = { ChecksumAlgorithm: "CRC32", Metadata: { a: "1" } };
  const upload = await gateway.uploadParts({ Bucket, Key: "parts" }, bodies, { create });
  const files = () => cluster.nodes.map((node) => node.chunkFiles().sort());
  const before = files();
  await s3.completeMultipartUpload(upload);
  expect(files()).toEqual(before);
  expect(before.flat()).toHaveLength(3 * 4);
});

it("copies outlive their source, and parts that were not used are reclaimed", async () => {
  await s3.putObject({ Bucket, Key: "source", Body: whole });
  const CopySource = `${Bucket}/source`;
  await s3.copyObject({ Bucket, Key: "copy", CopySource });
  const upload = await gateway.uploadParts({ Bucket, Key: "spliced" }, ["old", "old", "unused"]);
  const Parts = [];
  for (const range of [`0-${5 * MiB}`, `${5 * MiB + 1}-${whole.length - 1}`]) {
    const part = { PartNumber: Parts.length + 1, CopySource, CopySourceRange: `bytes=${range}` };
    Parts.push({ ...part, ...(await s3.uploadPartCopy({ ...upload, ...part })).CopyPartResult });
  }
  await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } });
  await s3.deleteObject({ Bucket, Key: "source" });
  await s3.abortMultipartUpload(await gateway.uploadParts({ Bucket, Key: "aborted" }, ["a", "b"]));
  const refused = { body: whole, headers: { "x-amz-checksum-crc32": "AAAAAQ==" } };
  expect(await gateway.outcome("PUT", `/${Bucket}/refused`, refused)).toBe("400 BadDigest");
  // Both copies share the source's two segments.
  expect(await segments()).toHaveLength(3 + 2);
  await eventually(() => chunkCount() === 4 * (3 + 2));
  described = await describeAll();
  await expectIntact();
});

it("lost chunks are repaired", async () => {
  const lost = (await segments()).map(({ id, chunks }) => ({
    id,
    node: cluster.node(chunks[0].node),
  }));
  const before = chunkCount();
  for (const { id, node } of lost) rmSync(node.chunkFiles(id)[0]);
  expect((await cluster.cli(["scrub"])).code).toBe(0);
  await cluster.whole();
  expect(chunkCount()).toBe(before);
  await expectIntact();
});

it("they are re-encoded with their bucket", async () => {
  await cluster.client.recodeBucket(Bucket, "rs:k=3,r=2");
  await eventually(async () => (await segments()).every(({ code }) => code === "rs:k=3,r=2"));
  await expectIntact();
});

it("they come back from the disks, with keys, CORS rules and an open upload", async () => {
  const CORSRules = [{ AllowedOrigins: ["*"], AllowedMethods: ["GET"] }];
  await s3.putBucketCors({ Bucket, CORSConfiguration: { CORSRules } });
  const upload = await gateway.uploadParts({ Bucket, Key: "open" }, ["under way"]);
  const [coordinator] = cluster.coordinators;
  await journaled(cluster);
  await coordinator.kill("SIGTERM");
  rmSync(cluster.metadata, { recursive: true });
  await coordinator.start();
  await eventually(async () => (await cluster.admin.status()).visitors.length === 5);
  await eventually(async () => (await gateway.outcome("GET", "/")) === "503 ServiceUnavailable");
  const { code, stderr } = await cluster.cli(["recover"]);
  expect(code, stderr).toBe(0);
  await cluster.whole();
  await expectIntact();
  expect((await s3.getBucketCors({ Bucket })).CORSRules).toEqual(CORSRules);
  expect((await s3.listMultipartUploads({ Bucket })).Uploads).toMatchObject([{ Key: "open" }]);
  await s3.completeMultipartUpload(upload);
  expect(`${await gateway.read(Bucket, "open")}`).toBe("under way");
});

it("deleted objects and an abandoned upload leave no chunk behind", async () => {
  const [coordinator] = cluster.coordinators;
  await journaled(cluster);
  await coordinator.kill("SIGTERM");
  coordinator.flags["multipart-expiry"] = "5s";
  await coordinator.start();
  await cluster.joined(...cluster.nodes);
  const upload = await eventually(() => gateway.uploadParts({ Bucket, Key: "left" }, ["a", "b"]));
  await s3.deleteObjects({
    Bucket,
    Delete: { Objects: [...KEYS, "open"].map((Key) => ({ Key })) },
  });
  await eventually(() => chunkCount() === 0);
  expect(await failure(s3.listParts(upload))).toBe("404 NoSuchUpload");
});
