// Mounts that stand in for disks.
import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export const canMount = process.platform === "linux" && process.getuid() === 0;

export function mountFolder(disk, path) {
  for (const folder of [disk, path]) mkdirSync(folder, { recursive: true });
  const mount = (...options) => execFileSync("mount", ["--bind", ...options, disk, path]);
  const unmountTop = () => spawnSync("umount", ["--lazy", path]).status === 0;
  const unmount = () => {
    while (unmountTop());
  };
  mount();
  return {
    mount,
    unmount,
    /** A remount would fail while a file is open for writing, so a read-only mount goes on top. */
    makeReadOnly: () => mount("-o", "ro"),
    makeWritable: unmountTop,
  };
}

/** A disk that is small enough to fill. */
export function mountSmallDisk(bytes) {
  const path = mkdtempSync(join(tmpdir(), "regrow-disk-"));
  execFileSync("mount", ["-t", "tmpfs", "-o", `size=${bytes}`, "regrow", path]);
  const remove = () => {
    execFileSync("umount", ["--lazy", path]);
    rmdirSync(path);
  };
  return { path, remove };
}
