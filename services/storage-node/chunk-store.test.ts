import { mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { beforeEach, expect, it, vi } from "vitest";
import { PendingFile } from "../../packages/files/index.js";
import { chunkName } from "../../packages/protocol/index.js";
import { ChunkStore } from "./chunk-store.js";

const [first, second] = [0, 1].map((index) => ({
  segmentId: "a".repeat(32),
  index,
  placementId: "b".repeat(16),
}));
const fill = (file) => file.write([Buffer.from("chunk")]);
let [directory, store] = [];

beforeEach(async () => {
  directory = mkdtempSync(join(tmpdir(), "regrow-chunks-"));
  store = new ChunkStore(directory, async () => false);
  await store.start();
  return () => rmSync(directory, { recursive: true });
});

it("deletes the rest when one file cannot be removed", async () => {
  await store.write(second, 5, fill);
  mkdirSync(join(directory, "chunks/aa", chunkName(first)));
  const failures = [];
  expect(await store.delete([first, second], (error) => failures.push(error))).toEqual([second]);
  expect([failures.length, await store.has(second)]).toEqual([1, false]);
});

it("removes the file of a write that could not remove it, and spares those under way", async () => {
  const [partial, away] = ["partial", "away"].map((name) => join(directory, name));
  const page = Buffer.alloc(4096);
  const breakDisk = async (file) => {
    await file.write([page]);
    renameSync(partial, away);
    writeFileSync(partial, "");
    throw new Error("the disk has failed");
  };
  await expect(store.write(first, page.length, breakDisk)).rejects.toThrow();
  rmSync(partial);
  renameSync(away, partial);
  const [abandoned] = readdirSync(partial);
  expect(abandoned).toMatch(/partial$/);

  const snapshot = await PendingFile.create(join(directory, "journal"), { workDirectory: partial });
  await store.write(second, page.length, async (file) => {
    await file.write([page]);
    await store.removeAbandonedWrites();
  });
  await snapshot.publish();
  expect([readdirSync(partial), await store.has(second)]).toEqual([[], true]);
});

it("does not count an empty file as a chunk", async () => {
  await store.write(first, 5, fill);
  await store.write(second, 0, async () => {});
  expect([await store.has(first), await store.has(second)]).toEqual([true, false]);
});

it("keeps no chunk whose deletion came before, or during, its write", async () => {
  await store.delete([first]);
  await expect(store.write(first, 5, fill)).rejects.toThrow(/has been deleted/);
  await expect(store.write(second, 5, () => store.delete([second]))).rejects.toThrow(
    /has been deleted/,
  );
  expect([await store.has(first), await store.has(second)]).toEqual([false, false]);
});

it("notices a chunks/ whose removal ends during a check", async () => {
  const chunks = join(directory, "chunks");
  let finishRemoval = () => {};
  store = new ChunkStore(directory, async () => finishRemoval() ?? false);
  await store.write(first, 5, fill);
  rmSync(join(chunks, "aa"), { recursive: true });
  finishRemoval = () => rmSync(chunks, { recursive: true, force: true });
  await store.check();
  finishRemoval = () => {};
  await store.check();
  expect([store.lostFolder, readdirSync(chunks)]).toEqual([true, []]);
});

it("takes no chunk in folders that lie beneath its mount point, and goes on once the disk is back", async () => {
  let unmounted = true;
  store = new ChunkStore(directory, async () => unmounted);
  await expect(store.write(first, 5, fill)).rejects.toThrow(/unmounted/);
  expect(readdirSync(join(directory, "chunks"))).toEqual([]);
  unmounted = false;
  await store.write(first, 5, fill);
  expect(await store.has(first)).toBe(true);
});

it("brings back a chunk from aside/ after one failure to make its folder", async () => {
  await store.write(first, 5, fill);
  await store.setAside(first);
  const isWiped = vi.fn(async () => false).mockRejectedValueOnce(new Error("too many open files"));
  store = new ChunkStore(directory, isWiped);
  await store.has(first).catch(() => {});
  expect([isWiped.mock.calls.length, await store.has(first)]).toEqual([1, true]);
});
