import { execFileSync } from "node:child_process";
import {
  copyFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
} from "node:fs";
import { basename, join } from "node:path";
import { describe, expect, it } from "vitest";
import { StorageNode } from "../support/cluster.mjs";
import {
  chunkFileCount,
  chunkFileOf,
  expectObjects,
  expectReadableWithout,
  flipByte,
  MiB,
  putObjects,
  readUntil,
  repairTotals,
  sharedCluster,
  startCluster,
} from "../support/fixtures.js";
import { eventually } from "../support/product.mjs";

async function whileStopped(node, harm) {
  await node.kill();
  harm();
  await node.start();
}

describe("disks that fail", () => {
  let cluster;
  let objects;
  let keys;
  sharedCluster({ nodes: 7, flags: { "gc-grace": "1s", "dead-after": "6s" } }, async (started) => {
    cluster = started;
    await cluster.client.createBucket("b");
    objects = await putObjects(cluster, "b", [100, ...Array(8).fill(MiB)]);
    keys = [...objects.keys()];
  });

  async function expectWhole() {
    await cluster.whole();
    const scrub = await cluster.admin.scrub();
    expect(scrub.reduce((sum, { report }) => sum + report.scrub.damaged, 0)).toBe(0);
    await eventually(() => chunkFileCount(cluster) === 6 * objects.size);
  }

  it("has flipped, truncated, emptied, swapped and missing chunks found by a scrub, and rebuilt exactly", async () => {
    const other = await chunkFileOf(cluster, "b", keys[8], 4);
    const harms = [
      (path) => flipByte(path),
      (path) => flipByte(path, 0),
      (path) => flipByte(path, 1),
      (path) => truncateSync(path, statSync(path).size - 1),
      (path) => truncateSync(path, 0),
      (path) => rmSync(path),
      (path) => copyFileSync(other, path),
    ];
    const originals = [];
    for (const [i, harm] of harms.entries()) {
      const path = await chunkFileOf(cluster, "b", keys[i], (i + 4) % 6);
      originals.push(readFileSync(path));
      harm(path);
    }
    // A chunk that is rebuilt during the scrub could be counted twice.
    await cluster.admin.updateSettings({ maintenanceMs: 600_000 });
    const { code, stdout } = await cluster.cli(["scrub", "--json"]);
    await cluster.admin.updateSettings({ maintenanceMs: 0 });
    expect([code, JSON.parse(stdout)]).toEqual([
      0,
      { nodes: 7, checked: 54, damaged: expect.any(Number), setAside: 0 },
    ]);
    await expectWhole();
    expect((await repairTotals(cluster)).completed).toBe(harms.length);
    for (const [i, original] of originals.entries()) {
      expect(
        readFileSync(await chunkFileOf(cluster, "b", keys[i], (i + 4) % 6)).equals(original),
      ).toBe(true);
    }
  });

  it("serves a read that meets a bad chunk, and queues its repair", async () => {
    const before = (await repairTotals(cluster)).completed;
    flipByte(await chunkFileOf(cluster, "b", keys[1], 0));
    await expectObjects(cluster, "b", objects);
    await readUntil(
      () => cluster.read("b", keys[1]),
      async () => (await repairTotals(cluster)).completed === before + 1,
    );
    await expectWhole();
  });

  it("rebuilds a segment whose chunks are all damaged, each in another stripe", async () => {
    const large = await putObjects(cluster, "b", [12 * MiB]);
    const [key] = large.keys();
    for (let index = 0; index < 6; index++)
      flipByte(await chunkFileOf(cluster, "b", key, index), 0.1 + (index % 3) / 3);
    await cluster.admin.scrub();
    await cluster.whole();
    await expectObjects(cluster, "b", large);
    await cluster.client.delete("b", key);
    await expectWhole();
  });

  it("reports an unrecoverable object by name, deletes none of it, and repairs the others", async () => {
    await cluster.client.put("b", "doomed", Buffer.alloc(MiB, 1));
    const paths = await Promise.all(
      [0, 1, 2].map((index) => chunkFileOf(cluster, "b", "doomed", index)),
    );
    // All of each, or a regenerating repair might get by on the sound symbols.
    for (const path of paths) truncateSync(path, 200);
    rmSync(await chunkFileOf(cluster, "b", keys[2], 5));
    await cluster.admin.scrub();
    const status = await eventually(async () => {
      const now = await cluster.admin.status();
      return now.repair.pending === 1 && now.repair.unrecoverable === 1 && now;
    });
    expect(status).toMatchObject({
      health: "unavailable",
      unrecoverable: [{ bucket: "b", key: "doomed" }],
    });
    expect(paths.every((path) => existsSync(path))).toBe(true);
    await expect(cluster.read("b", "doomed")).rejects.toMatchObject({ code: "DATA_UNAVAILABLE" });
    await cluster.client.delete("b", "doomed");
    await expectWhole();
  });

  it.each([
    ["stopped", (node) => whileStopped(node, () => node.wipe())],
    ["running", (node) => node.wipe()],
    [
      "running, of its chunks alone",
      (node) => rmSync(join(node.dir, "chunks"), { recursive: true }),
    ],
    [
      "stopped, of its chunk files alone",
      (node) => whileStopped(node, () => node.chunkFiles().map((path) => rmSync(path))),
    ],
  ])("rebuilds a node wiped while %s, even if it is back at once", async (_, wipe) => {
    const [node] = await cluster.holders("b", keys[1]);
    const [before, held] = [(await repairTotals(cluster)).completed, node.chunkFiles().length];
    await wipe(node);
    await cluster.whole();
    expect((await repairTotals(cluster)).completed).toBe(before + held);
    await expectWhole();
  });

  it("refuses a second process on a disk, and a disk from another cluster, and deletes nothing", async () => {
    const [node] = await cluster.holders("b", keys[1]);
    const files = node.chunkFiles();
    const twin = new StorageNode(
      "storage-node",
      { ...node.flags, listen: "127.0.0.1:0" },
      join(cluster.directory, "twin.log"),
    );
    await expect(twin.start()).rejects.toThrow(/another storage node is using/);

    const other = await startCluster({ nodes: 1 });
    await other.client.createBucket("theirs");
    // A cluster with no objects may stand in for lost metadata, so there the disk would wait.
    await other.client.put("theirs", "empty", "");
    const dir = join(other.directory, "foreign");
    cpSync(node.dir, dir, { recursive: true, filter: (path) => !/\.(sock|lock|new)$/.test(path) });
    const foreign = await other.addService("storage-node", { dir, listen: "127.0.0.1:0" });
    expect(await foreign.exited).toBe(1);
    expect(foreign.log).toMatch(/regrow: the disk of node \w+ belongs to cluster/);
    expect(files.every((path) => existsSync(path) && existsSync(path.replace(node.dir, dir)))).toBe(
      true,
    );
    expect((await other.admin.status()).nodes).toHaveLength(1);
  });

  it("sets a file that the metadata does not know aside, and does not delete it", async () => {
    const [node] = await cluster.holders("b", keys[1]);
    const stray = join(node.dir, "chunks/ab", `${"ab".repeat(16)}.0.${"cd".repeat(8)}`);
    mkdirSync(join(stray, ".."), { recursive: true });
    copyFileSync(node.chunkFiles()[0], stray);
    await cluster.admin.scrub();
    expect([existsSync(stray), readdirSync(join(node.dir, "aside"))]).toEqual([
      false,
      [basename(stray)],
    ]);
  });

  it.runIf(process.platform === "linux")(
    "writes elsewhere when a disk takes no more, and still reads and deletes there",
    async () => {
      const [node] = await cluster.holders("b", keys[1]);
      const limit = (bytes) =>
        execFileSync("prlimit", ["--pid", String(node.pid), `--fsize=${bytes}:`]);
      const held = node.chunkFiles();
      limit(100_000);
      const more = await putObjects(cluster, "b", Array(6).fill(MiB + 1));
      for (const key of more.keys()) expect(new Set(await cluster.holders("b", key)).size).toBe(6);
      expect([node.chunkFiles(), readdirSync(join(node.dir, "partial"))]).toEqual([held, []]);
      const others = (await cluster.holders("b", keys[1])).slice(-2);
      await expectReadableWithout(cluster, others, "b", new Map([[keys[1], objects.get(keys[1])]]));
      await cluster.client.delete("b", keys[1]);
      await eventually(() => node.chunkFiles().length === held.length - 1);
      limit("unlimited");
    },
  );
});

it("scrubs by itself, on its schedule", async () => {
  const cluster = await startCluster({ nodes: 3, nodeFlags: { "scrub-every": "2s" } });
  await cluster.client.createBucket("b", { code: "rs:k=2,r=1" });
  const objects = await putObjects(cluster, "b", [MiB]);
  flipByte(await chunkFileOf(cluster, "b", [...objects.keys()][0], 2));
  await eventually(async () => (await repairTotals(cluster)).completed === 1);
  await expectReadableWithout(
    cluster,
    (await cluster.holders("b", [...objects.keys()][0])).slice(0, 1),
    "b",
    objects,
  );
});
