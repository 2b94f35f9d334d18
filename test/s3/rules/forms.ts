import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { chromium } from "playwright-core";
import { expect, it } from "vitest";
import { CHROMIUM, describeWithChromium, QUIET_CHROMIUM } from "../../observe/tools.js";
import { seededBytes } from "../../support/random.mjs";
import { MiB } from "../support/gateway.mjs";

const FILENAME = `$\{filename}`;
const hmac = (key, text) => createHmac("sha256", key).update(text).digest();

export function formTests(gateway) {
  const { s3 } = gateway;

  /** The fields that sign a policy of these conditions. */
  function signed(bucket, conditions, { key = gateway.key, lastsMs = 600_000 } = {}) {
    const date = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
    const scope = `${date.slice(0, 8)}/us-east-1/s3/aws4_request`;
    const own = {
      "x-amz-algorithm": "AWS4-HMAC-SHA256",
      "x-amz-credential": `${key.id}/${scope}`,
      "x-amz-date": date,
    };
    const expiration = new Date(Date.now() + lastsMs).toISOString();
    const document = { expiration, conditions: [{ bucket }, own, ...conditions] };
    const policy = Buffer.from(JSON.stringify(document)).toString("base64");
    const signature = hmac(scope.split("/").reduce(hmac, `AWS4${key.secret}`), policy);
    return { ...own, policy, "x-amz-signature": signature.toString("hex") };
  }

  async function encode(fields, files = ["bytes"]) {
    const form = new FormData();
    for (const [name, value] of Object.entries(fields))
      if (value !== undefined) form.append(name, value);
    for (const file of files) form.append("file", new Blob([file]), "naïve.txt");
    form.append("submit", "ignored");
    const message = new Response(form);
    return {
      headers: { "content-type": message.headers.get("content-type") },
      body: Buffer.from(await message.arrayBuffer()),
    };
  }
  const post = async (bucket, fields, files) =>
    gateway.send("POST", `/${bucket}`, { anonymous: true, ...(await encode(fields, files)) });

  it("store a file with its name, its metadata and its tags, and answer as they ask", async () => {
    const Bucket = await gateway.newBucket();
    const tagging = "<Tagging><TagSet><Tag><Key>a</Key><Value>b</Value></Tag></TagSet></Tagging>";
    const names = [
      "key",
      "Content-Type",
      "x-amz-meta-note",
      "tagging",
      "success_action_status",
      "success_action_redirect",
    ];
    const fields = {
      ...signed(
        Bucket,
        names.map((name) => ["starts-with", `$${name}`, ""]),
      ),
      ...{
        key: `up/${FILENAME}`,
        "Content-Type": "a/b",
        "x-amz-meta-note": "1",
        tagging,
        "x-ignore-me": "",
      },
    };
    const bytes = seededBytes("form", 9 * MiB);
    expect((await post(Bucket, fields, [bytes])).outcome).toBe("204");
    const name = { Bucket, Key: "up/naïve.txt" };
    expect((await gateway.read(Bucket, name.Key)).equals(bytes)).toBe(true);
    expect(await s3.headObject(name)).toMatchObject({
      ContentType: "a/b",
      Metadata: { note: "1" },
      TagCount: 1,
    });
    const created = await post(Bucket, { ...fields, success_action_status: "201" }, [""]);
    expect([created.outcome, created.text]).toEqual([
      "201",
      expect.stringContaining("<Key>up/naïve.txt</Key>"),
    ]);
    const { outcome, headers } = await post(Bucket, {
      ...fields,
      success_action_redirect: "http://app.test/done?a=1",
    });
    const query = Object.fromEntries(new URL(headers.location).searchParams);
    expect([outcome, query]).toEqual([
      "303",
      { a: "1", bucket: Bucket, key: name.Key, etag: headers.etag },
    ]);
  });

  it("store nothing against their policy, their signature or their key's rights", async () => {
    const Bucket = await gateway.newBucket();
    const conditions = [
      ["starts-with", "$key", "up/"],
      ["content-length-range", 2, 10],
    ];
    const good = { ...signed(Bucket, conditions), key: "up/a" };
    const other = (more, options) => ({
      ...signed(Bucket, [...conditions, ...more], options),
      key: "up/a",
    });
    for (const [fields, files, expected] of [
      [{ ...good, key: "down/a" }, undefined, "403 AccessDenied"],
      [{ ...good, acl: "public-read" }, undefined, "403 AccessDenied"],
      [{ ...good, "x-amz-signature": "0".repeat(64) }, undefined, "403 SignatureDoesNotMatch"],
      [{ ...good, "x-amz-signature": undefined }, undefined, "400 InvalidArgument"],
      [{ ...good, key: undefined }, undefined, "400 InvalidArgument"],
      [{ ...good, "x-amz-checksum-crc32": "AAAAAA==" }, undefined, "400 BadDigest"],
      [
        { ...good, "x-ignore-me": "x".repeat(30_000) },
        undefined,
        "400 MaxPostPreDataLengthExceededError",
      ],
      [{ key: FILENAME.repeat(1000) }, undefined, "400 KeyTooLongError"],
      [good, ["x"], "400 EntityTooSmall"],
      [good, [Buffer.alloc(3 * MiB)], "400 EntityTooLarge"],
      [good, [], "400 IncorrectNumberOfFilesInPostRequest"],
      [good, ["one", "two"], "400 IncorrectNumberOfFilesInPostRequest"],
      [other([], { lastsMs: -1000 }), undefined, "403 AccessDenied"],
      [other([["ends-with", "$key", "a"]]), undefined, "400 InvalidPolicyDocument"],
      [other([], { key: await gateway.newKey(Bucket, "READ") }), undefined, "403 AccessDenied"],
      [{ ...signed("other", conditions), key: "up/a" }, undefined, "403 AccessDenied"],
      [{ key: "up/a" }, undefined, "403 AccessDenied"],
      [
        {
          ...other([{ "x-amz-website-redirect-location": "/" }]),
          "x-amz-website-redirect-location": "/",
        },
        undefined,
        "501 NotImplemented",
      ],
    ])
      expect(
        (await post(Bucket, fields, files)).outcome,
        JSON.stringify([fields.key, files?.length, expected]),
      ).toBe(expected);
    const { headers, body } = await encode(good);
    for (let length = 0; length < body.length - 4; length += 7) {
      const outcome = await gateway.anonymous("POST", `/${Bucket}`, {
        headers,
        body: body.subarray(0, length),
      });
      expect(outcome, `cut at ${length}`).toMatch(/^400 /);
    }
    expect(await gateway.anonymous("POST", `/${Bucket}`, { body })).toBe("412 PreconditionFailed");
    expect((await s3.listObjectsV2({ Bucket })).KeyCount).toBe(0);
    expect((await post(Bucket, good)).outcome).toBe("204");
  });

  it("may be signed with Version 2, or by nobody where the policy lets anyone put", async () => {
    const Bucket = await gateway.newBucket();
    const expiration = new Date(Date.now() + 60_000).toISOString();
    const policy = Buffer.from(
      JSON.stringify({ expiration, conditions: [{ bucket: Bucket }, { key: "a" }] }),
    ).toString("base64");
    const signature = createHmac("sha1", gateway.key.secret).update(policy).digest("base64");
    expect(
      (await post(Bucket, { key: "a", AWSAccessKeyId: gateway.key.id, policy, signature })).outcome,
    ).toBe("204");
    await gateway.setPolicy(Bucket, {
      Action: "s3:PutObject",
      Resource: `arn:aws:s3:::${Bucket}/inbox/*`,
    });
    expect((await post(Bucket, { key: "inbox/a" })).outcome).toBe("204");
    expect((await post(Bucket, { key: "inbox/a", acl: "public-read" })).outcome).toBe(
      "403 AccessDenied",
    );
    expect((await post(Bucket, { key: "b" })).outcome).toBe("403 AccessDenied");
  });

  describeWithChromium("in a browser", () => {
    it("upload from another origin, by a script under CORS and by a plain form", async () => {
      const Bucket = await gateway.newBucket();
      const fields = signed(Bucket, [
        ["starts-with", "$key", ""],
        ["starts-with", "$success_action_redirect", ""],
      ]);
      const inputs = Object.entries(fields).map(
        ([name, value]) => `<input name="${name}" value="${value}">`,
      );
      const site = createServer((_, response) =>
        response.writeHead(200, { "content-type": "text/html" }).end(
          `<form method="post" enctype="multipart/form-data" action="${gateway.url}/${Bucket}">${inputs.join("")}
           <input name="key" value="${FILENAME}"><input name="success_action_redirect">
           <input type="file" name="file"><button>Send</button></form>`,
        ),
      ).listen(0, "127.0.0.1");
      await once(site, "listening");
      const origin = `http://127.0.0.1:${site.address().port}`;
      const browser = await chromium.launch({ executablePath: CHROMIUM, args: QUIET_CHROMIUM });
      try {
        const page = await browser.newPage();
        page.setDefaultTimeout(90_000);
        await page.goto(origin);
        const buffer = seededBytes("browser", 2 * MiB);
        const choose = (name) =>
          page.setInputFiles("[type=file]", { name, mimeType: "a/b", buffer });
        const byScript = () =>
          page.evaluate(() =>
            fetch(document.forms[0].action, {
              method: "POST",
              body: new FormData(document.forms[0]),
            }).then(
              ({ status, headers }) => [status, headers.get("etag")],
              () => "hidden from the page",
            ),
          );
        await choose("script.bin");
        expect(await byScript()).toBe("hidden from the page");
        const CORSRules = [
          { AllowedOrigins: [origin], AllowedMethods: ["POST"], ExposeHeaders: ["ETag"] },
        ];
        await s3.putBucketCors({ Bucket, CORSConfiguration: { CORSRules } });
        expect(await byScript()).toEqual([
          204,
          (await s3.headObject({ Bucket, Key: "script.bin" })).ETag,
        ]);
        await choose("form.bin");
        await page.fill("[name=success_action_redirect]", `${origin}/done`);
        await Promise.all([
          page.waitForURL(/\/done\?bucket=.*&key=form.bin/),
          page.click("button"),
        ]);
        for (const key of ["script.bin", "form.bin"])
          expect((await gateway.read(Bucket, key)).equals(buffer)).toBe(true);
      } finally {
        await browser.close();
        site.close();
      }
    });
  });
}
