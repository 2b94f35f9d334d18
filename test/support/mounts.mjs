// A folder that stands in for a disk, by being mounted at another.
import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync } from "node:fs";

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
