import { expect, it } from "vitest";
import { failure } from "../support/gateway.mjs";

const tags = (count, Value = "v") =>
  Array.from({ length: count }, (_, i) => ({ Key: `k${10 + i}`, Value }));

export function tagTests(gateway) {
  const { s3, cluster } = gateway;

  it("of a bucket are set, read and deleted, within S3's limits", async () => {
    const Bucket = await gateway.newBucket();
    const put = (TagSet) => s3.putBucketTagging({ Bucket, Tagging: { TagSet } });
    await put(tags(50, "<é&>"));
    expect(await failure(put(tags(51)))).toBe("400 InvalidTag");
    expect((await s3.getBucketTagging({ Bucket })).TagSet).toEqual(tags(50, "<é&>"));
    await s3.deleteBucketTagging({ Bucket });
    expect(await failure(s3.getBucketTagging({ Bucket }))).toBe("404 NoSuchTagSet");
  });

  it("belong to one version, whose bytes and time they leave alone", async () => {
    const Bucket = await gateway.newVersionedBucket();
    const name = { Bucket, Key: "key" };
    const tagsOf = async (more) => (await s3.getObjectTagging({ ...name, ...more })).TagSet;
    const put = (TagSet, more) => s3.putObjectTagging({ ...name, ...more, Tagging: { TagSet } });
    const { VersionId } = await s3.putObject({
      ...name,
      Body: "old",
      Tagging: "b=1+2&a&%C3%A9=%26",
    });
    const [before] = await Promise.all(
      ["key", "beside"].map((key) => cluster.client.put(Bucket, key, key)),
    );
    expect(await tagsOf({ VersionId })).toEqual([
      { Key: "a", Value: "" },
      { Key: "b", Value: "1 2" },
      { Key: "é", Value: "&" },
    ]);
    // These no longer fit in a record that is folded into its pack.
    expect((await put(tags(10, "v".repeat(256)))).VersionId).toBe(before.versionId);
    expect(await cluster.client.head(Bucket, "key")).toMatchObject({
      ...before,
      tags: { k10: "v".repeat(256) },
    });
    expect(`${await gateway.read(Bucket, "key")}`).toBe("key");
    for (const TagSet of [
      tags(11),
      tags(1, "v".repeat(257)),
      [...tags(1), ...tags(1)],
      [{ Key: "aws:a", Value: "" }],
      [{ Key: "k".repeat(129), Value: "" }],
    ])
      expect(await failure(put(TagSet))).toBe("400 InvalidTag");
    expect(await failure(put(tags(1), { Key: "absent" }))).toBe("404 NoSuchKey");
    await s3.deleteObjectTagging({ ...name, VersionId });
    expect([await tagsOf({ VersionId }), (await s3.headObject(name)).TagCount]).toEqual([[], 10]);
  });

  it("come with a multipart upload, and with a copy unless it replaces them", async () => {
    const Bucket = await gateway.newBucket();
    await s3.completeMultipartUpload(
      await gateway.uploadParts({ Bucket, Key: "a" }, ["a"], { create: { Tagging: "n=1" } }),
    );
    const copy = { Bucket, CopySource: `${Bucket}/a`, Tagging: "n=2" };
    await s3.copyObject({ ...copy, Key: "b" });
    await s3.copyObject({ ...copy, Key: "c", TaggingDirective: "REPLACE" });
    const heads = await Promise.all([..."abc"].map((key) => cluster.client.head(Bucket, key)));
    expect(heads.map(({ tags }) => tags.n)).toEqual(["1", "1", "2"]);
  });
}
