// Rules that wait for days are in the coordinator's model test, and in test/cluster/rules.test.ts.
import { expect, it } from "vitest";
import { keysOf } from "../../support/fixtures.js";
import { eventually } from "../../support/product.mjs";
import { failure } from "../support/gateway.mjs";

const PAST = { Date: new Date("2020-01-01") };
const DAY_MS = 86_400_000;

export function lifecycleTests(gateway) {
  const { s3, cluster } = gateway;
  const configure = (Bucket, ...rules) =>
    s3.putBucketLifecycleConfiguration({
      Bucket,
      LifecycleConfiguration: { Rules: rules.map((rule) => ({ Status: "Enabled", ...rule })) },
    });

  it("rules are read back as they were given, and a bad one changes nothing", async () => {
    const Bucket = await gateway.newBucket();
    const Tags = [{ Key: "a", Value: "b" }];
    const rules = [
      { ID: "a", Status: "Enabled", Prefix: "a/", Expiration: { Days: 1 } },
      {
        ID: "b",
        Status: "Disabled",
        Filter: { And: { Prefix: "b", Tags, ObjectSizeGreaterThan: 0, ObjectSizeLessThan: 9 } },
        Expiration: PAST,
      },
      {
        ID: "c",
        Status: "Enabled",
        Filter: { Tag: Tags[0] },
        NoncurrentVersionExpiration: { NoncurrentDays: 2, NewerNoncurrentVersions: 3 },
      },
      {
        ID: "d",
        Status: "Enabled",
        Filter: { Prefix: "" },
        Expiration: { ExpiredObjectDeleteMarker: true },
        AbortIncompleteMultipartUpload: { DaysAfterInitiation: 4 },
      },
    ];
    await configure(Bucket, ...rules);
    const [Filter, Expiration] = [{ Prefix: "" }, { Days: 1 }];
    for (const [given, expected] of [
      [[], "400 MalformedXML"],
      [[{ Expiration }], "400 MalformedXML"],
      [[{ Filter, Expiration, Status: "on" }], "400 MalformedXML"],
      [[{ Filter, Expiration, Prefix: "a" }], "400 MalformedXML"],
      [[{ Filter: { Prefix: "a", Tag: Tags[0] }, Expiration }], "400 MalformedXML"],
      [[{ Filter, Expiration: { Days: 1, ...PAST } }], "400 MalformedXML"],
      [[{ Filter }], "400 InvalidRequest"],
      [[{ ...rules[3], Filter: { Tag: Tags[0] } }], "400 InvalidRequest"],
      [[{ Filter, Expiration: { Days: 0 } }], "400 InvalidArgument"],
      [[{ Filter, Expiration: { Days: 2 ** 32 + 1 } }], "400 InvalidArgument"],
      [[{ Filter, Expiration: { Date: new Date("2030-01-01T01:00Z") } }], "400 InvalidArgument"],
      [[{ Filter, Expiration, ID: "x".repeat(256) }], "400 InvalidArgument"],
      [[rules[0], rules[0]], "400 InvalidArgument"],
      [
        [{ Filter, Expiration, Transitions: [{ Days: 1, StorageClass: "GLACIER" }] }],
        "501 NotImplemented",
      ],
    ])
      expect(await failure(configure(Bucket, ...given)), JSON.stringify(given)).toBe(expected);
    const misspelt = cluster.client.setBucketRules(Bucket, {
      lifecycle: [{ id: "a", prefx: "logs/", expireDays: 1 }],
    });
    await expect(misspelt).rejects.toThrow('no field "prefx"');
    expect((await s3.getBucketLifecycleConfiguration({ Bucket })).Rules).toEqual(rules);
    await s3.deleteBucketLifecycle({ Bucket });
    expect(await failure(s3.getBucketLifecycleConfiguration({ Bucket }))).toBe(
      "404 NoSuchLifecycleConfiguration",
    );
  });

  it("answers say when an object expires and an upload is aborted", async () => {
    const Bucket = await gateway.newBucket();
    await configure(Bucket, {
      ID: "a b",
      Filter: { Prefix: "logs/" },
      Expiration: { Days: 2 },
      AbortIncompleteMultipartUpload: { DaysAfterInitiation: 1 },
    });
    const name = { Bucket, Key: "logs/a" };
    const { Expiration } = await s3.putObject({ ...name, Body: "a" });
    const { modifiedAt } = await cluster.client.head(Bucket, name.Key);
    const midnight = new Date(DAY_MS * Math.ceil(modifiedAt / DAY_MS + 2));
    expect([Expiration, (await s3.headObject(name)).Expiration]).toEqual(
      Array(2).fill(`expiry-date="${midnight.toUTCString()}", rule-id="a%20b"`),
    );
    expect((await s3.putObject({ Bucket, Key: "b", Body: "b" })).Expiration).toBeUndefined();
    const { UploadId, AbortRuleId } = await s3.createMultipartUpload(name);
    expect([AbortRuleId, (await s3.listParts({ ...name, UploadId })).AbortDate % DAY_MS]).toEqual([
      "a%20b",
      0,
    ]);
  });

  it("objects expire by prefix, tag and size, across many pages, and no others do", async () => {
    const Bucket = await gateway.newBucket("logs", "off/a", "big/a");
    await Promise.all(
      Array.from({ length: 600 }, (_, i) => cluster.client.put(Bucket, `logs/${i}`, "x")),
    );
    await cluster.client.put(Bucket, "big/b", "x".repeat(100));
    for (const value of ["yes", "no"])
      await cluster.client.put(Bucket, `tagged/${value}`, "x", { tags: { temporary: value } });
    await configure(
      Bucket,
      { Filter: { Prefix: "logs/" }, Expiration: PAST },
      { Filter: { Prefix: "off/" }, Expiration: PAST, Status: "Disabled" },
      { Filter: { And: { Prefix: "big/", ObjectSizeGreaterThan: 5 } }, Expiration: PAST },
      {
        Filter: { And: { Prefix: "tagged/", Tags: [{ Key: "temporary", Value: "yes" }] } },
        Expiration: PAST,
      },
      { Filter: { Prefix: "off" }, Expiration: { Days: 1 } },
    );
    await eventually(async () => (await cluster.client.headBucket(Bucket)).objects <= 4);
    expect(await keysOf(cluster.client, Bucket)).toEqual(["big/a", "logs", "off/a", "tagged/no"]);
  });
}
