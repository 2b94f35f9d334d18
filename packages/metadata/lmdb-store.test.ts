import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { open } from "lmdb";
import { afterAll, expect, it, onTestFinished } from "vitest";
import { add, bytes, put, read, write } from "../../test/support/redis-batches.js";
import { openMetadata } from "./index.js";

const root = mkdtempSync(join(tmpdir(), "regrow-lmdb-"));
const BINARY = { encoding: "binary", keyEncoding: "binary" };

afterAll(() => rmSync(root, { recursive: true }));

/** Arguments for a Node process that runs `body` with `store` open. */
function writerArgs(folder, body) {
  const source = `
    const [, built, folder] = process.argv;
    require(built).openMetadata(folder).then(async (store) => {
      const put = (key, value) => ({ kind: "put", key: Buffer.from(key), value: Buffer.from(value) });
      const count = { kind: "add", key: Buffer.from("count"), amount: 1 };
      const write = (...changes) => store.commit({ conditions: [], changes });
      ${body}
    });`;
  return ["-e", source, resolve("dist/packages/metadata"), folder];
}

async function openStore(folder) {
  const store = await openMetadata(folder);
  onTestFinished(() => store.close());
  return store;
}

it("keeps every acknowledged batch, whole, when the writer is killed", async () => {
  const folder = join(root, "not/yet/there.db");
  const body = `for (let lane = 0; lane < 8; lane++) (async () => {
    for (let i = 0; i < 1e5; i++) { await write(put("k" + lane + i, ""), count); console.log("k" + lane + i); }
  })();`;
  const writer = spawn(process.execPath, writerArgs(folder, body));
  const exited = once(writer, "exit");
  const acknowledged = [];
  for await (const key of createInterface(writer.stdout)) {
    if (acknowledged.push(key) === 200) writer.kill("SIGKILL");
  }
  expect(await exited).toEqual([null, "SIGKILL"]);
  const store = await openStore(folder);
  const stored = await store.range(bytes("k"), bytes("l"), 10_000);
  expect(await read(store, ...acknowledged)).not.toContain(undefined);
  expect(await read(store, "count")).toEqual([String(stored.length)]);
  expect(await store.sequence()).toBe(stored.length);
  expect(await write(store, add("count", 1))).toBe(true);
});

it("sees another process's commit without a turn of the event loop", async () => {
  const folder = join(root, "shared");
  const store = await openStore(folder);
  expect(await read(store, "a")).toEqual([undefined]);
  execFileSync(process.execPath, writerArgs(folder, `await write(put("a", "1"));`));
  expect(await read(store, "a")).toEqual(["1"]);
});

it("puts concurrent batches into shared transactions, and so shared fsyncs", async () => {
  const folder = join(root, "grouped");
  const store = await openStore(folder);
  await Promise.all(Array.from({ length: 500 }, () => write(store, add("n", 1))));
  await store.close();
  const raw = open({ path: folder, overlappingSync: false });
  onTestFinished(() => raw.close());
  expect(raw.getStats().lastTxnId).toBeLessThan(50);
});

it("opens a second handle while the first is writing", async () => {
  const folder = join(root, "busy");
  const store = await openStore(folder);
  let opened = false;
  let count = 0;
  const writing = (async () => {
    for (; !opened; count++) await write(store, add("n", 1));
  })();
  const other = await openStore(folder);
  opened = true;
  await writing;
  expect(await read(other, "n")).toEqual([String(count)]);
});

it("rejects a batch that the disk refuses, carries on, and still warns of it", () => {
  const body = `
    const error = await write(count, ...[..."abcdefgh"].map((key) => put(key, Buffer.alloc(1 << 20)))).catch((e) => e);
    await write(count);
    console.log(JSON.stringify([error.message, error.outcomeUnknown, await store.sequence(), await store.hazards()]));
    await store.close();`;
  const limited = ["-c", 'ulimit -f 2048 && exec "$@"', "sh", process.execPath];
  const output = execFileSync("sh", [...limited, ...writerArgs(join(root, "full"), body)], {
    stdio: "pipe",
  });
  expect(JSON.parse(output.toString())).toEqual([
    expect.stringMatching(/cannot write .*(large|output error)/),
    true,
    1,
    [expect.stringMatching(/A write to .*data.mdb has failed in the last minute/)],
  ]);
});

it("refuses every call once its folder has been emptied", async () => {
  const folder = join(root, "emptied");
  const store = await openStore(folder);
  await write(store, put("a", "1"));
  rmSync(folder, { recursive: true });
  await expect(write(store, put("b", "2"))).rejects.toThrow(/removed, replaced/);
  const fresh = await openStore(folder);
  expect(await fresh.sequence()).toBe(0);
  await expect(store.sequence()).rejects.toThrow(/removed, replaced/);
  await expect(read(store, "a")).rejects.toThrow(/removed, replaced/);
});

it("stores the documented layout, and refuses a newer one", async () => {
  const folder = join(root, "layout");
  const store = await openStore(folder);
  await write(store, put("a", "b"));
  await store.close();
  const raw = open({ path: folder, overlappingSync: false });
  const [state, entries] = ["state", "entries"].map((name) => raw.openDB({ name, ...BINARY }));
  const dump = (db) => [...db.getRange().map(({ key, value }) => `${key}=${value}`)];
  expect([dump(state), dump(entries)]).toEqual([["layout=1", "sequence=1"], ["a=b"]]);
  state.putSync(bytes("layout"), bytes("2"));
  await raw.close();
  await expect(openMetadata(folder)).rejects.toThrow(/has layout 2.*upgrade regrow/);
});

it("names the folder that it cannot open", async () => {
  writeFileSync(join(root, "file"), "");
  await expect(openMetadata(join(root, "file"))).rejects.toThrow(
    /cannot open the metadata in .*file/,
  );
});
