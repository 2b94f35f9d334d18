/** Lists a local folder, or a prefix of a bucket, in the byte order of keys. */
import { isUtf8 } from "node:buffer";
import { type BigIntStats, existsSync } from "node:fs";
import { lstat, readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { DEV_DIRECTORY } from "../../client/index.js";
import type { Connection } from "../connection.js";
import { explain, NOT_UTF8 } from "../failure.js";
import { asFolder, type Place } from "../place.js";

const STATS_AT_ONCE = 64;
/** What the folder of `regrow dev` holds, and what that of a storage node does. */
const STORE_MARKS = [
  ["secret", "nodes", "logs"],
  ["node.json", "chunks"],
];
export const STORE_FOLDER = "it is the folder of a local cluster or a storage node";

export interface Entry {
  /** From the root. A folder's ends with a slash. */
  readonly path: string;
  /** A "parent" is a local folder with something in it, which needs no object of its own. */
  readonly kind: "file" | "folder" | "parent" | "left out" | "unreadable";
  readonly size: number;
  readonly stats?: BigIntStats;
  /** For what is left out or unreadable. */
  readonly why?: string;
}

export function comparePaths(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** Such a folder holds secrets, and `sync --delete` would destroy the very disks that it reads from. */
export function isStoreFolder(path: string): boolean {
  return STORE_MARKS.some((names) => names.every((name) => existsSync(join(path, name))));
}

export async function* walkPrefix(
  { client, signal }: Connection,
  { bucket, key }: Place,
): AsyncGenerator<Entry, void> {
  const prefix = asFolder(key);
  for await (const { key: whole, size } of client.list(bucket, { prefix, signal })) {
    const kind = size === 0 && whole.endsWith("/") ? "folder" : "file";
    yield { path: whole.slice(prefix.length), kind, size };
  }
}

/**
 * Throws if the root cannot be read. It holds the entries of one folder for each level of depth.
 * `put` takes a link to a file for that file, and a local cluster's folder for any other.
 */
export async function* walkFolder(root: string, forPut = false): AsyncGenerator<Entry, void> {
  const read = (path: string): Promise<Entry[]> => readFolder(root, path, forPut);
  async function* descend(entries: Entry[]): AsyncGenerator<Entry, void> {
    for (const entry of entries) {
      if (entry.kind !== "folder") {
        yield entry;
        continue;
      }
      const children = await read(entry.path).catch(explain);
      if (typeof children === "string") yield { ...entry, kind: "unreadable", why: children };
      else {
        const isEmpty = children.every(({ kind }) => kind === "left out");
        yield isEmpty ? entry : { ...entry, kind: "parent" };
        yield* descend(children);
      }
    }
  }
  yield* descend(await read(""));
}

async function readFolder(root: string, folder: string, forPut: boolean): Promise<Entry[]> {
  const names = await readdir(join(root, folder), { encoding: "buffer" });
  const entries: Entry[] = [];
  for (let start = 0; start < names.length; start += STATS_AT_ONCE) {
    const some = names.slice(start, start + STATS_AT_ONCE);
    entries.push(...(await Promise.all(some.map((name) => inspect(root, folder, name, forPut)))));
  }
  return entries
    .map((entry) => ({ entry, bytes: Buffer.from(entry.path) }))
    .sort((a, b) => a.bytes.compare(b.bytes))
    .map(({ entry }) => entry);
}

async function inspect(
  root: string,
  folder: string,
  name: Buffer,
  forPut: boolean,
): Promise<Entry> {
  const path = folder + name.toString();
  const whole = join(root, path);
  if (!isUtf8(name)) return { path, kind: "unreadable", size: 0, why: `${whole}: ${NOT_UTF8}` };
  try {
    const own = await lstat(whole, { bigint: true });
    if (
      !forPut &&
      (name.toString() === DEV_DIRECTORY || (own.isDirectory() && isStoreFolder(whole)))
    )
      return { path, kind: "left out", size: 0, why: STORE_FOLDER };
    if (own.isDirectory()) return { path: `${path}/`, kind: "folder", size: 0, stats: own };
    const isLink = own.isSymbolicLink();
    const stats = isLink && forPut ? await stat(whole, { bigint: true }) : own;
    if (stats.isFile()) return { path, kind: "file", size: Number(stats.size), stats };
    const link = stats.isDirectory() ? "a link to a folder" : "a link";
    return {
      path,
      kind: "left out",
      size: 0,
      why: `it is ${isLink ? link : "not a regular file"}`,
    };
  } catch (error) {
    return { path, kind: "unreadable", size: 0, why: explain(error) };
  }
}
