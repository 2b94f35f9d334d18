import { readFileSync, rmSync } from "node:fs";
import { describe, expect, it, vi } from "vitest";
import { withContext } from "../support/chunkless.mjs";
import {
  chunkFileCount,
  chunkFileOf,
  expectObjects,
  journaled,
  MiB,
  sharedCluster,
  startCluster,
} from "../support/fixtures.js";
import { forgeChunk } from "../support/liar.mjs";
import { built, eventually } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";

const { Admin, Put } = built("client");
const { ObjectsService } = built("rpc");
const { newId } = built("protocol");

const CODE = "zigzag:k=2,r=2";
const NO_ATTRIBUTES = { contentType: "", metadata: [], etag: "", headers: [] };

function smallObjects(name, count, size = 3000) {
  const keys = Array.from({ length: count }, (_, i) => `${name}-${i}`);
  return new Map(keys.map((key, i) => [key, seededBytes(key, size + i)]));
}

function putTogether({ client }, bucket, objects) {
  return Promise.all([...objects].map(([key, bytes]) => client.put(bucket, key, bytes)));
}

async function putInTurn({ client }, bucket, objects) {
  for (const [key, bytes] of objects) await client.put(bucket, key, bytes);
}

async function segmentsOf({ client }, bucket, objects) {
  const stats = await Promise.all([...objects.keys()].map((key) => client.stat(bucket, key)));
  return new Set(stats.map(({ segments }) => segments[0].id));
}

/** The data chunks of a systematic code hold an object's bytes as they are. */
function isOnDisk({ nodes }, bytes) {
  const probes = [bytes.subarray(0, 32), bytes.subarray(-32)];
  return nodes
    .flatMap((node) => node.chunkFiles())
    .some((path) => probes.some((probe) => readFileSync(path).includes(probe)));
}

async function copy({ client }, bucket, from, key) {
  const { version, size } = await client.head(bucket, from);
  const named = { bucket, key, contentId: newId("content") };
  await client.session.call(ObjectsService.OpenEmptyUpload, named, {});
  const commit = { ...named, size, source: { key: from, contentId: version } };
  await client.session.call(ObjectsService.CommitObject, commit, {});
}

describe("with packing left to the operator", () => {
  let cluster;
  const flags = { "gc-grace": "1s", "pack-after": "1h", "dead-after": "20s" };
  sharedCluster({ nodes: 5, packing: true, flags }, (started) => {
    cluster = started;
  });

  it.for([CODE, "pm-msr:n=4,k=2,d=3", "pm-mbr:n=4,k=2,d=3"])(
    "puts at hand share one segment, and read whole and by range with nodes down, under %s",
    async (code) => {
      const [bucket, objects] = [code.split(":")[0], smallObjects(code, 40)];
      await cluster.client.createBucket(bucket, { code });
      await putTogether(cluster, bucket, objects);
      expect((await segmentsOf(cluster, bucket, objects)).size).toBe(1);
      await expectObjects(cluster, bucket, objects);
      const [key, bytes] = [...objects][7];
      const down = (await cluster.holders(bucket, key)).slice(0, 2);
      await Promise.all(down.map((node) => node.kill()));
      await expectObjects(cluster, bucket, objects);
      for (const verify of [false, true]) {
        const part = await cluster.read(bucket, key, { range: { start: 5, end: 1e6 }, verify });
        expect(part).toEqual(bytes.subarray(5));
      }
      await cluster.revive();
    },
  );

  it("each put of a pack succeeds or fails by itself", async () => {
    const { client } = cluster;
    await client.createBucket("own", { code: CODE });
    await client.put("own", "taken", "old");
    const putIfAbsent = (key, text) =>
      client.session.run(undefined, (operation) => {
        const [attributes, condition] = [() => NO_ATTRIBUTES, { ifAbsent: true }];
        const request = {
          bucket: "own",
          key,
          attributes,
          condition,
          body: text,
          segmentBytes: MiB,
        };
        return new Put(client.session, operation, request).run();
      });
    const cancel = new AbortController();
    const outcomes = await Promise.allSettled([
      putIfAbsent("taken", "new"),
      putIfAbsent("raced", "first"),
      putIfAbsent("raced", "second"),
      client.put("own", "cancelled", "x", {
        signal: cancel.signal,
        onProgress: () => cancel.abort(),
      }),
      client.put("own", "", "x"),
      client.put("own", "plain", "plain"),
    ]);
    expect(outcomes.map(({ reason }) => reason?.code)).toEqual([
      ...["PRECONDITION_FAILED", undefined, "PRECONDITION_FAILED"],
      ...["CANCELLED", "INVALID_ARGUMENT", undefined],
    ]);
    const left = { taken: "old", raced: "first", plain: "plain" };
    await expectObjects(cluster, "own", new Map(Object.entries(left)));
    expect((await client.headBucket("own")).objects).toBe(3);
    expect((await client.stat("own", "plain")).segments[0].pack).toBeDefined();
  });

  it("a packed object is one key, until someone needs its content by the id alone", async () => {
    const [{ client }, objects] = [cluster, smallObjects("folded", 6)];
    await client.createBucket("folded", { code: CODE });
    await putTogether(cluster, "folded", new Map([...objects].slice(0, 3)));
    await putInTurn(cluster, "folded", new Map([...objects].slice(3)));
    const keys = [...objects.keys()];
    const ids = await Promise.all(
      keys.map(async (key) => (await client.head("folded", key)).version),
    );
    const extents = () =>
      withContext(cluster.metadata, ({ db }) =>
        Promise.all(ids.map(async (id) => (await db.ids(`e/${id}/`, { limit: 9 })).length)),
      );
    const call = (method, request) =>
      client.session.call(method, { bucket: "folded", ...request }, {});
    // As a client of the first release asks, before packing and after it.
    await call(ObjectsService.GetObject, { key: keys[3] });
    await cluster.admin.compact("folded");
    expect(await extents()).toEqual([0, 0, 0, 1, 0, 0]);
    await call(ObjectsService.GetObject, { key: keys[0] });
    await copy(cluster, "folded", keys[1], "copy");
    objects.set("copy", objects.get(keys[1]));
    await client.delete("folded", keys[5]);
    objects.delete(keys[5]);
    await cluster.admin.compact("folded");
    expect(await extents()).toEqual([1, 1, 0, 1, 0, 0]);
    const located = await call(ObjectsService.LocateSegments, { contentId: ids[0], end: 1 });
    expect(located.segments).toHaveLength(1);
    await expectObjects(cluster, "folded", objects);
  });

  it("no put can take the content id of a folded object", async () => {
    const { client } = cluster;
    await Promise.all(["victim", "thief"].map((name) => client.createBucket(name, { code: CODE })));
    const calls = vi.spyOn(client.session, "call");
    const objects = smallObjects("k", 2);
    await putTogether(cluster, "victim", objects);
    const [, { members }] = calls.mock.calls.find(
      ([method]) => method === ObjectsService.CommitPack,
    );
    calls.mockRestore();
    const [{ key, contentId, idSeed }] = members;
    const codeOf = (method, request) =>
      client.session
        .call(method, { key, contentId, segmentId: newId("segment"), dataBytes: 1, ...request }, {})
        .catch(({ code }) => code);
    expect([
      await codeOf(ObjectsService.PlaceSegment, { bucket: "thief" }),
      await codeOf(ObjectsService.PlaceSegment, { bucket: "thief", idSeed }),
      await codeOf(ObjectsService.PlaceSegment, { bucket: "victim", key: "other", idSeed }),
      await codeOf(ObjectsService.OpenEmptyUpload, { bucket: "thief" }),
      await codeOf(ObjectsService.PlaceSegment, { bucket: "victim", idSeed }),
    ]).toEqual(["CONFLICT", "INVALID_ARGUMENT", "INVALID_ARGUMENT", "CONFLICT", "CONFLICT"]);
    await expectObjects(cluster, "victim", objects);
  });

  it("a slice that a node has forged is corrected, and its pack repaired", async () => {
    const objects = smallObjects("forged", 10);
    await cluster.client.createBucket("forged", { code: CODE });
    await putTogether(cluster, "forged", objects);
    const path = await chunkFileOf(cluster, "forged", "forged-0", 0);
    forgeChunk(path, (symbols) => symbols.fill(7));
    await eventually(async () => {
      await expectObjects(cluster, "forged", objects);
      return (await chunkFileOf(cluster, "forged", "forged-0", 0)) !== path;
    });
  });

  it("compact packs lone objects and drops dead bytes, under a reader that has begun", async () => {
    const { client } = cluster;
    const [lone, shared] = [smallObjects("lone", 12), smallObjects("shared", 12)];
    await client.createBucket("compacted", { code: CODE });
    await putInTurn(cluster, "compacted", lone);
    await putTogether(cluster, "compacted", shared);
    const objects = new Map([...lone, ...shared]);
    expect((await segmentsOf(cluster, "compacted", objects)).size).toBe(13);
    const dead = [objects.get("shared-1"), objects.get("shared-2")];
    await client.delete("compacted", "shared-1");
    objects.delete("shared-1");
    await client.put("compacted", "shared-2", "new");
    objects.set("shared-2", Buffer.from("new"));
    const begun = await Promise.all(["lone-3", "shared-3"].map((k) => client.get("compacted", k)));
    expect(dead.map((bytes) => isOnDisk(cluster, bytes))).toEqual([true, true]);

    expect(await cluster.cli(["compact", "compacted"])).toMatchObject({
      code: 0,
      stdout: "compacted\n",
    });
    expect(dead.map((bytes) => isOnDisk(cluster, bytes))).toEqual([false, false]);
    expect((await segmentsOf(cluster, "compacted", objects)).size).toBe(1);
    for (const { key, version, body } of begun) {
      expect(Buffer.concat(await body.toArray())).toEqual(objects.get(key));
      expect((await client.head("compacted", key)).version).toBe(version);
    }
    await expectObjects(cluster, "compacted", objects);
    const { segments } = JSON.parse(
      (await cluster.cli(["stat", "compacted/lone-0", "--json"])).stdout,
    );
    const size = [...objects.values()].reduce((sum, { length }) => sum + length, 0);
    expect(segments).toMatchObject([{ size: 3000, pack: { size }, chunks: { length: 4 } }]);
    expect((await cluster.cli(["compact", "absent"])).stderr).toContain("there is no bucket");
  });

  it("a copy takes no space, outlives its source, is repaired, and frees the bytes last", async () => {
    const { client } = cluster;
    const bytes = seededBytes("copied", 2 * MiB);
    await client.createBucket("copies", { code: CODE });
    await client.put("copies", "source", bytes);
    const { storedBytes } = await client.headBucket("copies");
    await copy(cluster, "copies", "source", "first");
    await copy(cluster, "copies", "first", "second");
    await copy(cluster, "copies", "second", "second");
    expect((await client.headBucket("copies")).storedBytes).toBe(storedBytes);
    for (const key of ["source", "first"]) await client.delete("copies", key);
    await cluster.admin.compact("copies");

    const lost = await chunkFileOf(cluster, "copies", "second", 0);
    rmSync(lost);
    await cluster.admin.scrub();
    await cluster.whole();
    expect(await chunkFileOf(cluster, "copies", "second", 0)).toEqual(expect.any(String));
    await expectObjects(cluster, "copies", new Map([["second", bytes]]));
    await client.delete("copies", "second");
    await eventually(async () => (await client.headBucket("copies")).storedBytes === 0);
  });

  it("packs are recoded and drained, and their counts survive a loss of the metadata", async () => {
    const objects = smallObjects("moved", 30);
    await cluster.client.createBucket("moved", { code: CODE });
    await putTogether(cluster, "moved", objects);
    await copy(cluster, "moved", "moved-0", "copy");
    await cluster.client.delete("moved", "moved-0");
    objects.set("copy", objects.get("moved-0")).delete("moved-0");
    await cluster.client.recodeBucket("moved", "rs:k=2,r=1");
    await cluster.whole();
    expect((await cluster.client.stat("moved", "copy")).segments[0].code).toBe("rs:k=2,r=1");
    const [{ id }] = await cluster.holders("moved", "copy");
    await cluster.admin.drain(id);
    await cluster.admin.setNodeDuty(id, "ACTIVE");
    const { packs } = await cluster.admin.status();

    await journaled(cluster);
    const [coordinator] = cluster.coordinators;
    await coordinator.kill();
    rmSync(cluster.metadata, { recursive: true });
    await coordinator.start();
    await eventually(async () => (await cluster.admin.status()).visitors.length === 5);
    await cluster.admin.recover(false);
    await cluster.whole();
    await expectObjects(cluster, "moved", objects);
    const { liveBytes, deadBytes } = packs;
    expect((await cluster.admin.status()).packs).toMatchObject({ liveBytes, deadBytes });
  });

  it("an object that was put with a wrong digest is never returned, and holds no other back", async () => {
    const { client } = cluster;
    const objects = smallObjects("spoiled", 3);
    await client.createBucket("spoiled", { code: CODE });
    const call = client.session.call.bind(client.session);
    const spy = vi.spyOn(client.session, "call").mockImplementation((method, request, options) => {
      if (method === ObjectsService.CommitPack) request.members[0].slice.digest[0] ^= 1;
      return call(method, request, options);
    });
    await putTogether(cluster, "spoiled", objects).finally(() => spy.mockRestore());
    await expect(cluster.read("spoiled", "spoiled-0")).rejects.toThrow("fails the digest");
    await client.delete("spoiled", "spoiled-1");
    const compaction = cluster.admin.compact("spoiled");
    await eventually(
      async () => (await client.stat("spoiled", "spoiled-2")).segments[0].pack.start === 0,
    );
    await client.delete("spoiled", "spoiled-0");
    await compaction;
    expect(await cluster.read("spoiled", "spoiled-2")).toEqual(objects.get("spoiled-2"));
  });

  it("a pack that is lost is reported by its objects' names, and holds no compaction up", async () => {
    await cluster.client.createBucket("lost", { code: CODE });
    await putTogether(cluster, "lost", smallObjects("lost", 3));
    await copy(cluster, "lost", "lost-0", "copy");
    await cluster.client.delete("lost", "lost-0");
    const paths = await Promise.all([0, 1, 2].map((i) => chunkFileOf(cluster, "lost", "copy", i)));
    for (const path of paths) rmSync(path);
    await cluster.admin.scrub();
    const { unrecoverable } = await eventually(async () => {
      const status = await cluster.admin.status();
      return status.unrecoverable.length > 0 && status;
    });
    expect(unrecoverable.map(({ key }) => key).sort()).toEqual(["copy", "lost-1", "lost-2"]);
    await expect(cluster.read("lost", "copy")).rejects.toMatchObject({ code: "DATA_UNAVAILABLE" });
    await cluster.admin.compact("lost");
  });
});

it("packs in the background, purges in time, waits for a hold, and leaves nothing at the end", async () => {
  const flags = { "gc-grace": "1s", "pack-after": "1s", "purge-after": "2s", "dead-after": "10s" };
  const cluster = await startCluster({ nodes: 4, packing: true, flags });
  const { client, admin } = cluster;
  const objects = smallObjects("lone", 20);
  const bytes = [...objects.values()].reduce((sum, { length }) => sum + length, 0);
  await client.createBucket("b", { code: CODE });
  await admin.updateSettings({ maintenanceMs: 600_000 });
  await putInTurn(cluster, "b", objects);
  await expect(admin.compact("", { timeoutMs: 2000 })).rejects.toThrow("maintenance");
  expect((await admin.status()).packs).toEqual({
    liveBytes: bytes,
    deadBytes: 0,
    unpackedBytes: bytes,
  });
  await admin.updateSettings({ maintenanceMs: 0 });
  await eventually(() => chunkFileCount(cluster) === 4);
  await eventually(async () => (await admin.status()).packs.unpackedBytes === 0);

  const secret = objects.get("lone-9");
  await client.delete("b", "lone-9");
  objects.delete("lone-9");
  await eventually(() => !isOnDisk(cluster, secret));
  await expectObjects(cluster, "b", objects);
  await Promise.all([...objects.keys()].map((key) => client.delete("b", key)));
  await eventually(() => chunkFileCount(cluster) === 0);
  expect((await admin.status()).packs).toEqual({ liveBytes: 0, deadBytes: 0, unpackedBytes: 0 });
});

it("says that a compaction waits for a leader that does not pack", async () => {
  const cluster = await startCluster({ nodes: 2, packing: false });
  const { address } = await cluster.addCoordinator({}, { env: { REGROW_PACKING: "on" } });
  const compact = (endpoint) =>
    new Admin(cluster.connect({ endpoint }).session).compact("", { timeoutMs: 3000 });
  await expect(compact(cluster.coordinators[0].address)).rejects.toMatchObject({
    code: "PRECONDITION_FAILED",
  });
  await eventually(() =>
    expect(compact(address))
      .rejects.toThrow("the leading coordinator runs with --packing off")
      .then(() => true),
  );
});
