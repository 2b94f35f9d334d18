/** Where Linux has file systems mounted, and where it is meant to. Other systems show none. */
import { readFile } from "node:fs/promises";

/** The mount point of the file system that holds a real path, or "" if the system does not tell. */
export async function mountPointOf(path: string): Promise<string> {
  return innermost(await column("/proc/self/mountinfo", 4), path);
}

/** The same by /etc/fstab, whether or not anything is mounted there. */
export async function plannedMountPointOf(path: string): Promise<string> {
  return innermost(await column("/etc/fstab", 1), path);
}

async function column(file: string, index: number): Promise<string[]> {
  const text = await readFile(file, "utf8").catch(() => "");
  return text
    .split("\n")
    .map((line) => line.trim())
    .filter((line) => !line.startsWith("#"))
    .map((line) => line.split(/[ \t]+/)[index] ?? "")
    .map((field) =>
      field.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8))),
    )
    .map((field) => field.replace(/(.)\/+$/, "$1"));
}

function innermost(points: readonly string[], path: string): string {
  return points
    .filter((point) => point === "/" || (point !== "" && `${path}/`.startsWith(`${point}/`)))
    .reduce((best, point) => (point.length > best.length ? point : best), "");
}
