import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import {
  chunkFileCount,
  describeOnEachStore,
  inBatches,
  keysOf,
  MiB,
  sharedCluster,
} from "../support/fixtures.js";
import { built, eventually, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";

const { ObjectsService } = built("rpc");

describeOnEachStore("the SDK", (metadata) => {
  let cluster;
  let client;
  sharedCluster(
    () => ({ nodes: 6, metadata: metadata(), flags: { "gc-grace": "3s", "dead-after": "20s" } }),
    async (started) => {
      cluster = started;
      client = cluster.connect({ segmentBytes: MiB });
      await client.createBucket("b");
    },
  );

  it("keeps any key of up to 1,024 bytes, and lists them in UTF-8 byte order", async () => {
    const keys = [
      "a",
      "a/",
      "a//b",
      "/",
      ".",
      "..",
      "../../x",
      " ",
      "a\0b",
      "a\nb",
      "\ufeffbom",
      "\uffff",
      "😀",
      "\ufffd",
    ];
    keys.push(
      "é",
      "e\u0301",
      "__proto__",
      "%2F",
      "A",
      "\x7f",
      "x".repeat(1024),
      "😀".repeat(256),
      "\u{10ffff}",
    );
    await client.createBucket("keys", { code: "rs:k=1,r=1" });
    await inBatches(keys, (key) => client.put("keys", key, key));
    for (const key of keys)
      expect((await cluster.read("keys", key)).equals(Buffer.from(key))).toBe(true);
    const sorted = keys.toSorted((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
    expect(await keysOf(client, "keys")).toEqual(sorted);
    expect(await keysOf(client, "keys", { prefix: "a" })).toEqual([
      "a",
      "a\0b",
      "a\nb",
      "a/",
      "a//b",
    ]);
    expect(await keysOf(client, "keys", { prefix: "\u{10ffff}" })).toEqual(["\u{10ffff}"]);
    expect(await keysOf(client, "keys", { startAfter: "\uffff" })).toEqual(
      sorted.slice(sorted.indexOf("\uffff") + 1),
    );
  });

  it("lists past one page, and keeps buckets with like names apart", async () => {
    await Promise.all(["page", "page2"].map((name) => client.createBucket(name)));
    const keys = Array.from({ length: 1005 }, (_, i) => `k${String(i).padStart(4, "0")}`);
    for (let start = 0; start < keys.length; start += 100) {
      await Promise.all(keys.slice(start, start + 100).map((key) => client.put("page", key, "")));
    }
    await client.put("page2", "other", "");
    expect(await keysOf(client, "page")).toEqual(keys);
    expect(await client.headBucket("page")).toMatchObject({ objects: 1005, bytes: 0 });
  });

  it("stores a stream of unknown length, with its attributes, and reports progress", async () => {
    const data = seededBytes("stream", 3 * MiB + 17);
    const pieces = [
      data.subarray(0, 1),
      data.subarray(1, 1),
      data.subarray(1, 2 * MiB),
      data.subarray(2 * MiB),
    ];
    const progress = [];
    const metadata = JSON.parse('{"Owner":"Zoë","__proto__":"kept"}');
    const options = {
      contentType: "image/png",
      metadata,
      onProgress: ({ bytes }) => progress.push(bytes),
    };
    await client.put("b", "stream", Readable.from(pieces), options);
    expect(progress).toEqual([MiB, 2 * MiB, 3 * MiB, data.length]);
    const head = await client.head("b", "stream");
    expect(head).toMatchObject({ size: data.length, contentType: "image/png" });
    expect(Object.entries(head.metadata)).toEqual(Object.entries(metadata));
    expect(sha256(await cluster.read("b", "stream"))).toBe(sha256(data));
    await client.put("b", "web", new Blob(["from the ", "web"]).stream());
    expect(String(await cluster.read("b", "web"))).toBe("from the web");
  });

  it("names the cause of each refusal", async () => {
    await client.put("b", "ten", "0123456789");
    const refusals = [
      [() => client.put("absent", "k", "x"), "NO_SUCH_BUCKET", /no bucket "absent"/],
      [() => client.get("b", "absent"), "NO_SUCH_KEY", /"b\/absent"/],
      [() => client.head("absent", "k"), "NO_SUCH_BUCKET", /absent/],
      [() => keysOf(client, "absent"), "NO_SUCH_BUCKET", /absent/],
      [() => client.createBucket("b"), "BUCKET_EXISTS", /"b"/],
      [() => client.createBucket("Not/Valid"), "INVALID_ARGUMENT", /not a bucket name/],
      [
        () => client.createBucket("c", { code: "pm-msr:n=6,k=3,d=3" }),
        "INVALID_ARGUMENT",
        /nearest valid spec is pm-msr:n=6,k=3,d=4/,
      ],
      [() => client.deleteBucket("b"), "BUCKET_NOT_EMPTY", /not empty/],
      [() => client.put("b", "", "x"), "INVALID_ARGUMENT", /empty/],
      [() => client.put("b", "é".repeat(513), "x"), "INVALID_ARGUMENT", /this has 1026/],
      [() => client.put("b", "\ud800", "x"), "INVALID_ARGUMENT", /surrogate/],
      [() => client.put("b", "k", 7), "INVALID_ARGUMENT", /a body is/],
      [() => client.put("b", "k", Readable.from([{}])), "INVALID_ARGUMENT", /strings or bytes/],
      [
        () => client.put("b", "k", "x", { metadata: { a: "x".repeat(9000) } }),
        "INVALID_ARGUMENT",
        /at most 8192/,
      ],
      [() => client.get("b", "ten", { range: { start: 10 } }), "INVALID_RANGE", /has 10 bytes/],
      [
        () => client.get("b", "ten", { range: { start: 5, end: 4 } }),
        "INVALID_RANGE",
        /start <= end/,
      ],
      [
        () => client.get("b", "ten", { range: { start: 0, end: Number.NaN } }),
        "INVALID_RANGE",
        /whole/,
      ],
    ];
    for (const [call, code, text] of refusals) {
      await expect(call()).rejects.toMatchObject({
        name: "RegrowError",
        code,
        message: expect.stringMatching(text),
      });
    }
    expect(String(await cluster.read("b", "ten", { range: { start: 8, end: 99 } }))).toBe("89");
    expect([await client.delete("b", "ten"), await client.delete("b", "ten")]).toEqual([
      true,
      false,
    ]);
  });

  it("keeps the old object, and reclaims the chunks, when a put is cancelled or its body fails", async () => {
    await client.put("b", "kept", "old");
    const filesOf = async () => (await client.headBucket("b")).storedBytes;
    await eventually(
      async () =>
        (await cluster.admin.status()).nodes.reduce((n, { chunks }) => n + chunks, 0) ===
        chunkFileCount(cluster),
    );
    const [stored, files] = [await filesOf(), chunkFileCount(cluster)];
    const cancel = new AbortController();
    async function* body(end) {
      yield seededBytes("doomed", 2 * MiB + 1);
      await eventually(() => chunkFileCount(cluster) > files + 6);
      await end();
    }
    const stall = () => new Promise(() => cancel.abort());
    await expect(
      client.put("b", "kept", body(stall), { signal: cancel.signal }),
    ).rejects.toMatchObject({ code: "CANCELLED" });
    const cause = new Error("the source broke");
    await expect(
      client.put(
        "b",
        "kept",
        body(() => Promise.reject(cause)),
      ),
    ).rejects.toMatchObject({ code: "IO_ERROR", cause });
    expect(String(await cluster.read("b", "kept"))).toBe("old");
    await eventually(async () => chunkFileCount(cluster) <= files && (await filesOf()) <= stored);
  });

  it("cancels a get", async () => {
    await client.put("b", "long", seededBytes("long", 8 * MiB));
    const cancel = new AbortController();
    const { body } = await client.get("b", "long", {
      signal: cancel.signal,
      onProgress: () => cancel.abort(),
    });
    await expect(body.toArray()).rejects.toMatchObject({ code: "CANCELLED" });
  });

  it("lets a read outlive an overwrite by more than the grace period, and then frees the space", async () => {
    const old = seededBytes("old", 8 * MiB);
    await client.put("b", "changing", old);
    const ids = (await client.stat("b", "changing")).segments.map(({ id }) => id);
    const { body } = await client.get("b", "changing");
    await client.put("b", "changing", "new");
    expect(String(await cluster.read("b", "changing"))).toBe("new");
    await sleep(8000);
    expect(sha256(Buffer.concat(await body.toArray()))).toBe(sha256(old));
    await eventually(() =>
      cluster.nodes.every((node) => ids.every((id) => node.chunkFiles(id).length === 0)),
    );
  });

  it("ends racing puts of one key with one of them, whole", async () => {
    const versions = Array.from({ length: 12 }, (_, i) => seededBytes(i, 100_000));
    await Promise.all(versions.map((bytes) => client.put("b", "raced", bytes)));
    expect(versions.map(sha256)).toContain(sha256(await cluster.read("b", "raced")));
  });

  it("answers a repeated commit or delete without undoing a later put", async () => {
    const call = (method, request) =>
      client.session.call(ObjectsService[method], { bucket: "b", key: "again", ...request }, {});
    const first = await client.put("b", "again", "first");
    await client.put("b", "again", "second");
    await call("CommitObject", { contentId: first.version, size: 5 });
    await call("DeleteObject", { contentId: first.version });
    const second = await client.head("b", "again");
    await call("AbortUpload", { contentId: second.version });
    const segmentId = "1".repeat(32);
    await expect(
      call("PlaceSegment", { contentId: second.version, segmentId, dataBytes: 1 }),
    ).rejects.toMatchObject({ code: "CONFLICT" });
    // An empty object has no segments to vouch for its commit.
    await expect(call("CommitObject", { contentId: segmentId, size: 0 })).rejects.toMatchObject({
      code: "CONFLICT",
    });
    const racing = { contentId: "2".repeat(32), segmentId, dataBytes: 1 };
    const answers = await Promise.all(
      Array.from({ length: 8 }, () => call("PlaceSegment", racing)),
    );
    expect(new Set(answers.map(({ chunks }) => chunks[0].placementId)).size).toBe(1);
    expect(String(await cluster.read("b", "again"))).toBe("second");
  });
});
