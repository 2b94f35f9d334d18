import { createHmac } from "node:crypto";
import { expect, it } from "vitest";
import { Gateway } from "../support/gateway.mjs";

export function signatureTests(gateway) {
  const sign = (...lines) =>
    createHmac("sha1", gateway.key.secret).update(lines.join("\n")).digest("base64");
  const inSeconds = (seconds) => Math.floor(Date.now() / 1000) + seconds;
  const link = (method, resource, { expires = inSeconds(60), signed = [] } = {}) => {
    const Signature = sign(method, "", "", expires, ...signed, resource);
    const query = new URLSearchParams({
      AWSAccessKeyId: gateway.key.id,
      Expires: expires,
      Signature,
    });
    return `${resource}${resource.includes("?") ? "&" : "?"}${query}`;
  };

  it("in a header covers the method, the content headers, the x-amz- headers and the resource", async () => {
    const path = `/${await gateway.newBucket()}/a%20b`;
    const date = new Date().toUTCString();
    const authorization = `AWS ${gateway.key.id}:${sign("PUT", "", "a/b", date, "x-amz-meta-a:1", path)}`;
    const headers = { authorization, date, "content-type": "a/b", "x-amz-meta-a": "1" };
    const put = (more, to = path) =>
      gateway.anonymous("PUT", to, { headers: { ...headers, ...more }, body: "v2" });
    expect(await put({})).toBe("200");
    expect((await gateway.send("GET", path)).text).toBe("v2");
    for (const [more, to, expected] of [
      [{ "content-type": "a/c" }, path, "403 SignatureDoesNotMatch"],
      [{ "x-amz-acl": "public-read" }, path, "403 SignatureDoesNotMatch"],
      [{}, `${path}c`, "403 SignatureDoesNotMatch"],
      [{ "x-regrow-code": "rs:k=2,r=1" }, path, "403 AccessDenied"],
      [{ date: new Date(Date.now() - 3_600_000).toUTCString() }, path, "403 RequestTimeTooSkewed"],
      [{ date: "soon" }, path, "403 AccessDenied"],
      [{ authorization: "AWS nothing" }, path, "400 InvalidArgument"],
      [{ authorization: `AWS ${"A".repeat(20)}:abc=` }, path, "403 InvalidAccessKeyId"],
    ])
      expect(await put(more, to), JSON.stringify(more)).toBe(expected);
  });

  it("in a link allows that request alone, until it expires", async () => {
    const Bucket = await gateway.newVersionedBucket(true);
    const path = `/${Bucket}/key`;
    const put = link("PUT", path);
    expect(await gateway.anonymous("PUT", put, { body: "linked" })).toBe("200");
    const get = link("GET", `${path}?response-content-type=a/b`);
    expect(await gateway.send("GET", get, { anonymous: true })).toMatchObject({
      text: "linked",
      headers: { "content-type": "a/b" },
    });
    for (const more of [
      "retention",
      "legal-hold",
      "acl",
      "tagging",
      "x-amz-acl=public-read",
      `x-amz-copy-source=${path}`,
    ])
      expect(await gateway.anonymous("PUT", `${put}&${more}`), more).toBe(
        "403 SignatureDoesNotMatch",
      );
    const folded = link("GET", `${path}?response-expires=1&versionId=null`).replace(
      "=1&versionId",
      "%3D1%26versionId",
    );
    expect(await gateway.anonymous("GET", folded)).toBe("403 SignatureDoesNotMatch");
    expect(await gateway.anonymous("GET", put)).toBe("403 SignatureDoesNotMatch");
    expect(await gateway.anonymous("GET", link("GET", path, { expires: inSeconds(-1) }))).toBe(
      "403 AccessDenied",
    );
    const meta = `${link("PUT", path, { signed: ["x-amz-meta-a:1"] })}&x-amz-meta-a=1`;
    expect(await gateway.anonymous("PUT", meta)).toBe("200");
    expect((await gateway.s3.headObject({ Bucket, Key: "key" })).Metadata).toEqual({ a: "1" });
  });

  it("is refused, in words that make clients switch, where a flag turns it off", async () => {
    const strict = await Gateway.on(gateway.cluster, { "signature-v2": "off" });
    const { outcome, text } = await strict.send("GET", link("GET", "/"), { anonymous: true });
    expect([outcome, text]).toEqual([
      "400 InvalidRequest",
      expect.stringContaining("Please use AWS4-HMAC-SHA256"),
    ]);
    expect(await gateway.anonymous("GET", link("GET", "/"))).toBe("200");
    await strict.service.kill();
  });
}
