import { beforeAll, expect, it } from "vitest";
import { failure } from "../support/gateway.mjs";

const REFUSED = "501 NotImplemented";

export function unsupportedTests(gateway) {
  const { s3 } = gateway;
  let [Bucket, name] = [];
  beforeAll(async () => {
    Bucket = await gateway.newBucket("key");
    name = { Bucket, Key: "key" };
  });

  it("read as in a bucket that nobody has configured", async () => {
    expect((await s3.getBucketVersioning({ Bucket })).Status).toBeUndefined();
    expect((await s3.getObjectTagging(name)).TagSet).toEqual([]);
    expect((await s3.getObjectAcl(name)).Grants).toMatchObject([
      { Grantee: { ID: "regrow", Type: "CanonicalUser" }, Permission: "FULL_CONTROL" },
    ]);
    for (const [feature, code] of Object.entries({
      website: "NoSuchWebsiteConfiguration",
      tagging: "NoSuchTagSet",
      policy: "NoSuchBucketPolicy",
      lifecycle: "NoSuchLifecycleConfiguration",
      encryption: "ServerSideEncryptionConfigurationNotFoundError",
    })) {
      expect(await gateway.outcome("GET", `/${Bucket}?${feature}`)).toBe(`404 ${code}`);
      expect(await gateway.outcome("DELETE", `/${Bucket}?${feature}`)).toBe("204");
      expect(await gateway.outcome("GET", `/absent?${feature}`)).toBe("404 NoSuchBucket");
    }
  });

  it("are refused when set, unless the setting already holds", async () => {
    const { Owner, Grants } = await s3.getBucketAcl({ Bucket });
    const shared = [...Grants, { Grantee: { Type: "Group", URI: "all" }, Permission: "READ" }];
    for (const [method, options, expected] of [
      ["putBucketWebsite", { WebsiteConfiguration: {} }, REFUSED],
      ["putBucketAcl", { ACL: "authenticated-read" }, REFUSED],
      ["putBucketAcl", { ACL: "nonsense" }, "400 InvalidArgument"],
      ["putObjectAcl", { ACL: "private" }, "success"],
      ["putBucketAcl", { AccessControlPolicy: { Owner, Grants } }, "success"],
      ["putBucketAcl", { AccessControlPolicy: { Owner, Grants: shared } }, REFUSED],
      ["putObject", { Body: "key", ACL: "private", StorageClass: "STANDARD" }, "success"],
      ["putObject", { Body: "x", ACL: "public-read-write" }, REFUSED],
      ["putObject", { Body: "x", GrantRead: "id=other" }, REFUSED],
      ["putObject", { Body: "x", SSEKMSKeyId: "a" }, REFUSED],
      ["putObject", { Body: "x", StorageClass: "GLACIER" }, REFUSED],
      ["putObject", { Body: "x", WriteOffsetBytes: 3 }, REFUSED],
      ["deleteObject", { VersionId: "1" }, "400 InvalidArgument"],
      ["deleteObject", { ExpectedBucketOwner: "other" }, "403 AccessDenied"],
    ])
      expect(await failure(s3[method]({ ...name, ...options })), method).toBe(expected);
    expect(`${await gateway.read(Bucket, "key")}`).toBe("key");
  });

  it("are never taken for a plain put or delete", async () => {
    for (const [method, query, expected] of [
      ["PUT", "renameObject", REFUSED],
      ["PUT", "retention", "400 InvalidRequest"],
      ["PUT", "partNumber=1", "400 InvalidArgument"],
      ["PUT", "policy", "405 MethodNotAllowed"],
      ["DELETE", "tagging", "204"],
      ["DELETE", "acl", "405 MethodNotAllowed"],
      ["DELETE", "uploadId=", "404 NoSuchUpload"],
      ["PATCH", "", "405 MethodNotAllowed"],
      ["PUT", "novel", REFUSED],
      ["PUT", "novel=1", REFUSED],
      ["PUT", "copy", REFUSED],
      ["PUT", "x-amz-rename-source=other", REFUSED],
      ["PUT", "x-id=Novel", REFUSED],
      ["PUT", "x-id=CopyObject", "400 InvalidRequest"],
      ["DELETE", "novel", REFUSED],
      ["DELETE", "Tagging", REFUSED],
      ["DELETE", "id=1", REFUSED],
      ["DELETE", "prefix=a", REFUSED],
      ["GET", "novel", REFUSED],
      ["HEAD", "novel", "501"],
      ["GET", "v=2", "200"],
      ["GET", "x-trace", "200"],
      ["GET", "download=", "200"],
      ["GET", "1700000000", "200"],
    ])
      expect(await gateway.outcome(method, `/${Bucket}/key?${query}`), query).toBe(expected);
    expect(`${await gateway.read(Bucket, "key")}`).toBe("key");
  });

  it("do not include what presigners add to a write", async () => {
    const query = "Cache-Control=no-cache&Content-Type=image%2Fpng&response-content-type=a";
    expect(await gateway.outcome("PUT", `/${Bucket}/linked?${query}`)).toBe("200");
  });

  it("are refused also as a header that the write would not heed", async () => {
    for (const [method, path, header, value] of [
      ["PUT", "/key", "x-amz-novel", "1"],
      ["PUT", "/key", "x-regrow-novel", "1"],
      ["PUT", "/key", "x-amz-rename-source", "other"],
      ["PUT", "/key", "x-amz-copy-source-range", "bytes=0-1"],
      ["PUT", "/key", "x-amz-if-match-size", "99"],
      ["PUT", "/key", "content-range", "bytes 1-1/3"],
      ["POST", "/key?uploads", "if-none-match", "*"],
      ["DELETE", "/key", "x-amz-object-if-match", "other"],
      ["DELETE", "/key", "if-none-match", "*"],
      ["DELETE", "/key", "if-unmodified-since", new Date(0).toUTCString()],
      ["DELETE", "?cors", "if-match", "other"],
    ]) {
      const options = { headers: { [header]: value } };
      expect(await gateway.outcome(method, `/${Bucket}${path}`, options), header).toBe(REFUSED);
    }
    const headers = { "x-amz-novel": "1" };
    expect((await gateway.send("GET", `/${Bucket}/key`, { headers })).text).toBe("key");
  });
}
