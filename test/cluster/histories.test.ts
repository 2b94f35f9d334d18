// Recoveries in which the copies of the metadata are stale, forked, rotten or very large.
import { execFileSync } from "node:child_process";
import {
  appendFileSync,
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { crc32c } from "@node-rs/crc32";
import { expect, it } from "vitest";
import { frames, JOURNAL, scanJournal } from "../../services/storage-node/journal-reader.js";
import {
  chunkFileCount,
  expectObjects,
  flipByte,
  journaled,
  keysOf,
  putObjects,
  startCluster,
  untilTrouble,
} from "../support/fixtures.js";
import { untilHeld } from "../support/journal.mjs";
import { built, eventually } from "../support/product.mjs";

const SIZES = [100, 5000, 70_000, 200_000];

async function filledCluster(options) {
  const cluster = await startCluster({ nodes: 3, flags: { "gc-grace": "1s" }, ...options });
  await cluster.client.createBucket("b", { code: "rs:k=2,r=1" });
  const objects = await putObjects(cluster, "b", SIZES);
  await journaled(cluster);
  return { cluster, objects, coordinator: cluster.coordinators[0] };
}

const killAll = (services) => Promise.all(services.map((service) => service.kill()));
const startAll = (services) => Promise.all(services.map((service) => service.start()));

function copy(from, to) {
  rmSync(to, { recursive: true, force: true });
  cpSync(from, to, { recursive: true, filter: (path) => !/\.(sock|lock)$/.test(path) });
}

async function loseMetadata(cluster) {
  await cluster.coordinators[0].kill();
  rmSync(cluster.metadata, { recursive: true });
  await cluster.coordinators[0].start();
}

/** Leaves a snapshot of the store that lacks the object "later". */
async function outdateSnapshot(cluster) {
  await cluster.coordinators[0].kill();
  copy(cluster.metadata, `${cluster.metadata}-snapshot`);
  await cluster.revive();
  await cluster.client.put("b", "later", "later");
  await journaled(cluster);
}

async function withStore({ metadata }, use) {
  const store = await built("metadata").openMetadata(metadata);
  return use(store).finally(() => store.close());
}

function untilOrdered(cluster) {
  const orders = (store) => store.range(Buffer.from("d/"), Buffer.from("d0"), 1);
  return withStore(cluster, (store) => eventually(async () => (await orders(store)).length > 0));
}

async function frameWithKey(path, key) {
  const changes = built("protocol")
    .messageCodec("Changes")
    .encode({ changes: [{ key }] });
  return JOURNAL.frame(frames.encode({ changes, mark: (await scanJournal(path)).copy.mark }));
}

function untilVisited(cluster, count) {
  return eventually(async () => (await cluster.admin.status()).visitors.length >= count);
}

it("keeps old objects when a coordinator whose clock is behind recodes them, and is then lost", async () => {
  const { cluster, objects, coordinator } = await filledCluster({ nodes: 4, clocks: true });
  coordinator.clock.shift(-20_000);
  await untilTrouble(cluster, "CLOCK", /this coordinator is 20 s behind/);
  await cluster.client.recodeBucket("b", "rs:k=2,r=2");
  await eventually(async () => (await cluster.holders("b", "k3-200000")).length === 4);
  await loseMetadata(cluster);
  await untilVisited(cluster, 4);
  await cluster.admin.recover(false);
  await expectObjects(cluster, "b", objects);
});

it("takes no requests on a machine that was restored with the store and a disk, and recovers the rest", async () => {
  const { cluster, objects, coordinator } = await filledCluster();
  const [restored, ...sound] = cluster.nodes;
  const folders = [cluster.metadata, restored.dir];
  await killAll([coordinator, restored]);
  for (const folder of folders) copy(folder, `${folder}-snapshot`);
  await cluster.revive();
  await cluster.client.put("b", "later", "later");
  objects.set("later", Buffer.from("later"));
  await journaled(cluster);

  await killAll([coordinator, ...cluster.nodes]);
  for (const folder of folders) copy(`${folder}-snapshot`, folder);
  await startAll([coordinator, restored]);
  await cluster.joined(restored);
  const client = cluster.connect({ retryMs: 1000 });
  await expect(keysOf(client, "b")).rejects.toThrow(/may have been rolled back/);
  await expect(client.delete("b", "k0-100")).rejects.toThrow(/may have been rolled back/);

  await startAll(sound);
  await untilVisited(cluster, 3);
  await expect(client.put("b", "k", "x")).rejects.toThrow(/regrow admin-token/);
  await cluster.admin.recover(false);
  await expectObjects(cluster, "b", objects);
});

it("takes no requests on a backup that replaces an empty store under a running coordinator", async () => {
  const { cluster, coordinator } = await filledCluster();
  await killAll([coordinator, ...cluster.nodes]);
  const backup = await withStore(cluster, (store) =>
    store.range(Buffer.of(0), Buffer.of(255), 10_000),
  );
  await loseMetadata(cluster);
  const changes = backup.map((entry) => ({ kind: "put", ...entry }));
  await withStore(cluster, (store) => store.commit({ conditions: [], changes }));
  await eventually(async () => (await cluster.admin.status()).nodes.length === 3);
  const client = cluster.connect({ retryMs: 1000 });
  await expect(keysOf(client, "b")).rejects.toThrow(/may have been rolled back/);
  await expect(client.delete("b", "k0-100")).rejects.toThrow(/may have been rolled back/);
});

it("leaves an outdated store alone when every copy turns out to be rotten", async () => {
  const { cluster, objects, coordinator } = await filledCluster();
  await outdateSnapshot(cluster);
  await coordinator.kill();
  copy(`${cluster.metadata}-snapshot`, cluster.metadata);
  for (const { dir } of cluster.nodes) flipByte(join(dir, "journal"), 0.01);
  await coordinator.start();
  await untilVisited(cluster, 3);
  await expect(cluster.admin.recover(false)).rejects.toThrow(/fails its checksum.*again/);
  expect(await cluster.admin.recover(true)).toMatchObject({ sourceNode: "", objects: 4 });
  await expectObjects(cluster, "b", objects);
});

it("refuses a copy whose own list of keepers is out of date", async () => {
  const { cluster, objects } = await filledCluster();
  const [stale, ...newer] = cluster.nodes;
  await newer[0].kill();
  await untilHeld(cluster.metadata, (ids) => ids.length === 2);
  await stale.kill();
  await newer[0].start();
  await untilHeld(cluster.metadata, (ids) => ids.length === 3);
  await cluster.client.put("b", "later", "");
  await untilHeld(cluster.metadata);
  await killAll(newer);
  await loseMetadata(cluster);
  await stale.start();
  await untilVisited(cluster, 1);
  await expect(cluster.admin.recover(false)).rejects.toThrow(/could have newer copies/);
  await startAll(newer);
  await untilVisited(cluster, 3);
  await cluster.admin.recover(false);
  await expectObjects(cluster, "b", objects.set("later", Buffer.alloc(0)));
});

it("keeps and reports the newer copies that a forced recovery passed over, and can go back to them", async () => {
  const { cluster, objects } = await filledCluster();
  const [stale, ...newer] = cluster.nodes;
  await stale.kill();
  await cluster.client.put("b", "later", "");
  await untilHeld(cluster.metadata);
  await killAll(newer);
  await loseMetadata(cluster);
  await stale.start();
  await untilVisited(cluster, 1);
  await expect(cluster.admin.recover(false)).rejects.toThrow(/only 1 may be missing/);
  await cluster.admin.recover(true);
  await untilTrouble(cluster, "KEPT_COPY", /no chunk is deleted until it is back/);
  // The newer copies still have this object, so its chunks must stay.
  await cluster.client.delete("b", "k0-100");
  await untilOrdered(cluster);

  await cluster.revive();
  expect(await keysOf(cluster.client, "b")).not.toContain("later");
  const { text } = await untilTrouble(cluster, "KEPT_COPY", /--from/);
  const [, from] = /--from (\S+)`/.exec(text);
  await cluster.whole();
  expect(await cluster.cli(["recover", "--from", from])).toMatchObject({ code: 0 });
  await expectObjects(cluster, "b", objects.set("later", Buffer.alloc(0)));

  // The history with the delete is now the one that is kept, until its files are deleted.
  await cluster.client.delete("b", "k0-100");
  await untilTrouble(cluster, "KEPT_COPY", /--from/);
  expect(chunkFileCount(cluster)).toBe(3 * SIZES.length);
  await eventually(() => {
    for (const { dir } of cluster.nodes)
      for (const name of readdirSync(dir).filter((name) => name.startsWith("journal.kept-")))
        rmSync(join(dir, name));
    return chunkFileCount(cluster) === 3 * (SIZES.length - 1);
  });
});

it("still awaits the keepers that one recovery passed over when the next is cut short", async () => {
  const { cluster } = await filledCluster();
  const [stale, ...newer] = cluster.nodes;
  await killAll(newer);
  await loseMetadata(cluster);
  await untilVisited(cluster, 1);
  await cluster.admin.recover(true);
  await untilHeld(cluster.metadata);

  const path = join(stale.dir, "journal");
  const sound = readFileSync(path);
  // A copy that reads well, but that the store refuses, stops a recovery after it has begun.
  await stale.kill();
  appendFileSync(path, await frameWithKey(path, Buffer.alloc(5000, "x")));
  await stale.start();
  const failed = await cluster.cli(["recover", "--force", "--from", stale.id]);
  expect(failed.code).toBe(1);
  expect((await cluster.admin.status()).needsRecovery).toMatch(/has not finished/);
  await stale.kill();
  writeFileSync(path, sound);
  await stale.start();
  await cluster.admin.recover(false);
  await untilTrouble(cluster, "KEPT_COPY", /no chunk is deleted until it is back/);
});

it("awaits a keeper that joined after the copy that a recovery goes back to", async () => {
  const { cluster } = await filledCluster();
  const [node] = cluster.nodes;
  const early = readFileSync(join(node.dir, "journal"));
  const late = await cluster.addNode();
  await eventually(() => existsSync(join(late.dir, "journal")));
  await journaled(cluster);
  await killAll(cluster.nodes);
  writeFileSync(join(node.dir, "journal.kept-0-1"), early);
  await node.start();
  await untilTrouble(cluster, "KEPT_COPY", /--from/);
  const args = ["recover", "--force", "--from", `${node.id}/journal.kept-0-1`];
  expect(await cluster.cli(args)).toMatchObject({ code: 0 });
  await untilTrouble(cluster, "KEPT_COPY", new RegExp(`node ${late.id} may have changes`));
});

it("frees space after a forced recovery although a keeper has no room for a new snapshot", async () => {
  const { cluster } = await filledCluster();
  const [full] = cluster.nodes;
  // Its log is a file too, and fills up as well.
  execFileSync("prlimit", ["--pid", String(full.pid), "--fsize=600:"]);
  await loseMetadata(cluster);
  await untilVisited(cluster, 3);
  await cluster.admin.recover(true);
  await cluster.client.delete("b", "k3-200000");
  await eventually(() => chunkFileCount(cluster) === 3 * (SIZES.length - 1));
});

it("ignores a flipped bit in state.json, and keeps a sound store that was fenced all the same", async () => {
  const { cluster, objects } = await filledCluster();
  const [node] = cluster.nodes;
  const path = join(node.dir, "state.json");
  await node.kill();
  writeFileSync(path, readFileSync(path, "utf8").replace('"epoch":0', '"epoch":4'));
  await cluster.revive();
  expect((await cluster.admin.status()).needsRecovery).toBe("");

  await node.kill();
  const { checksum: _, ...state } = JSON.parse(readFileSync(path, "utf8"));
  const fields = { ...state, membership: { ...state.membership, beat: 1e9 } };
  writeFileSync(path, JSON.stringify({ ...fields, checksum: crc32c(JSON.stringify(fields)) }));
  await node.start();
  await untilVisited(cluster, 3);
  expect(await cluster.admin.recover(false)).toMatchObject({ sourceNode: "", objects: 4 });
  await expectObjects(cluster, "b", objects);
});

it("tells from its journal that the store was rolled back, when a node has lost its state.json", async () => {
  const { cluster, objects, coordinator } = await filledCluster();
  await outdateSnapshot(cluster);

  await killAll([coordinator, ...cluster.nodes]);
  copy(`${cluster.metadata}-snapshot`, cluster.metadata);
  for (const { dir } of cluster.nodes) rmSync(join(dir, "state.json"));
  await startAll([coordinator, ...cluster.nodes]);
  await untilVisited(cluster, 3);
  // The leader would find it too, but only after the nodes had vouched for the store.
  expect((await cluster.admin.status()).needsRecovery).toMatch(/older than what node \S+ has seen/);
  await cluster.admin.recover(false);
  await expectObjects(cluster, "b", objects.set("later", Buffer.from("later")));
});

it("lets no bucket, and nobody but the administrator, change the quorum of a recovery", async () => {
  const { cluster } = await filledCluster();
  const created = await cluster.cli(["key", "create", "--admin", "wide", "--json"]);
  const { token } = JSON.parse(created.stdout);
  const client = cluster.connect({ token });
  await client.createBucket("wide", { code: "rs:k=2,r=40" });
  await untilTrouble(cluster, "JOURNAL", /bucket wide survives more/);
  await client.deleteBucket("wide");
  const env = { REGROW_TOKEN: token };
  expect((await cluster.cli(["metadata", "tolerance", "40"], { env })).code).toBe(1);
  expect((await cluster.cli(["metadata", "tolerance", "40"])).code).toBe(0);
  await journaled(cluster);

  await killAll(cluster.nodes.slice(1));
  await loseMetadata(cluster);
  await untilVisited(cluster, 1);
  await expect(cluster.admin.recover(false)).rejects.toThrow(/only 1 may be missing/);
});

it("mends rotten journals in a scrub, so that a recovery can use them", async () => {
  const { cluster, objects } = await filledCluster();
  const paths = cluster.nodes.map(({ dir }) => join(dir, "journal"));
  for (const path of paths) flipByte(path, 0.1);
  const rotten = paths.map((path) => readFileSync(path));
  const isMended = (path, i) => !readFileSync(path).subarray(0, rotten[i].length).equals(rotten[i]);
  await cluster.admin.scrub();
  await eventually(() => paths.every(isMended));
  await loseMetadata(cluster);
  await untilVisited(cluster, 3);
  await cluster.admin.recover(false);
  await expectObjects(cluster, "b", objects);
});

it("warns of a keeper whose journal cannot be read, goes on trimming, and replaces it", async () => {
  const { cluster } = await filledCluster({ nodes: 5 });
  const [node] = cluster.nodes;
  await node.kill();
  rmSync(join(node.dir, "journal"));
  cpSync(join(node.dir, "chunks"), join(node.dir, "journal"), { recursive: true });
  await cluster.revive();
  await cluster.client.put("b", "later", "later");
  await untilTrouble(cluster, "JOURNAL", new RegExp(`${node.id} cannot be kept up to date`));
  await journaled(cluster);

  const spare = await cluster.addNode();
  await untilHeld(cluster.metadata, (ids) => ids.includes(spare.id) && !ids.includes(node.id));
  expect(readdirSync(spare.dir)).toContain("journal");
});

it("names a keeper that takes changes but no snapshot, and mends the others meanwhile", async () => {
  const { cluster } = await filledCluster();
  const { keepers } = await untilHeld(cluster.metadata);
  const [first, second] = keepers.map((id) => cluster.node(id));
  rmSync(join(first.dir, "partial"), { recursive: true });
  writeFileSync(join(first.dir, "partial"), "");
  const paths = [first, second].map(({ dir }) => join(dir, "journal"));
  for (const path of paths) flipByte(path, 0.9);
  await cluster.admin.scrub();
  await eventually(async () => !(await scanJournal(paths[1])).damaged);
  await untilTrouble(cluster, "JOURNAL", new RegExp(`${first.id} cannot be kept up to date`));
});

it("leads to a recovery when a new disk joins empty metadata first, and a bucket is made there", async () => {
  const { cluster, objects } = await filledCluster();
  const [replaced, ...old] = cluster.nodes;
  await killAll(cluster.nodes);
  replaced.wipe();
  await loseMetadata(cluster);
  await replaced.start();
  await cluster.joined(replaced);
  await cluster.client.createBucket("b", { code: "rs:k=2,r=1" });

  await startAll(old);
  await untilVisited(cluster, 2);
  expect((await cluster.cli(["status"])).stdout).toMatch(/regrow recover/);
  await cluster.admin.recover(false);
  await cluster.joined(...cluster.nodes);
  await expectObjects(cluster, "b", objects);
});

it("recovers records that together are larger than one read of the store may be", async () => {
  const { cluster, objects, coordinator } = await filledCluster();
  const manifests = built("protocol").messageCodec("ManifestRecord");
  const parts = Array.from({ length: 10_000 }, (_, i) => ({
    ...{ number: i + 1, size: 5 << 20 },
    contentId: i.toString(16).padStart(32, "0"),
  }));
  const value = manifests.encode({ parts });
  const keys = Array.from({ length: Math.ceil((68 << 20) / value.length) }, (_, i) =>
    Buffer.from(`a/${i.toString(16).padStart(32, "0")}`),
  );
  // Uploading their parts would take hours, so the records go in directly, and reach the keepers
  // in the snapshots that replace their missing journals.
  await killAll([coordinator, ...cluster.nodes]);
  await withStore(cluster, async (store) => {
    for (const key of keys)
      await store.commit({ conditions: [], changes: [{ kind: "put", key, value }] });
  });
  for (const { dir } of cluster.nodes) rmSync(join(dir, "journal"));
  await cluster.revive();
  await eventually(() => cluster.nodes.every(({ dir }) => readdirSync(dir).includes("journal")));

  await loseMetadata(cluster);
  await untilVisited(cluster, 3);
  await cluster.admin.recover(false);
  await expectObjects(cluster, "b", objects);
  await withStore(cluster, async (store) => {
    for (const key of keys) expect((await store.get([key]))[0].equals(value)).toBe(true);
  });
});
