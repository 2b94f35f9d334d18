import { expect, it } from "vitest";
import { eventually } from "../../support/product.mjs";
import { failure, refusal } from "../support/gateway.mjs";

const DENIED = "403 AccessDenied";
const DAY_MS = 86_400_000;
const inDays = (days) => new Date(1000 * Math.ceil((Date.now() + days * DAY_MS) / 1000));

export function lockTests(gateway) {
  const { s3, cluster } = gateway;
  const configure = (Bucket, DefaultRetention, ObjectLockEnabled = "Enabled") =>
    s3.putObjectLockConfiguration({
      Bucket,
      ObjectLockConfiguration: {
        ObjectLockEnabled,
        Rule: DefaultRetention && { DefaultRetention },
      },
    });
  async function putLocked(Bucket, ObjectLockMode, ObjectLockRetainUntilDate) {
    const name = { Bucket, Key: "key" };
    const { VersionId } = await s3.putObject({
      ...name,
      Body: "locked",
      ObjectLockMode,
      ObjectLockRetainUntilDate,
    });
    return { ...name, VersionId };
  }

  it("needs versioning, is for good, and refuses what is malformed", async () => {
    const Bucket = await gateway.newBucket("key");
    const name = { Bucket, Key: "key" };
    expect(await failure(s3.getObjectLockConfiguration({ Bucket }))).toBe(
      "404 ObjectLockConfigurationNotFoundError",
    );
    expect(await failure(configure(Bucket))).toBe("409 InvalidBucketState");
    const settings = {
      Retention: { Mode: "GOVERNANCE", RetainUntilDate: inDays(1) },
      LegalHold: { Status: "ON" },
    };
    for (const method of [
      "getObjectRetention",
      "putObjectRetention",
      "getObjectLegalHold",
      "putObjectLegalHold",
    ])
      expect(await failure(s3[method]({ ...name, ...settings })), method).toBe(
        "400 InvalidRequest",
      );
    expect(await failure(putLocked(Bucket, "GOVERNANCE", inDays(1)))).toBe("400 InvalidRequest");
    expect(await refusal(cluster.client.put(Bucket, "a", "a", { legalHold: true }))).toBe(
      "INVALID_ARGUMENT",
    );
    await gateway.setVersioning(Bucket, "Enabled");
    await configure(Bucket);
    expect(await failure(gateway.setVersioning(Bucket, "Suspended"))).toBe(
      "409 InvalidBucketState",
    );
    expect(await refusal(cluster.client.setBucketRules(Bucket, { lock: null }))).toBe("CONFLICT");
    for (const [call, expected] of [
      [() => configure(Bucket, undefined, "Disabled"), "400 MalformedXML"],
      [() => configure(Bucket, { Mode: "GOVERNANCE", Days: 1, Years: 1 }), "400 MalformedXML"],
      [() => configure(Bucket, { Mode: "governance", Days: 1 }), "400 MalformedXML"],
      [() => configure(Bucket, { Mode: "GOVERNANCE", Days: 0 }), "400 InvalidRetentionPeriod"],
      [() => configure(Bucket, { Mode: "GOVERNANCE", Years: 101 }), "400 InvalidRetentionPeriod"],
      [() => putLocked(Bucket, "GOVERNANCE"), "400 InvalidArgument"],
      [() => putLocked(Bucket, "GOVERNANCE", inDays(-1)), "400 InvalidArgument"],
      [() => s3.putObjectLegalHold({ ...name, LegalHold: { Status: "on" } }), "400 MalformedXML"],
      [() => s3.getObjectRetention(name), "404 NoSuchObjectLockConfiguration"],
      [() => s3.getObjectLegalHold(name), "404 NoSuchObjectLockConfiguration"],
    ])
      expect(await failure(call()), `${call}`).toBe(expected);
  });

  it("in compliance mode yields to no key and no client, and ends by itself", async () => {
    const Bucket = await gateway.newVersionedBucket(true);
    const until = inDays(1);
    const version = {
      ...(await putLocked(Bucket, "COMPLIANCE", until)),
      BypassGovernanceRetention: true,
    };
    const options = { versionId: version.VersionId, bypassGovernance: true };
    expect(await s3.headObject(version)).toMatchObject({
      ObjectLockMode: "COMPLIANCE",
      ObjectLockRetainUntilDate: until,
    });
    expect(await failure(s3.deleteObject(version))).toBe(DENIED);
    const { Errors } = await s3.deleteObjects({ ...version, Delete: { Objects: [version] } });
    expect(Errors).toMatchObject([{ Code: "AccessDenied" }]);
    expect(await refusal(cluster.client.delete(Bucket, "key", options))).toBe("PERMISSION_DENIED");
    expect(
      await refusal(cluster.client.setObjectRules(Bucket, "key", { retention: null }, options)),
    ).toBe("PERMISSION_DENIED");
    for (const Retention of [
      {},
      { Mode: "COMPLIANCE", RetainUntilDate: inDays(0.5) },
      { Mode: "GOVERNANCE", RetainUntilDate: inDays(2) },
    ])
      expect(await failure(s3.putObjectRetention({ ...version, Retention }))).toBe(DENIED);
    const Retention = { Mode: "COMPLIANCE", RetainUntilDate: inDays(2) };
    await s3.putObjectRetention({ ...version, Retention });
    await s3.putObject({ Bucket, Key: "key", Body: "newer" });
    await cluster.client.delete(Bucket, "key");
    expect((await s3.getObjectRetention(version)).Retention).toEqual(Retention);
    expect(`${await gateway.read(Bucket, "key", version)}`).toBe("locked");
    const soon = inDays(5000 / DAY_MS);
    const brief = await putLocked(Bucket, "COMPLIANCE", soon);
    await eventually(async () => (await failure(s3.deleteObject(brief))) === "success");
    expect(Date.now()).toBeGreaterThanOrEqual(soon.getTime());
  });

  it("in governance mode yields only to an administrator who asks", async () => {
    const Bucket = await gateway.newVersionedBucket(true);
    const [version, writer] = [
      await putLocked(Bucket, "GOVERNANCE", inDays(2)),
      await gateway.newUser(Bucket, "WRITE"),
    ];
    const bypassing = { ...version, BypassGovernanceRetention: true };
    const Retention = { Mode: "GOVERNANCE", RetainUntilDate: inDays(1) };
    for (const [client, request] of [
      [s3, version],
      [writer.s3, bypassing],
    ]) {
      expect(await failure(client.deleteObject(request))).toBe(DENIED);
      expect(await failure(client.putObjectRetention({ ...request, Retention }))).toBe(DENIED);
    }
    expect(
      await refusal(
        writer.sdk.delete(Bucket, "key", { versionId: version.VersionId, bypassGovernance: true }),
      ),
    ).toBe("PERMISSION_DENIED");
    await s3.putObjectRetention({ ...bypassing, Retention });
    await s3.deleteObject(bypassing);
    await s3.deleteBucket({ Bucket });
  });

  it("by a legal hold lasts until an administrator lifts it", async () => {
    const Bucket = await gateway.newVersionedBucket(true);
    const [version, writer] = [await putLocked(Bucket), await gateway.newUser(Bucket, "WRITE")];
    const hold = (client, Status) =>
      client.putObjectLegalHold({ ...version, LegalHold: { Status } });
    await hold(writer.s3, "OFF");
    await hold(writer.s3, "ON");
    expect((await s3.getObjectLegalHold(version)).LegalHold.Status).toBe("ON");
    expect(await failure(s3.deleteObject({ ...version, BypassGovernanceRetention: true }))).toBe(
      DENIED,
    );
    expect(await failure(hold(writer.s3, "OFF"))).toBe(DENIED);
    expect(await refusal(writer.sdk.setObjectRules(Bucket, "key", { legalHold: false }))).toBe(
      "PERMISSION_DENIED",
    );
    await hold(s3, "OFF");
    await writer.s3.deleteObject(version);
  });

  it("by default covers every way to put", async () => {
    const Bucket = await gateway.newVersionedBucket(true);
    const DefaultRetention = { Mode: "GOVERNANCE", Days: 3 };
    await configure(Bucket, DefaultRetention);
    expect((await s3.getObjectLockConfiguration({ Bucket })).ObjectLockConfiguration.Rule).toEqual({
      DefaultRetention,
    });
    const least = Date.now() + 3 * DAY_MS;
    await Promise.all(["a", "b"].map((key) => cluster.client.put(Bucket, key, key)));
    await s3.putObject({ Bucket, Key: "c", Body: "" });
    await s3.copyObject({ Bucket, Key: "d", CopySource: `${Bucket}/a` });
    await s3.completeMultipartUpload(
      await gateway.uploadParts({ Bucket, Key: "e" }, ["e"], {
        create: { ObjectLockLegalHoldStatus: "ON" },
      }),
    );
    for (const key of "abcde") {
      const { retention, legalHold } = await cluster.client.head(Bucket, key);
      expect([retention.mode, legalHold], key).toEqual(["governance", key === "e" || undefined]);
      expect(retention.until - least).toSatisfy((ms) => ms >= 0 && ms < DAY_MS / 24);
    }
  });
}
