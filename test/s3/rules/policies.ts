import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { built } from "../../support/product.mjs";
import { failure, Gateway, MiB, refusal } from "../support/gateway.mjs";

const { ObjectsService } = built("rpc");
const DENIED = "403 AccessDenied";

export function policyTests(gateway) {
  const { s3, cluster } = gateway;
  const arn = (Bucket, keys) => `arn:aws:s3:::${Bucket}/${keys}`;
  const publicBy = async (Bucket) =>
    (await cluster.admin.status()).publicBuckets.find(({ name }) => name === Bucket)?.by;

  it("a policy is read back as it was given, and one that cannot be applied in full changes nothing", async () => {
    const Bucket = await gateway.newBucket();
    for (const call of ["getBucketPolicy", "getBucketPolicyStatus"])
      expect(await failure(s3[call]({ Bucket }))).toBe("404 NoSuchBucketPolicy");
    const Policy = ` {"Statement": {"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": "${arn(Bucket, "*")}"}}`;
    await s3.putBucketPolicy({ Bucket, Policy });
    const unknown = gateway.setPolicy(Bucket, {
      Action: "s3:*",
      Condition: { StringEquals: { "aws:SourceVpc": "a" } },
    });
    expect(await failure(unknown)).toBe("400 MalformedPolicy");
    expect(await failure(s3.putBucketPolicy({ Bucket, Policy: "[" }))).toBe("400 MalformedPolicy");
    expect(await refusal(cluster.client.setBucketRules(Bucket, { policy: "{}" }))).toBe(
      "INVALID_ARGUMENT",
    );
    expect((await s3.getBucketPolicy({ Bucket })).Policy).toBe(Policy);
    expect((await s3.getBucketPolicyStatus({ Bucket })).PolicyStatus.IsPublic).toBe(true);
    await s3.deleteBucketPolicy({ Bucket });
    expect(await failure(s3.getBucketPolicy({ Bucket }))).toBe("404 NoSuchBucketPolicy");
    expect(await failure(s3.putBucketPolicy({ Bucket: "absent", Policy }))).toBe(
      "404 NoSuchBucket",
    );
  });

  it("anyone reads what a policy opens, at once, and nothing else, nor a later bucket of that name", async () => {
    const Bucket = await gateway.newBucket("www/a", "secret");
    const get = (path) => gateway.anonymous("GET", `/${Bucket}/${path}`);
    expect([await get("www/a"), await publicBy(Bucket)]).toEqual([DENIED, undefined]);
    await gateway.setPolicy(Bucket, { Action: "s3:GetObject", Resource: arn(Bucket, "www/*") });
    expect([await get("www/a"), await publicBy(Bucket)]).toEqual(["200", "its policy"]);
    for (const path of [
      "secret",
      "www/absent",
      "www/a?versionId=null",
      "www/a?tagging",
      "?list-type=2",
    ])
      expect(await get(path), path).toBe(DENIED);
    expect(await get("www/a?response-content-type=text%2Fhtml")).toBe("400 InvalidRequest");
    expect(await gateway.anonymous("PUT", `/${Bucket}/www/a`)).toBe(DENIED);
    for (const Key of ["www/a", "secret"]) await s3.deleteObject({ Bucket, Key });
    await s3.deleteBucket({ Bucket });
    await s3.createBucket({ Bucket });
    await s3.putObject({ Bucket, Key: "www/a", Body: "new" });
    expect([await get("www/a"), await publicBy(Bucket)]).toEqual([DENIED, undefined]);
  });

  it("a Deny wins over every right, in S3, the SDK and the CLI, but cannot lock the cluster's administrator out", async () => {
    const Bucket = await gateway.newBucket("keep/a", "b");
    const owner = await gateway.newUser(Bucket, "ADMIN");
    const Action = ["s3:DeleteObject*", "s3:PutObject"];
    await gateway.setPolicy(
      Bucket,
      { Effect: "Deny", Action, Resource: arn(Bucket, "keep/*") },
      { Effect: "Deny", Action: "s3:*BucketPolicy" },
    );
    for (const client of [s3, owner.s3]) {
      expect(await failure(client.deleteObject({ Bucket, Key: "keep/a" }))).toBe(DENIED);
      expect(await failure(client.putObject({ Bucket, Key: "keep/a", Body: "" }))).toBe(DENIED);
    }
    for (const client of [cluster.client, owner.sdk]) {
      expect(await refusal(client.delete(Bucket, "keep/a"))).toBe("PERMISSION_DENIED");
      const together = ["c", "keep/a", "d"].map((key) => refusal(client.put(Bucket, key, "x")));
      expect(await Promise.all(together)).toEqual(["success", "PERMISSION_DENIED", "success"]);
    }
    expect(await cluster.cli(["rm", `${Bucket}/keep/a`])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("policy denies s3:DeleteObject"),
    });
    const batch = await s3.deleteObjects({
      Bucket,
      Delete: { Objects: [{ Key: "keep/a" }, { Key: "b" }] },
    });
    expect([batch.Deleted, batch.Errors]).toMatchObject([
      [{ Key: "b" }],
      [{ Key: "keep/a", Code: "AccessDenied" }],
    ]);
    expect(`${await gateway.read(Bucket, "keep/a")}`).toBe("keep/a");
    expect(await failure(owner.s3.deleteBucketPolicy({ Bucket }))).toBe(DENIED);
    await s3.deleteBucketPolicy({ Bucket });
    expect(await owner.sdk.delete(Bucket, "keep/a")).toBe(true);
  });

  it("a key that may read one folder gets nothing of another, by any id, nor of the pack that they share", async () => {
    const Bucket = await gateway.newBucket();
    const user = await gateway.newUser("elsewhere", "READ");
    const [own, other] = [`home/${user.key.id}/a`, "home/other/a"];
    const [, theirs] = await Promise.all(
      [own, other].map((key) => cluster.client.put(Bucket, key, key)),
    );
    const large = await cluster.client.put(Bucket, "home/other/large", Buffer.alloc(2 * MiB));
    const home = `home/$\{aws:username}/*`;
    await gateway.setPolicy(
      Bucket,
      {
        Principal: user.Principal,
        Action: ["s3:GetObject", "s3:PutObject"],
        Resource: arn(Bucket, home),
      },
      {
        Principal: user.Principal,
        Action: "s3:ListBucket",
        Condition: { StringLike: { "s3:prefix": home } },
      },
    );
    expect(`${await cluster.read(Bucket, own, {}, user.sdk)}`).toBe(own);
    const [seen, real] = await Promise.all(
      [user.sdk, cluster.client].map(async (sdk) => (await sdk.stat(Bucket, own)).segments[0]),
    );
    expect([seen.pack, real.pack]).toEqual([undefined, expect.anything()]);
    await user.sdk.put(Bucket, `${own}-large`, Buffer.alloc(2 * MiB, 1));
    expect(await cluster.read(Bucket, `${own}-large`, {}, user.sdk)).toHaveLength(2 * MiB);
    expect(await refusal(user.sdk.get(Bucket, other))).toBe("PERMISSION_DENIED");
    for (const { version: contentId } of [theirs, large]) {
      for (const key of ["", own, other]) {
        const request = { bucket: Bucket, key, contentId, end: 1, readsSlices: true };
        expect(
          await refusal(user.sdk.session.call(ObjectsService.LocateSegments, request, {})),
        ).toBe("PERMISSION_DENIED");
      }
    }
    expect((await user.s3.listObjectsV2({ Bucket, Prefix: `home/${user.key.id}/` })).KeyCount).toBe(
      2,
    );
    expect(await failure(user.s3.listObjectsV2({ Bucket, Prefix: "home/" }))).toBe(DENIED);
    expect(
      await failure(user.s3.copyObject({ Bucket, Key: own, CopySource: `${Bucket}/${other}` })),
    ).toBe(DENIED);
  });

  it("conditions see the address, the transport, the headers and the tags", async () => {
    const Bucket = await gateway.newBucket();
    await s3.putObject({ Bucket, Key: "open", Body: "", Tagging: "class=open" });
    await s3.putObject({ Bucket, Key: "closed", Body: "", Tagging: "class=closed" });
    const tagged = { StringEquals: { "s3:ExistingObjectTag/class": "open" } };
    const near = {
      IpAddress: { "aws:SourceIp": "10.1.0.0/16" },
      Bool: { "aws:SecureTransport": true },
    };
    await gateway.setPolicy(
      Bucket,
      {
        Action: "s3:GetObject",
        Condition: { ...tagged, StringLike: { "aws:Referer": "https://app.test/*" } },
      },
      { Action: "s3:ListBucket", Condition: near },
      {
        Effect: "Deny",
        Action: "s3:PutObject",
        Condition: { Null: { "s3:x-amz-server-side-encryption": true } },
      },
    );
    const headers = { referer: "https://app.test/a" };
    const gets = [
      ["open", headers],
      ["open", {}],
      ["closed", headers],
    ].map(([key, headers]) => gateway.anonymous("GET", `/${Bucket}/${key}`, { headers }));
    expect(await Promise.all(gets)).toEqual(["200", DENIED, DENIED]);
    const proxied = await Gateway.on(cluster, { "trusted-proxies": "127.0.0.0/8" });
    const list = (to, hops, proto = "https") =>
      to.anonymous("GET", `/${Bucket}`, {
        headers: { "x-forwarded-for": hops, "x-forwarded-proto": proto },
      });
    const lists = [
      list(proxied, "10.1.2.3"),
      list(gateway, "10.1.2.3"),
      list(proxied, "10.1.2.3, 10.2.0.1"),
      list(proxied, "10.1.2.3", "http"),
    ];
    expect(await Promise.all(lists)).toEqual(["200", DENIED, DENIED, DENIED]);
    await proxied.service.kill();
    expect(await failure(s3.putObject({ Bucket, Key: "a", Body: "a" }))).toBe(DENIED);
    expect(await failure(s3.createMultipartUpload({ Bucket, Key: "a" }))).toBe(DENIED);
    expect(await refusal(cluster.client.put(Bucket, "a", "a"))).toBe("PERMISSION_DENIED");
    await cluster.client.put(Bucket, "a", "a", { encrypt: true });
    await s3.completeMultipartUpload(
      await gateway.uploadParts({ Bucket, Key: "a" }, ["a"], {
        create: { ServerSideEncryption: "AES256" },
      }),
    );
  });

  it("a Deny holds for a version by its content, for a copy in parts, and for a put under way", async () => {
    const Bucket = await gateway.newVersionedBucket();
    const { version: contentId } = await cluster.client.put(Bucket, "secret", "secret");
    await cluster.client.put(Bucket, "secret", "later");
    const upload = await gateway.uploadParts({ Bucket, Key: "copy" }, []);
    const slow = gateway.open(
      gateway.head("PUT", `/${Bucket}/slow`, { "content-length": 1, expect: "100-continue" }),
    );
    await slow.until(/ 100 /);
    await gateway.setPolicy(
      Bucket,
      {
        Effect: "Deny",
        Action: "s3:GetObjectVersion",
        Condition: { StringEquals: { "s3:VersionId": contentId } },
      },
      {
        Effect: "Deny",
        Action: "s3:PutObject",
        Condition: { StringLike: { "s3:x-amz-copy-source": "*/secret" } },
      },
      { Effect: "Deny", Action: "s3:PutObject", Resource: arn(Bucket, "slow") },
    );
    const locating = cluster.client.session.call(
      ObjectsService.LocateSegments,
      { bucket: Bucket, contentId, end: 1 },
      {},
    );
    expect(await refusal(locating)).toBe("PERMISSION_DENIED");
    expect(
      await failure(
        s3.uploadPartCopy({ ...upload, PartNumber: 1, CopySource: `${Bucket}/%73ecret` }),
      ),
    ).toBe(DENIED);
    await sleep(1000);
    slow.write("x");
    await slow.until(/ 403 /);
    slow.destroy();
  });

  it("public-read opens one version or a bucket's listing, if an administrator sets it", async () => {
    const Bucket = await gateway.newBucket("private");
    const [name, writer] = [{ Bucket, Key: "a" }, await gateway.newUser(Bucket, "WRITE")];
    const get = (path) => gateway.anonymous("GET", `/${Bucket}/${path}`);
    expect(await failure(writer.s3.putObject({ ...name, Body: "a", ACL: "public-read" }))).toBe(
      DENIED,
    );
    expect(
      await failure(writer.s3.putObjectAcl({ Bucket, Key: "private", ACL: "public-read" })),
    ).toBe(DENIED);
    expect(await refusal(writer.sdk.setObjectRules(Bucket, "private", { publicRead: true }))).toBe(
      "PERMISSION_DENIED",
    );
    expect(await refusal(writer.sdk.put(Bucket, "a", "a", { publicRead: true }))).toBe(
      "PERMISSION_DENIED",
    );
    await s3.putObject({ ...name, Body: "a", ACL: "public-read" });
    await s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/a` });
    expect(await Promise.all(["a", "copy", "private", ""].map(get))).toEqual([
      "200",
      DENIED,
      DENIED,
      DENIED,
    ]);
    const AccessControlPolicy = await s3.getObjectAcl(name);
    expect(AccessControlPolicy.Grants.map(({ Permission }) => Permission)).toEqual([
      "READ",
      "FULL_CONTROL",
    ]);
    await s3.putBucketAcl({ Bucket, AccessControlPolicy });
    expect(await Promise.all(["", "private", "absent"].map(get))).toEqual(["200", DENIED, DENIED]);
    expect(await publicBy(Bucket)).toBe("its ACL and the ACL of 1 object");
    await writer.s3.putObject({ ...name, Body: "b" });
    await s3.putBucketAcl({ Bucket, ACL: "private" });
    expect([await get("a"), await get(""), await publicBy(Bucket)]).toEqual([
      DENIED,
      DENIED,
      undefined,
    ]);
    await gateway.setPolicy(Bucket, { Principal: writer.Principal, Action: "s3:PutObjectAcl" });
    await writer.s3.putObjectAcl({ ...name, ACL: "public-read" });
    expect(await get("a")).toBe("200");
  });

  it("the public access block refuses what is new, and closes what is there", async () => {
    const Bucket = await gateway.newBucket("by-policy");
    const name = { Bucket, Key: "by-acl" };
    const block = (PublicAccessBlockConfiguration) =>
      s3.putPublicAccessBlock({ Bucket, PublicAccessBlockConfiguration });
    const reads = () =>
      Promise.all(
        ["by-policy", "by-acl"].map((key) => gateway.anonymous("GET", `/${Bucket}/${key}`)),
      );
    const open = { Action: "s3:GetObject", Resource: arn(Bucket, "by-policy") };
    expect(await failure(s3.getPublicAccessBlock({ Bucket }))).toBe(
      "404 NoSuchPublicAccessBlockConfiguration",
    );
    await Promise.all([
      s3.putObject({ ...name, Body: "", ACL: "public-read" }),
      gateway.setPolicy(Bucket, open),
    ]);
    await block({ BlockPublicAcls: true, BlockPublicPolicy: true });
    expect(await reads()).toEqual(["200", "200"]);
    for (const method of ["putObject", "putObjectAcl", "putBucketAcl", "createMultipartUpload"])
      expect(await failure(s3[method]({ ...name, Body: "", ACL: "public-read" })), method).toBe(
        DENIED,
      );
    expect(await failure(gateway.setPolicy(Bucket, open))).toBe(DENIED);
    expect(
      await refusal(cluster.client.setObjectRules(Bucket, "by-policy", { publicRead: true })),
    ).toBe("PERMISSION_DENIED");
    await block({ IgnorePublicAcls: true, RestrictPublicBuckets: true });
    expect([...(await reads()), await publicBy(Bucket)]).toEqual([DENIED, DENIED, undefined]);
    expect(
      (await s3.getPublicAccessBlock({ Bucket })).PublicAccessBlockConfiguration,
    ).toMatchObject({ BlockPublicAcls: false, IgnorePublicAcls: true });
    await s3.deletePublicAccessBlock({ Bucket });
    expect(await reads()).toEqual(["200", "200"]);
  });
}
