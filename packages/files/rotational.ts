import { readFile, realpath, stat } from "node:fs/promises";

/** A virtual disk claims to spin whatever lies beneath it. */
const VIRTUAL = /\/block\/(vd|xvd|loop|nbd)[^/]*(\/[^/]*)?$/;

/** Whether Linux says that the folder is on a spinning disk. False where the system cannot tell. */
export async function isRotational(path: string, sysfs = "/sys"): Promise<boolean> {
  try {
    const { dev } = await stat(path, { bigint: true });
    // The layout of glibc's makedev.
    const major = ((dev >> 8n) & 0xfffn) | ((dev >> 32n) & 0xfffff000n);
    const minor = (dev & 0xffn) | ((dev >> 12n) & 0xffffff00n);
    const device = await realpath(`${sysfs}/dev/block/${major}:${minor}`);
    if (VIRTUAL.test(device)) return false;
    // A partition has no queue of its own.
    const flag = await readFile(`${device}/queue/rotational`, "utf8").catch(() =>
      readFile(`${device}/../queue/rotational`, "utf8"),
    );
    return flag.trim() === "1";
  } catch {
    return false;
  }
}
