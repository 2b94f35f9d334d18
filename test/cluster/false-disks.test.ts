// Folders that are not the disks that they seem to be.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import {
  expectObjects,
  expectReadableWithout,
  putObjects,
  startCluster,
  untilTrouble,
} from "../support/fixtures.js";
import { canMount } from "../support/mounts.mjs";
import { describeUnless, onPath } from "../support/needs.js";
import { eventually } from "../support/product.mjs";

const SIZES = Array.from({ length: 12 }, (_, i) => 1000 + 7000 * i);

async function fill(cluster) {
  await cluster.client.createBucket("b", { code: "rs:k=2,r=1" });
  return putObjects(cluster, "b", SIZES);
}

describeUnless(!canMount && "needs root, to mount folders", "a mounted disk", () => {
  async function withMountedNode(others) {
    const cluster = await startCluster({ nodes: others });
    const mount = cluster.newMount();
    const node = await cluster.addNode({ dir: mount.path });
    node.disk = mount.disk;
    return { cluster, mount, node, objects: await fill(cluster) };
  }

  it("stops its node when unmounted, is waited for, and can be given up", async () => {
    const { cluster, mount, node, objects } = await withMountedNode(2);
    mount.unmount();
    expect(await node.exited).toBe(1);
    expect(node.log).toMatch(/was on a disk mounted at .*mount the right disk/);
    await node.start();
    expect(await node.exited).toBe(1);
    await untilTrouble(cluster, "REFUSED_NODE", /nothing is mounted there now/);

    mount.mount();
    await cluster.revive();
    await expectReadableWithout(cluster, [cluster.nodes[0]], "b", objects);

    const { id } = node;
    mount.unmount();
    await node.exited;
    await eventually(async () => (await cluster.cli(["node", "remove", id])).code === 0);
    node.disk = undefined;
    await cluster.revive();
    await cluster.whole();
    await expectReadableWithout(cluster, [cluster.nodes[0]], "b", objects);
  });

  it("is not stood in for by a node that was once made beneath its mount point", async () => {
    const cluster = await startCluster({ nodes: 0 });
    const mount = cluster.newMount();
    mount.unmount();
    const node = await cluster.addNode({ dir: mount.path });
    await node.kill();
    mount.mount();
    await cluster.revive();
    await node.kill();
    mount.unmount();
    await node.start();
    expect(await node.exited).toBe(1);
    await untilTrouble(cluster, "REFUSED_NODE", /nothing is mounted there now/);
  });

  it("is reported while it is read-only, serves reads after a restart, and can be drained", async () => {
    const { cluster, mount, node, objects } = await withMountedNode(3);
    mount.makeReadOnly();
    await untilTrouble(cluster, "DISK", /EROFS|read-only/);
    await node.kill();
    await node.start();
    await cluster.nodes[0].kill();
    await expectObjects(cluster, "b", objects);
    await cluster.nodes[0].start();
    const waited = await cluster.cli(["wait"]);
    expect(waited.stderr).toContain(`node ${node.id} is full or failing`);

    expect((await cluster.cli(["node", "drain", node.id])).code).toBe(0);
    await Promise.all([node.kill(), cluster.nodes[0].kill()]);
    await expectObjects(cluster, "b", objects);
  });
});

it("refuses and reports a clone of a node that runs, or that is restarting", async () => {
  const cluster = await startCluster({ nodes: 3, flags: { "dead-after": "1m" } });
  const objects = await fill(cluster);
  const [node] = cluster.nodes;
  const dir = join(cluster.directory, "clone");
  node.pause();
  cpSync(node.dir, dir, { recursive: true, filter: (path) => !/\.(sock|lock|new)$/.test(path) });
  node.resume();
  const clone = await cluster.addService("storage-node", { dir, listen: "127.0.0.1:0" });
  expect(await clone.exited).toBe(1);
  await untilTrouble(cluster, "REFUSED_NODE", /is a copy/);
  expect(node.running).toBe(true);
  await node.kill();
  await clone.start();
  expect(await clone.exited).toBe(1);
  await node.start();
  await cluster.nodes[1].kill();
  await expectObjects(cluster, "b", objects);
});

it("takes a returning node's chunk back when its replacement has been lost", async () => {
  const cluster = await startCluster({ nodes: 3 });
  const objects = await fill(cluster);
  const [returning, lost] = cluster.nodes;
  const names = () => returning.chunkFiles().map((path) => basename(path));
  const before = names();
  await returning.kill();
  const newcomer = await cluster.addNode();
  await eventually(() => newcomer.chunkFiles().length === SIZES.length);
  await cluster.whole();
  await Promise.all([newcomer.kill(), lost.kill()]);
  await eventually(async () => (await cluster.admin.status()).repair.unrecoverable > 0);

  await returning.start();
  await eventually(() => expectObjects(cluster, "b", objects).then(() => true));
  expect(names()).toEqual(before);
  expect(cluster.coordinators[0].log).toContain("chunks taken back");
});

it("moves chunks apart when two nodes are relabelled as one host, and says so until then", async () => {
  // A node that died while it restarted would have its chunks rebuilt, and leave nothing to move.
  const nodes = ["a", "b", "c", "d"].map((host) => ({ host }));
  const cluster = await startCluster({ nodes, flags: { "dead-after": "1m" } });
  const objects = await fill(cluster);
  const pair = cluster.nodes.slice(0, 2);
  await cluster.cli(["maintenance", "start"]);
  await pair[1].kill();
  pair[1].flags.host = "a";
  await cluster.revive();
  await untilTrouble(cluster, "CROWDED", /more chunks in one failure domain/);
  await cluster.cli(["maintenance", "end"]);
  expect((await cluster.whole()).troubles).toEqual([]);
  await expectReadableWithout(cluster, pair, "b", objects);
});

it("reports and refills a lost chunks/, and starts with a stray folder in partial/", async () => {
  const cluster = await startCluster({ nodes: 3 });
  const objects = await fill(cluster);
  const [node] = cluster.nodes;
  await node.agent.kill();
  rmSync(join(node.dir, "chunks"), { recursive: true });
  await untilTrouble(cluster, "LOST_CHUNKS", new RegExp(node.id));
  await node.kill();
  mkdirSync(join(node.dir, "partial/stray/deeper"), { recursive: true });
  await cluster.revive();
  expect(readdirSync(join(node.dir, "partial"))).not.toContain("stray");
  expect((await cluster.whole()).troubles).toEqual([]);
  await expectReadableWithout(cluster, [cluster.nodes[1]], "b", objects);
});

it("names a node that cannot delete a chunk, and lets its drain end", async () => {
  const cluster = await startCluster({ nodes: 4 });
  const objects = await fill(cluster);
  const node = cluster.nodes.find((each) => each.chunkFiles().length > 0);
  const [path] = node.chunkFiles();
  rmSync(path);
  mkdirSync(path);
  const drained = await cluster.cli(["node", "drain", node.id]);
  expect([drained.code, drained.stderr]).toEqual([0, expect.stringMatching(/cannot delete 1 /)]);
  await expectReadableWithout(cluster, [node], "b", objects);
});

describeUnless(!onPath("strace") && "needs strace", "a corrupt inode", () => {
  it("fails one chunk with errno 117, and neither stops the scrub nor stays unrepaired", async () => {
    const cluster = await startCluster({ nodes: 3 });
    const objects = await fill(cluster);
    const [node] = cluster.nodes;
    const [path] = node.chunkFiles().sort();
    const args = `-f -e trace=/^open -e inject=/^open:error=117 -p ${node.pid} -P`.split(" ");
    const strace = spawn("strace", [...args, path], { stdio: ["ignore", "ignore", "pipe"] });
    onTestFinished(() => void strace.kill());
    await once(strace.stderr, "data");
    const { report } = (await cluster.admin.scrub()).find(({ id }) => id === node.id);
    expect(report.scrub.damaged).toBe(1);
    expect(report.scrub.checked).toBeGreaterThanOrEqual(SIZES.length);
    expect(cluster.coordinators[0].log).toContain("EUCLEAN");
    await cluster.whole();
    await expectReadableWithout(cluster, [cluster.nodes[1]], "b", objects);
  });
});
