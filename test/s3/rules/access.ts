// Each of the gateway's own routes is tried against policies, so that a new one cannot be missed.
import { createHash } from "node:crypto";
import { expect, it } from "vitest";
import { ROWS } from "../../../services/s3-gateway/api/operations.js";

const BODIES = {
  "object tagging": "<Tagging><TagSet><Tag><Key>a</Key><Value>b</Value></Tag></TagSet></Tagging>",
  "object retention": "<Retention/>",
  "object legal-hold": "<LegalHold><Status>ON</Status></LegalHold>",
  "bucket delete": "<Delete><Object><Key>key</Key></Object></Delete>",
};
const IN_A_BUCKET = ROWS.filter(([, , check]) => check !== "key");
const actionOf = (check) => (check === "own" ? "DeleteObject" : (check.action ?? check));

export function accessTests(gateway) {
  const { s3 } = gateway;

  async function newScene() {
    const Bucket = await gateway.newVersionedBucket(true);
    const put = (Key) => s3.putObject({ Bucket, Key, Body: "x", Tagging: "class=secret" });
    const [{ VersionId }, user] = await Promise.all([
      put("key"),
      gateway.newUser(Bucket, "ADMIN"),
      put("source"),
    ]);
    await put("key");
    return { Bucket, VersionId, user };
  }

  /** The patterns that are not refused. */
  async function getThrough({ Bucket }, rows, options, more = []) {
    const outcomes = rows.map(async ([pattern]) => {
      const [method, level, ...words] = pattern.split(" ");
      const query = words
        .filter((word) => word !== "copy")
        .map((word) => (word === "partNumber" ? `${word}=1` : `${word}=2`));
      const body = (/^P/.test(method) && BODIES[`${level} ${words[0]}`]) || "";
      const headers = {
        "content-md5": createHash("md5").update(body).digest("base64"),
        "x-amz-object-attributes": method === "GET" ? "ETag" : undefined,
      };
      if (words.includes("copy")) headers["x-amz-copy-source"] = `${Bucket}/source`;
      if (words[0] === "acl") headers["x-amz-acl"] = "private";
      const path = `/${Bucket}${level === "object" ? "/key" : ""}?${[...query, ...more].join("&")}`;
      const given = JSON.parse(JSON.stringify(headers));
      const { outcome, text } = await gateway.send(method, path, {
        ...options,
        headers: given,
        body,
      });
      return outcome.startsWith("403") || text.includes("<Code>AccessDenied<") ? [] : pattern;
    });
    return (await Promise.all(outcomes)).flat();
  }

  it("is refused by a Deny of all, and to anonymous callers, with a version or without", async () => {
    const scene = await newScene();
    const versioned = ROWS.filter(([, , check]) => check.versions);
    const more = [`versionId=${scene.VersionId}`];
    expect(await getThrough(scene, ROWS.slice(1), { anonymous: true })).toEqual([]);
    expect(await getThrough(scene, versioned, { anonymous: true }, more)).toEqual([]);
    await gateway.setPolicy(scene.Bucket, { Action: "s3:*" }, { Effect: "Deny", Action: "s3:*" });
    for (const options of [{ key: scene.user.key }, { anonymous: true }]) {
      expect(await getThrough(scene, IN_A_BUCKET, options)).toEqual([]);
      expect(await getThrough(scene, versioned, options, more)).toEqual([]);
    }
  });

  it("on an object is judged in full, by the tags of the version that it names", async () => {
    const scene = await newScene();
    const versioned = ROWS.filter(([, , check]) => check.versions);
    const Condition = { StringEquals: { "s3:ExistingObjectTag/class": "secret" } };
    await gateway.setPolicy(scene.Bucket, { Effect: "Deny", Action: "s3:*", Condition });
    const copies = ROWS.filter(([, name]) => /^(CopyObject|DeleteObjects)$/.test(name));
    expect(await getThrough(scene, [...versioned, ...copies], scene.user)).toEqual([]);
    expect(
      await getThrough(scene, versioned, scene.user, [`versionId=${scene.VersionId}`]),
    ).toEqual([]);
  });

  it("is opened by its own action, and by no other", async () => {
    const actions = [...new Set(IN_A_BUCKET.map(([, , check]) => actionOf(check)))];
    const scene = await newScene();
    const users = await Promise.all(actions.map(() => gateway.newUser("elsewhere", "ADMIN")));
    await gateway.setPolicy(
      scene.Bucket,
      ...users.map(({ Principal }, i) => ({ Principal, Action: `s3:${actions[i]}` })),
    );
    const isLast = (action) =>
      Number(/^Delete(Object|BucketPolicy)$/.test(action)) +
      Number(action === "DeleteBucketPolicy");
    for (const action of actions.toSorted((a, b) => isLast(a) - isLast(b))) {
      // These two need a second action.
      const own = IN_A_BUCKET.filter(
        ([, name, check]) =>
          actionOf(check) === action && !/^(CopyObject|GetObjectAttributes)$/.test(name),
      );
      const through = await getThrough(scene, IN_A_BUCKET, users[actions.indexOf(action)]);
      expect(through, action).toEqual(own.map(([pattern]) => pattern));
    }
  });

  it("that administers is refused to anonymous callers, whatever the policy allows", async () => {
    const scene = await newScene();
    await gateway.setPolicy(scene.Bucket, { Action: "s3:*" });
    const managing = ROWS.filter(([pattern]) =>
      /^(PUT|DELETE) bucket|bucket policy$/.test(pattern),
    );
    expect(await getThrough(scene, managing, { anonymous: true })).toEqual([]);
  });
}
