import { expect, it } from "vitest";
import { keysOf } from "../../support/fixtures.js";
import { failure, MiB, refusal } from "../support/gateway.mjs";

export function versionTests(gateway) {
  const { s3, cluster } = gateway;
  const text = async (Bucket, Key, VersionId) =>
    `${await gateway.read(Bucket, Key, { VersionId })}`;
  const listed = async (Bucket) => {
    const found = [];
    for await (const { key, versionId, latest, deleteMarker } of cluster.client.listVersions(
      Bucket,
    ))
      found.push(
        [key, versionId, ...(deleteMarker ? ["marker"] : []), ...(latest ? ["latest"] : [])].join(
          " ",
        ),
      );
    return found;
  };

  it("are kept from when versioning is enabled, and read, copied and removed by id", async () => {
    const Bucket = await gateway.newBucket("key");
    const name = { Bucket, Key: "key" };
    expect((await s3.headObject(name)).VersionId).toBeUndefined();
    await gateway.setVersioning(Bucket, "Enabled");
    expect((await s3.getBucketVersioning({ Bucket })).Status).toBe("Enabled");
    expect((await s3.headObject(name)).VersionId).toBe("null");
    const one = (await s3.putObject({ ...name, Body: "one" })).VersionId;
    const upload = await gateway.uploadParts(name, [Buffer.alloc(5 * MiB), "two"]);
    const two = (await s3.completeMultipartUpload(upload)).VersionId;
    const back = await s3.copyObject({ ...name, CopySource: `${Bucket}/key?versionId=${one}` });
    expect(back.CopySourceVersionId).toBe(one);
    expect((await s3.completeMultipartUpload(upload)).VersionId).toBe(two);
    expect(await listed(Bucket)).toEqual([
      `key ${back.VersionId} latest`,
      `key ${two}`,
      `key ${one}`,
      "key null",
    ]);
    expect(
      await Promise.all([undefined, one, "null"].map((id) => text(Bucket, "key", id))),
    ).toEqual(["one", "one", "key"]);
    expect(`${await gateway.read(Bucket, "key", { VersionId: two, PartNumber: 2 })}`).toBe("two");
    const attributes = await s3.getObjectAttributes({
      ...name,
      VersionId: two,
      ObjectAttributes: ["ObjectParts"],
    });
    expect(attributes).toMatchObject({ VersionId: two, ObjectParts: { TotalPartsCount: 2 } });
    for (const VersionId of [back.VersionId, two, two])
      expect(await s3.deleteObject({ ...name, VersionId })).toMatchObject({ VersionId });
    expect((await s3.headObject(name)).VersionId).toBe(one);
    expect(await failure(s3.getObject({ ...name, VersionId: two }))).toBe("404 NoSuchVersion");
    expect(await failure(s3.getObject({ Bucket, Key: "other", VersionId: one }))).toBe(
      "404 NoSuchVersion",
    );
    expect(await failure(s3.getObject({ ...name, VersionId: "odd" }))).toBe("400 InvalidArgument");
    expect(await gateway.outcome("PUT", `/${Bucket}/key?versionId=${one}`)).toBe(
      "400 InvalidArgument",
    );
  });

  it("stay under a delete marker, which hides the key from all but a listing of versions", async () => {
    const Bucket = await gateway.newVersionedBucket();
    const name = { Bucket, Key: "key" };
    const { VersionId: kept } = await s3.putObject({ ...name, Body: "kept" });
    const { VersionId, DeleteMarker } = await s3.deleteObject(name);
    const marked = { "x-amz-delete-marker": "true", "x-amz-version-id": VersionId };
    expect(DeleteMarker).toBe(true);
    expect(await gateway.send("GET", `/${Bucket}/key`)).toMatchObject({
      outcome: "404 NoSuchKey",
      headers: marked,
    });
    expect(await gateway.send("GET", `/${Bucket}/key?versionId=${VersionId}`)).toMatchObject({
      outcome: "405 MethodNotAllowed",
      headers: marked,
    });
    expect(
      await failure(
        s3.copyObject({ Bucket, Key: "b", CopySource: `${Bucket}/key?versionId=${VersionId}` }),
      ),
    ).toBe("400 InvalidRequest");
    expect(await failure(s3.deleteObject({ ...name, IfMatch: "*" }))).toBe("404 NoSuchKey");
    expect([await keysOf(cluster.client, Bucket), await text(Bucket, "key", kept)]).toEqual([
      [],
      "kept",
    ]);
    expect(await failure(s3.deleteBucket({ Bucket }))).toBe("409 BucketNotEmpty");
    expect(await cluster.client.headBucket(Bucket)).toMatchObject({ objects: 0, oldVersions: 2 });
    const { Deleted } = await s3.deleteObjects({
      Bucket,
      Delete: { Objects: [{ Key: "key", VersionId }, { Key: "never" }] },
    });
    expect(Deleted).toMatchObject([
      { VersionId, DeleteMarker: true, DeleteMarkerVersionId: VersionId },
      { Key: "never", DeleteMarker: true },
    ]);
    expect(await listed(Bucket)).toEqual([
      `key ${kept} latest`,
      `never ${Deleted[1].DeleteMarkerVersionId} marker latest`,
    ]);
    await Promise.all([s3.deleteObject(name), s3.deleteObject(name)]);
    expect((await cluster.client.undelete(Bucket, "key")).versionId).toBe(kept);
    expect(await refusal(cluster.client.undelete(Bucket, "never"))).toBe("NO_SUCH_KEY");
  });

  it('give way only as "null" while versioning is suspended, which is as far off as it goes', async () => {
    const Bucket = await gateway.newVersionedBucket();
    const name = { Bucket, Key: "key" };
    const { VersionId } = await s3.putObject({ ...name, Body: "kept" });
    await gateway.setVersioning(Bucket, "Suspended");
    for (const Body of ["a", "b"])
      expect((await s3.putObject({ ...name, Body })).VersionId).toBeUndefined();
    expect(await listed(Bucket)).toEqual(["key null latest", `key ${VersionId}`]);
    expect(await s3.deleteObject(name)).toMatchObject({ DeleteMarker: true, VersionId: "null" });
    expect(await listed(Bucket)).toEqual(["key null marker latest", `key ${VersionId}`]);
    expect(await refusal(cluster.client.setBucketRules(Bucket, { versioning: "off" }))).toBe(
      "INVALID_ARGUMENT",
    );
    expect(await failure(gateway.setVersioning(Bucket, "Off"))).toBe("400 MalformedXML");
    const VersioningConfiguration = { Status: "Enabled", MFADelete: "Enabled" };
    expect(await failure(s3.putBucketVersioning({ Bucket, VersioningConfiguration }))).toBe(
      "501 NotImplemented",
    );
  });

  it("are listed in pages and folders, also for a program that deletes each page", async () => {
    const Bucket = await gateway.newVersionedBucket();
    for (const [i, key] of ["a", "a", "a", "a/b", "a/c", "a/c", "b", "b"].entries())
      await cluster.client.put(Bucket, key, `${i}`);
    await s3.deleteObject({ Bucket, Key: "b" });
    const { Versions } = await s3.listObjectVersions({ Bucket });
    expect(
      await Promise.all(Versions.map(({ Key, VersionId }) => text(Bucket, Key, VersionId))),
    ).toEqual([..."21035476"]);
    const walk = async (options, each = () => {}) => {
      const names = [];
      for (let page = { IsTruncated: true }; page.IsTruncated; ) {
        page = await s3.listObjectVersions({
          Bucket,
          KeyMarker: page.NextKeyMarker,
          VersionIdMarker: page.NextVersionIdMarker,
          ...options,
        });
        const entries = [...(page.DeleteMarkers ?? []), ...(page.Versions ?? [])];
        names.push(
          ...entries.map(({ Key, IsLatest }) => Key + (IsLatest ? "!" : "")),
          ...(page.CommonPrefixes ?? []).map(({ Prefix }) => Prefix),
        );
        for (const entry of entries) await each(entry);
      }
      return names;
    };
    expect(await walk({ MaxKeys: 1, Delimiter: "/" })).toEqual([
      "a!",
      "a",
      "a",
      "a/",
      "b!",
      "b",
      "b",
    ]);
    expect(await failure(s3.listObjectVersions({ Bucket, VersionIdMarker: "null" }))).toBe(
      "400 InvalidArgument",
    );
    expect(
      await walk({ MaxKeys: 2 }, ({ Key, VersionId }) =>
        s3.deleteObject({ Bucket, Key, VersionId }),
      ),
    ).toHaveLength(9);
    await s3.deleteBucket({ Bucket });
  });

  it("with large attributes can be replaced by many small puts at once", async () => {
    const Bucket = await gateway.newVersionedBucket();
    const keys = Array.from({ length: 40 }, (_, i) => `${i}`);
    await Promise.all(
      keys.map((key) =>
        cluster.client.put(Bucket, key, "old", { metadata: { a: "x".repeat(8000) } }),
      ),
    );
    const client = cluster.connect();
    await Promise.all(keys.map((key) => client.put(Bucket, key, "new")));
    expect(await listed(Bucket)).toHaveLength(80);
  });
}
