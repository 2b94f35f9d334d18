import { GetObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { beforeAll, expect, it } from "vitest";
import { ROWS } from "../../../services/s3-gateway/api/operations.js";
import { eventually } from "../../support/product.mjs";
import { failure, Gateway } from "../support/gateway.mjs";

export function credentialTests(gateway) {
  const { s3, cluster } = gateway;
  let [Bucket, other] = [];
  beforeAll(async () => {
    [Bucket, other] = [await gateway.newBucket("key"), await gateway.newBucket("key")];
  });

  /** Tries each of the gateway's own routes that `wanted` picks, and returns the odd ones out. */
  async function routesThatDiffer(expected, options, wanted = () => true) {
    const outcomes = ROWS.map(([pattern]) => pattern)
      .filter(wanted)
      .map(async (pattern) => {
        const [method, level, ...words] = pattern.split(" ");
        const query = words.filter((word) => word !== "copy").map((word) => `${word}=2`);
        const path = { service: "/", bucket: `/${Bucket}`, object: `/${Bucket}/key` }[level];
        const headers = words.includes("copy") ? { "x-amz-copy-source": `${other}/key` } : {};
        const outcome = await gateway.outcome(method, `${path}?${query.join("&")}`, {
          ...options,
          headers,
        });
        return outcome === (method === "HEAD" ? "403" : expected) ? [] : `${pattern}: ${outcome}`;
      });
    return (await Promise.all(outcomes)).flat();
  }

  it("that are missing, wrong, unknown or expired are refused on every route", async () => {
    for (const [options, expected] of [
      [{ anonymous: true }, "403 AccessDenied"],
      [{ key: { ...gateway.key, secret: "wrong" } }, "403 SignatureDoesNotMatch"],
      [{ key: { ...gateway.key, id: "A".repeat(20) } }, "403 InvalidAccessKeyId"],
      [{ key: await gateway.newKey("*", "ADMIN", Date.now() - 1) }, "403 InvalidAccessKeyId"],
      [{ atMs: Date.now() - 20 * 60_000 }, "403 RequestTimeTooSkewed"],
    ])
      expect(await routesThatDiffer(expected, options)).toEqual([]);
  });

  it("for another bucket are refused on every route, and see only their own", async () => {
    const key = await gateway.newKey(other, "ADMIN");
    const differing = await routesThatDiffer("403 AccessDenied", { key });
    expect(differing).toEqual(["GET service: 200"]);
    const client = gateway.client({}, key);
    expect((await client.listBuckets({})).Buckets.map(({ Name }) => Name)).toEqual([other]);
    const theft = { Bucket: other, Key: "stolen", CopySource: `${Bucket}/key` };
    expect(await failure(client.copyObject(theft))).toBe("403 AccessDenied");
    const { UploadId } = await client.createMultipartUpload(theft);
    const part = client.uploadPartCopy({ ...theft, UploadId, PartNumber: 1 });
    expect(await failure(part)).toBe("403 AccessDenied");
  });

  it("to read change nothing, and those to write do not change the bucket itself", async () => {
    const [reader, writer] = [
      await gateway.newKey(Bucket, "READ"),
      await gateway.newKey(Bucket, "WRITE"),
    ];
    const changes = (pattern) => /^(PUT|POST|DELETE)/.test(pattern);
    expect(await routesThatDiffer("403 AccessDenied", { key: reader }, changes)).toEqual([]);
    const manages = (pattern) => /^(PUT|DELETE) bucket/.test(pattern);
    expect(await routesThatDiffer("403 AccessDenied", { key: writer }, manages)).toEqual([
      "PUT bucket: 409 BucketAlreadyOwnedByYou",
    ]);
    expect(await gateway.outcome("PUT", `/${Bucket}/new`, { key: writer })).toBe("200");
    expect((await gateway.send("GET", `/${Bucket}/key`, { key: reader })).text).toBe("key");
    await cluster.admin.revokeKey(reader.id);
    const outcome = () => gateway.outcome("GET", `/${Bucket}/key`, { key: reader });
    await eventually(async () => (await outcome()) === "403 InvalidAccessKeyId");
  });

  it("in a presigned URL allow that request alone, until it expires", async () => {
    const name = { Bucket, Key: "pre signed+é" };
    const put = await getSignedUrl(s3, new PutObjectCommand({ ...name, Metadata: { a: "1" } }));
    const status = async (url, init) => (await fetch(url, init)).status;
    expect(await status(put, { method: "PUT", body: "sent" })).toBe(200);
    expect((await s3.headObject(name)).Metadata).toEqual({ a: "1" });
    const headers = { "x-amz-copy-source": `${other}/key` };
    expect(await status(put, { method: "PUT", headers })).toBe(403);
    expect(await status(put)).toBe(403);

    const presign = (options) => getSignedUrl(s3, new GetObjectCommand(name), options);
    const get = await presign({ expiresIn: 600 });
    expect(await (await fetch(get)).text()).toBe("sent");
    expect(await status(get.replace("Expires=600", "Expires=601"))).toBe(403);
    expect(await status(get.replace("Expires=600", "Expires=604801"))).toBe(400);
    expect(await status(`${get}&acl`)).toBe(403);
    const at = (offsetMs) =>
      presign({ expiresIn: 3600, signingDate: new Date(Date.now() + offsetMs) });
    expect(await status(await at(-1_800_000))).toBe(200);
    expect(await (await fetch(await at(-3_601_000))).text()).toContain("Request has expired");
    expect(await status(await at(3_600_000))).toBe(403);
  });

  it("may be signed for any region", async () => {
    expect(await gateway.outcome("GET", "/", { region: "eu-north-1" })).toBe("200");
  });

  it("are still needed, with their rights, on a cluster that has no secret", async () => {
    const open = await Gateway.withCluster({ nodes: 1, sharedFlags: { "secret-file": undefined } });
    try {
      const [bucket, key] = [await open.newBucket(), await open.newKey("elsewhere", "ADMIN")];
      expect(await open.outcome("GET", `/${bucket}`, { anonymous: true })).toBe("403 AccessDenied");
      expect(await open.outcome("GET", `/${bucket}`, { key })).toBe("403 AccessDenied");
      expect((await open.send("GET", "/", { key })).text).not.toContain(bucket);
    } finally {
      await open.cluster.stop();
    }
  });
}
