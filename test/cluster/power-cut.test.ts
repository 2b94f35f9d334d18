// A whole cluster on a file system in a loop device, which is shut down without flushing anything.
import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { expectObjects, MiB, putObjects, repairTotals, startCluster } from "../support/fixtures.js";
import { eventually } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";

const SIZES = [1, 1000, 4096, 60_000, 70_000, MiB];
const run = (program, ...args) => execFileSync(program, args, { stdio: "pipe" });

function mountNew([mkfs, ...options]) {
  const folder = mkdtempSync(join(tmpdir(), "regrow-power-"));
  const [image, path] = [join(folder, "image"), join(folder, "disk")];
  writeFileSync(image, "");
  truncateSync(image, 1024 * MiB);
  mkdirSync(path);
  run(mkfs, "-q", ...options, image);
  const mount = () => run("mount", "-o", "loop", image, path);
  mount();
  onTestFinished(() => {
    spawnSync("umount", ["--lazy", path]);
    rmSync(folder, { recursive: true });
  });
  return {
    path,
    cut() {
      if (statSync(path).dev === statSync(folder).dev) throw new Error(`${path} is not mounted`);
      run("xfs_io", "-x", "-c", "shutdown", path);
    },
    async boot() {
      // A process that is being started elsewhere can hold the mount for a moment.
      await eventually(() => spawnSync("umount", [path]).status === 0);
      if (mkfs === "mkfs.ext4") spawnSync("e2fsck", ["-fy", image]);
      mount();
    },
  };
}

it.for([
  ["ext4", ["mkfs.ext4", "-b", "4096"]],
  ["ext4 without a journal", ["mkfs.ext4", "-b", "4096", "-O", "^has_journal"]],
  ["XFS", ["mkfs.xfs"]],
])("keeps every acknowledged put through a power cut on %s", async ([, mkfs], { skip }) => {
  if (process.getuid() !== 0 || spawnSync("xfs_io", ["-V"]).error) {
    if (process.env.CI) throw new Error("this test needs root and xfsprogs");
    skip("it needs root, and: apt-get install xfsprogs e2fsprogs");
  }
  const disk = mountNew(mkfs);
  const cluster = await startCluster({
    metadata: join(disk.path, "metadata"),
    nodes: ["a", "b", "c"].map((name) => ({ dir: join(disk.path, name) })),
    flags: { "dead-after": "30s", "pack-after": "1h" },
    packing: true,
    // The first release's flag, which must not weaken anything.
    nodeFlags: { "chunk-log": "always" },
  });
  await cluster.client.createBucket("b", { code: "rs:k=2,r=1" });
  const objects = await putObjects(cluster, "b", [...SIZES, 9 * MiB]);

  const off = new AbortController();
  let count = 0;
  const write = async () => {
    while (!off.signal.aborted) {
      const key = `late-${count++}`;
      const bytes = seededBytes(key, SIZES[count % SIZES.length]);
      await cluster.client.put("b", key, bytes, { signal: off.signal });
      if (off.signal.aborted) return;
      objects.set(key, bytes);
      if (objects.size < 20 || bytes.length > 4096) continue;
      for (const node of cluster.nodes) node.pause();
      disk.cut();
      off.abort();
    }
  };
  const ends = await Promise.allSettled([write(), write(), write(), write()]);
  expect(off.signal.aborted, String(ends[0].reason)).toBe(true);
  await Promise.all(cluster.services.map((service) => service.kill()));
  await disk.boot();

  await cluster.revive();
  await expectObjects(cluster, "b", objects);
  const scrubbed = (await cluster.admin.scrub()).map(({ report }) => report.scrub.damaged);
  expect([scrubbed, (await repairTotals(cluster)).completed]).toEqual([[0, 0, 0], 0]);
});
