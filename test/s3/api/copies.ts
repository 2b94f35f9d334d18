import { beforeAll, expect, it } from "vitest";
import { failure, MiB } from "../support/gateway.mjs";

export function copyTests(gateway) {
  const { s3, cluster } = gateway;
  const Key = "a b+é?";
  const described = { ContentType: "a/b", CacheControl: "private", Metadata: { a: "1" } };
  let [Bucket, CopySource, source] = [];
  beforeAll(async () => {
    Bucket = await gateway.newBucket();
    CopySource = `${Bucket}/${encodeURIComponent(Key)}`;
    source = await s3.putObject({ Bucket, Key, Body: "bytes", ...described });
  });
  const copy = (options) => s3.copyObject({ Bucket, Key: "copy", CopySource, ...options });

  it("keep the source's description, or replace all of it", async () => {
    const other = await gateway.newBucket();
    const { ETag, ChecksumCRC32 } = source;
    const { CopyObjectResult } = await copy({ Bucket: other, Metadata: { ignored: "1" } });
    expect(CopyObjectResult).toMatchObject({ ETag, ChecksumCRC32 });
    expect(await s3.headObject({ Bucket: other, Key: "copy" })).toMatchObject(described);
    expect(`${await gateway.read(other, "copy")}`).toBe("bytes");
    await copy({ MetadataDirective: "REPLACE", Metadata: { b: "2" } });
    const { Metadata, CacheControl } = await s3.headObject({ Bucket, Key: "copy" });
    expect([Metadata, CacheControl]).toEqual([{ b: "2" }, undefined]);
  });

  it("of an SDK put, even an empty one, get an MD5 and the checksum asked for", async () => {
    await cluster.client.put(Bucket, "empty", "");
    const made = await copy({ CopySource: `/${Bucket}/empty`, ChecksumAlgorithm: "SHA1" });
    expect(made.CopyObjectResult).toMatchObject({
      ETag: '"d41d8cd98f00b204e9800998ecf8427e"',
      ChecksumSHA1: "2jmj7l5rSw0yVb/vlWAYkK/YBwk=",
    });
  });

  it("onto the source itself must change something", async () => {
    expect(await failure(copy({ Key }))).toBe("400 InvalidRequest");
    await copy({ Key, MetadataDirective: "REPLACE", Metadata: { c: "3" } });
    const { Metadata, ETag } = await s3.headObject({ Bucket, Key });
    expect([Metadata, ETag]).toEqual([{ c: "3" }, source.ETag]);
  });

  it("within a bucket share the bytes, parts and checksum of their source, and outlive it", async () => {
    const own = await gateway.newBucket();
    const parts = [Buffer.alloc(5 * MiB, 1), Buffer.from("end")];
    const upload = await gateway.uploadParts({ Bucket: own, Key: "parts" }, parts);
    const { ETag } = await s3.completeMultipartUpload(upload);
    const { storedBytes } = await cluster.client.headBucket(own);
    const changed = { MetadataDirective: "REPLACE", ContentType: "c/d" };
    await s3.copyObject({ Bucket: own, Key: "parts", CopySource: `${own}/parts`, ...changed });
    await s3.copyObject({ Bucket: own, Key: "copy", CopySource: `${own}/parts` });
    await s3.deleteObject({ Bucket: own, Key: "parts" });
    expect((await cluster.client.headBucket(own)).storedBytes).toBe(storedBytes);
    expect(await s3.headObject({ Bucket: own, Key: "copy" })).toMatchObject({
      ETag,
      ContentType: "c/d",
    });
    expect((await gateway.read(own, "copy")).equals(Buffer.concat(parts))).toBe(true);
    expect(`${await gateway.read(own, "copy", { PartNumber: 2 })}`).toBe("end");
  });

  it("honour conditions on the source and on the destination", async () => {
    const [past, future, failed] = [new Date(0), new Date(4e12), "412 PreconditionFailed"];
    for (const [options, expected] of [
      [{ CopySourceIfMatch: source.ETag, CopySourceIfUnmodifiedSince: past }, "success"],
      [{ CopySourceIfMatch: "other" }, failed],
      [{ CopySourceIfNoneMatch: source.ETag, CopySourceIfModifiedSince: past }, failed],
      [{ CopySourceIfNoneMatch: "other" }, "success"],
      [{ CopySourceIfModifiedSince: future }, failed],
      [{ CopySourceIfUnmodifiedSince: past }, failed],
      [{ IfNoneMatch: "*" }, failed],
      [{ CopySource: `${CopySource}?versionId=null` }, "success"],
      [{ CopySource: `${CopySource}?versionId=1` }, "400 InvalidArgument"],
      [{ CopySource: `${Bucket}/absent` }, "404 NoSuchKey"],
      [{ CopySource: "absent/a" }, "404 NoSuchBucket"],
      [{ CopySource: Bucket }, "400 InvalidArgument"],
      [{ MetadataDirective: "MERGE" }, "400 InvalidArgument"],
    ])
      expect(await failure(copy(options)), JSON.stringify(options)).toBe(expected);
  });

  it("into a part take a range within the source", async () => {
    const upload = await gateway.uploadParts({ Bucket, Key: "part" }, []);
    const part = (CopySourceRange) =>
      s3.uploadPartCopy({ ...upload, PartNumber: 1, CopySource, CopySourceRange });
    for (const range of ["0-2", "bytes=0", "bytes=1-", "bytes=a-b", "bytes=0-1,3-4", "bytes=2-1"])
      expect(await failure(part(range)), range).toBe("400 InvalidArgument");
    expect(await failure(part("bytes=0-5"))).toBe("416 InvalidRange");
    const { ETag } = (await part("bytes=1-3")).CopyPartResult;
    const MultipartUpload = { Parts: [{ PartNumber: 1, ETag }] };
    await s3.completeMultipartUpload({ ...upload, MultipartUpload });
    expect(`${await gateway.read(Bucket, "part")}`).toBe("yte");
  });
}
