import { createHash } from "node:crypto";
import { expect, it } from "vitest";
import { sha256 } from "../../support/product.mjs";
import { seededBytes } from "../../support/random.mjs";
import { failure, Gateway, MiB, refusal } from "../support/gateway.mjs";

const SSE = { ServerSideEncryption: "AES256" };
const md5 = (bytes, encoding = "hex") => createHash("md5").update(bytes).digest(encoding);
const BYTES = seededBytes("encrypted", 9 * MiB + 5);

function customer(seed, prefix = "") {
  const key = seededBytes(seed, 32);
  const fields = {
    SSECustomerAlgorithm: "AES256",
    SSECustomerKey: key.toString("base64"),
    SSECustomerKeyMD5: md5(key, "base64"),
  };
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [prefix + name, value]));
}

export function encryptionTests(gateway) {
  const { s3, cluster } = gateway;
  const setDefault = (Bucket, ApplyServerSideEncryptionByDefault = { SSEAlgorithm: "AES256" }) =>
    s3.putBucketEncryption({
      Bucket,
      ServerSideEncryptionConfiguration: { Rules: [{ ApplyServerSideEncryptionByDefault }] },
    });
  async function expectRanges(Bucket, Key, bytes, options) {
    expect(sha256(await gateway.read(Bucket, Key, options))).toBe(sha256(bytes));
    for (const [start, end] of [
      [0, 1],
      [65_535, 65_537],
      [5 * MiB - 3, 5 * MiB + 70_000],
      [bytes.length - 2, bytes.length],
    ]) {
      const part = await gateway.read(Bucket, Key, {
        ...options,
        Range: `bytes=${start}-${end - 1}`,
      });
      expect(sha256(part), `${start}`).toBe(sha256(bytes.subarray(start, end)));
    }
    expect(await gateway.read(Bucket, Key, { ...options, Range: "bytes=-3" })).toEqual(
      bytes.subarray(-3),
    );
  }

  it("SSE-S3 keeps an object's size, ETag and checksum, and any client reads any range", async () => {
    const Bucket = await gateway.newBucket();
    for (const size of [0, 1, 65_536, BYTES.length]) {
      const [name, Body] = [{ Bucket, Key: `${size}` }, BYTES.subarray(0, size)];
      expect(await s3.putObject({ ...name, Body, ...SSE })).toMatchObject({
        ...SSE,
        ETag: `"${md5(Body)}"`,
        Size: size,
      });
      expect(await s3.headObject(name)).toMatchObject({ ...SSE, ContentLength: size });
      expect(sha256(await gateway.read(Bucket, name.Key, { ChecksumMode: "ENABLED" }))).toBe(
        sha256(Body),
      );
      expect(sha256(await cluster.read(Bucket, name.Key))).toBe(sha256(Body));
    }
    await expectRanges(Bucket, `${BYTES.length}`, BYTES);
    for (const { Key, Size } of (await s3.listObjectsV2({ Bucket })).Contents)
      expect(Size).toBe(Number(Key));
    expect((await cluster.client.headBucket(Bucket)).bytes).toBe(65_537 + BYTES.length);
    expect(
      await failure(s3.putObject({ Bucket, Key: "a", Body: "", ServerSideEncryption: "aws:kms" })),
    ).toBe("501 NotImplemented");
    expect(
      await failure(s3.putObject({ Bucket, Key: "a", Body: "", ServerSideEncryption: "DES" })),
    ).toBe("400 InvalidArgument");
    expect(
      await gateway.outcome("GET", `/${Bucket}/1`, {
        headers: { "x-amz-server-side-encryption": "AES256" },
      }),
    ).toBe("400 InvalidArgument");
  });

  it("a bucket's default covers every way to put, from the moment that it is set", async () => {
    const Bucket = await gateway.newBucket("before");
    const earlier = await gateway.uploadParts({ Bucket, Key: "begun" }, []);
    await cluster.client.put(Bucket, "before", "before");
    expect(await failure(s3.getBucketEncryption({ Bucket }))).toBe(
      "404 ServerSideEncryptionConfigurationNotFoundError",
    );
    expect(await failure(setDefault(Bucket, { SSEAlgorithm: "aws:kms" }))).toBe(
      "501 NotImplemented",
    );
    expect(await failure(setDefault(Bucket, { SSEAlgorithm: "AES256", KMSMasterKeyID: "a" }))).toBe(
      "400 InvalidArgument",
    );
    await setDefault(Bucket);
    await Promise.all(["a", "b"].map((key) => cluster.client.put(Bucket, key, key)));
    await s3.putObject({ Bucket, Key: "c", Body: "c" });
    await s3.completeMultipartUpload(await gateway.uploadParts({ Bucket, Key: "d" }, ["d"]));
    await s3.copyObject({ Bucket, Key: "before", CopySource: `${Bucket}/before` });
    for (const Key of [..."abcd", "before"]) {
      expect(await s3.headObject({ Bucket, Key }), Key).toMatchObject(SSE);
      expect(`${await gateway.read(Bucket, Key)}`).toBe(Key);
    }
    const { ETag } = await s3.uploadPart({ ...earlier, PartNumber: 1, Body: "begun" });
    await s3.completeMultipartUpload({
      ...earlier,
      MultipartUpload: { Parts: [{ ETag, PartNumber: 1 }] },
    });
    expect(`${await gateway.read(Bucket, "begun")}`).toBe("begun");
    expect(
      (await s3.getBucketEncryption({ Bucket })).ServerSideEncryptionConfiguration.Rules,
    ).toHaveLength(1);
    await s3.deleteBucketEncryption({ Bucket });
    expect(
      (await s3.putObject({ Bucket, Key: "after", Body: "a" })).ServerSideEncryption,
    ).toBeUndefined();
  });

  it("SSE-C gives nothing without the key, to S3 or the SDK", async () => {
    const Bucket = await gateway.newBucket("plain");
    const [name, key] = [{ Bucket, Key: "key" }, customer("one")];
    const put = await s3.putObject({ ...name, Body: BYTES, ...key });
    expect(put).toMatchObject({
      SSECustomerAlgorithm: "AES256",
      SSECustomerKeyMD5: key.SSECustomerKeyMD5,
    });
    expect(put.ETag).not.toContain(md5(BYTES));
    await expectRanges(Bucket, "key", BYTES, key);
    expect(sha256(await cluster.read(Bucket, "key", { customerKey: seededBytes("one", 32) }))).toBe(
      sha256(BYTES),
    );
    expect((await s3.headObject({ ...name, ...key })).ContentLength).toBe(BYTES.length);
    expect([
      await gateway.outcome("HEAD", `/${Bucket}/key`),
      await failure(s3.getObject(name)),
    ]).toEqual(["400", "400 InvalidRequest"]);
    expect(await failure(s3.getObject({ ...name, ...customer("two") }))).toBe("403 AccessDenied");
    expect(await failure(s3.getObject({ Bucket, Key: "plain", ...key }))).toBe(
      "400 InvalidRequest",
    );
    expect(await refusal(cluster.client.get(Bucket, "key"))).toBe("INVALID_ARGUMENT");
    expect(
      await refusal(cluster.client.get(Bucket, "key", { customerKey: Buffer.alloc(32) })),
    ).toBe("PERMISSION_DENIED");
    const prefix = "x-amz-server-side-encryption";
    const good = {
      [`${prefix}-customer-algorithm`]: "AES256",
      [`${prefix}-customer-key`]: key.SSECustomerKey,
      [`${prefix}-customer-key-md5`]: key.SSECustomerKeyMD5,
    };
    for (const [more, expected] of [
      [{ [`${prefix}-customer-key-md5`]: md5("", "base64") }, "400 InvalidArgument"],
      [{ [`${prefix}-customer-key`]: undefined }, "400 InvalidArgument"],
      [{ [`${prefix}-customer-algorithm`]: "DES" }, "400 InvalidEncryptionAlgorithmError"],
      [{ [prefix]: "AES256" }, "400 InvalidArgument"],
    ])
      expect(
        await gateway.outcome("PUT", `/${Bucket}/key`, { headers: { ...good, ...more } }),
      ).toBe(expected);
    const proxied = await Gateway.on(cluster, { "trusted-proxies": "127.0.0.1" });
    const from = (proto) =>
      proxied.outcome("HEAD", `/${Bucket}/key`, {
        headers: { ...good, "x-forwarded-for": "10.0.0.1", "x-forwarded-proto": proto },
      });
    expect([await from("http"), await from("https")]).toEqual(["400", "200"]);
    await proxied.service.kill();
  });

  it.each([
    ["SSE-S3", SSE, {}],
    ["SSE-C", customer("parts"), customer("parts")],
  ])("%s covers a multipart upload whose numbers have gaps", async (_, create, key) => {
    const name = { Bucket: await gateway.newBucket(), Key: "key" };
    const bodies = [BYTES.subarray(0, 5 * MiB + 1), "left out", BYTES.subarray(5 * MiB + 1)];
    const upload = await gateway.uploadParts(name, bodies, { create, part: key });
    expect((await s3.listParts(upload)).Parts.map(({ Size }) => Size)).toEqual(
      bodies.map(({ length }) => length),
    );
    expect(
      await failure(s3.uploadPart({ ...upload, PartNumber: 4, Body: "", ...customer("other") })),
    ).toBe("400 InvalidRequest");
    upload.MultipartUpload.Parts.splice(1, 1);
    await s3.completeMultipartUpload(upload);
    await expectRanges(name.Bucket, "key", BYTES, key);
    expect(sha256(await gateway.read(name.Bucket, "key", { ...key, PartNumber: 2 }))).toBe(
      sha256(bodies[2]),
    );
  });

  it("a copy shares bytes only under the same key, and never drops SSE-S3 unasked", async () => {
    const [Bucket, Body] = [await gateway.newBucket(), BYTES.subarray(0, 2 * MiB)];
    const kinds = { plain: {}, managed: SSE, one: customer("one"), two: customer("two") };
    const keyOf = (kind) => (kinds[kind].SSECustomerKey ? kinds[kind] : {});
    const segmentOf = async (key) => (await cluster.client.stat(Bucket, key)).segments[0].id;
    for (const from of ["plain", "managed", "one"]) {
      await s3.putObject({ Bucket, Key: from, Body, ...kinds[from] });
      const source = {
        CopySource: `${Bucket}/${from}`,
        ...(from === "one" && customer("one", "CopySource")),
      };
      for (const to of Object.keys(kinds)) {
        const Key = `${from}-${to}`;
        const { CopyObjectResult } = await s3.copyObject({ Bucket, Key, ...source, ...kinds[to] });
        expect(sha256(await gateway.read(Bucket, Key, keyOf(to))), Key).toBe(sha256(Body));
        expect(CopyObjectResult.ETag.includes(md5(Body)), Key).toBe(!keyOf(to).SSECustomerKey);
        expect((await segmentOf(Key)) === (await segmentOf(from)), Key).toBe(
          from === to || Key === "managed-plain",
        );
      }
      const upload = await gateway.uploadParts({ Bucket, Key: "part" }, [], { create: SSE });
      const { CopyPartResult } = await s3.uploadPartCopy({
        ...upload,
        ...source,
        PartNumber: 1,
        CopySourceRange: "bytes=7-99999",
      });
      await s3.completeMultipartUpload({
        ...upload,
        MultipartUpload: { Parts: [{ ...CopyPartResult, PartNumber: 1 }] },
      });
      expect(sha256(await gateway.read(Bucket, "part"))).toBe(sha256(Body.subarray(7, 100_000)));
    }
    expect(await failure(s3.copyObject({ Bucket, Key: "a", CopySource: `${Bucket}/one` }))).toBe(
      "400 InvalidRequest",
    );
  });
}
