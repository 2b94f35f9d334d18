import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { openMetadata } from "../../../packages/metadata/index.js";
import { Database } from "./database.js";

async function openStore() {
  const directory = mkdtempSync(join(tmpdir(), "regrow-database-"));
  const store = await openMetadata(directory);
  onTestFinished(() => store.close().then(() => rmSync(directory, { recursive: true })));
  return store;
}

it("stops a rebuild that another has taken over, even after its coordinator has seen that", async () => {
  const store = await openStore();
  const db = new Database(store);
  await db.loadCluster();
  const first = db.pinned();
  await first.replaceCluster({ ...db.cluster, fence: "rebuilding", rebuilding: "first" });
  await db.loadCluster();
  await db.pinned().replaceCluster({ ...db.cluster, rebuilding: "second" });
  await db.loadCluster();
  await expect(first.replaceCluster({ ...first.cluster, fence: "" })).rejects.toMatchObject({
    code: "CONFLICT",
  });
  await expect(db.transact(async () => {})).rejects.toMatchObject({ code: "NEEDS_RECOVERY" });
});

it("does not fence the metadata that has taken the place of a lost store", async () => {
  const stores = [await openStore(), await openStore()];
  let [current, next] = [stores[0], stores[0]];
  const db = new Database({
    incidents: () => ({ reconnects: 0, losses: 0 }),
    get: (keys) => current.get(keys),
    commit: (batch) => current.commit(batch),
    async sequence() {
      const sequence = await current.sequence();
      current = next;
      return sequence;
    },
  });
  await db.checkSequence();
  for (let i = 1; i < 5; i++) await db.replaceCluster({ ...db.cluster, formerIds: [`${i}`] });
  // The store is lost between the two reads of one check.
  next = stores[1];
  await db.checkSequence();
  await db.checkSequence();
  expect(db.cluster).toMatchObject({ fence: "", formerIds: [] });
});

it("fences a store that refuses writes after a loss, and lets no other batch in first", async () => {
  const store = await openStore();
  let refusing = false;
  const db = new Database({
    incidents: () => ({ reconnects: 0, losses: 0 }),
    get: (keys) => store.get(keys),
    commit: (batch) => (refusing ? Promise.reject(new Error("lost writes")) : store.commit(batch)),
    sequence() {
      refusing = false;
      return store.sequence();
    },
  });
  await db.checkSequence();
  refusing = true;
  const fencing = db.fence("rolled back");
  await expect(db.barrier()).rejects.toThrow(/being checked/);
  await fencing;
  expect(db.cluster.fence).toBe("rolled back");
});

it("takes no batch after a fence has failed, until the next check has put it up", async () => {
  const store = await openStore();
  const db = new Database(store);
  await db.loadCluster();
  vi.spyOn(store, "commit").mockRejectedValueOnce(new Error("no answer"));
  await expect(db.fence("rolled back")).rejects.toThrow(/no answer/);
  await expect(db.barrier()).rejects.toThrow(/being checked/);
  await db.checkSequence();
  await expect(db.barrier()).rejects.toMatchObject({ code: "NEEDS_RECOVERY" });
});

it("fences a store that has lost writes, even if its sequence has not gone back", async () => {
  const db = new Database(await openStore());
  await db.checkSequence();
  vi.spyOn(db.store, "incidents").mockReturnValue({ reconnects: 0, losses: 1 });
  await db.checkSequence();
  expect(db.cluster.fence).toMatch(/has lost writes/);
});

it("does not fence a store for what a deposed primary has said", async () => {
  const db = new Database(await openStore());
  await db.checkSequence();
  const fencing = db.fence("a node has seen more", 0);
  vi.spyOn(db.store, "incidents").mockReturnValue({ reconnects: 1, losses: 0 });
  await expect(fencing).rejects.toMatchObject({ code: "UNAVAILABLE" });
  await db.checkSequence();
  await db.barrier();
  expect(db.cluster.fence).toBe("");
});
