/** The demo's folder of small files: stored, packed, and read back. */
import { readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import type { sdk } from "../../client/index.js";
import type { Connection } from "../connection.js";
import { putFolder } from "../files/folders.js";
import { note } from "../output.js";
import { formatSize } from "../units.js";

const BUCKET = "folder";

export interface StoredFolder {
  readonly files: number;
  readonly bytes: number;
  /** By the file system's count of blocks. */
  readonly diskBytes: number;
  readonly segments: readonly sdk.SegmentInfo[];
}

/** The cluster, whose own folder is `directory`, must hold nothing else yet. */
export async function storeFolder(
  connection: Connection,
  path: string,
  directory: string,
): Promise<StoredFolder> {
  const { client, admin, signal } = connection;
  await client.createBucket(BUCKET, { signal });
  const { objects: files, bytes } = await putFolder(
    connection,
    path,
    { bucket: BUCKET, key: "" },
    {},
  );
  await admin.compact(BUCKET);
  const segments = new Map<string, sdk.SegmentInfo>();
  for await (const { key } of client.list(BUCKET, { signal })) {
    for (const segment of (await client.stat(BUCKET, key, { signal })).segments) {
      segments.set(segment.id, { ...segment, size: segment.pack?.size ?? segment.size });
    }
  }
  note(`stored ${path} (${files} files, ${formatSize(bytes)}) in ${segments.size} segments`);
  return {
    files,
    bytes,
    diskBytes: await chunkBlocks(directory),
    segments: [...segments.values()],
  };
}

export async function checkFolder({ client, signal }: Connection, path: string): Promise<void> {
  for await (const { key } of client.list(BUCKET, { signal })) {
    const { body } = await client.get(BUCKET, key, { signal });
    if (!Buffer.concat(await body.toArray()).equals(await readFile(join(path, key)))) {
      throw new Error(`${key} was read back wrong`);
    }
  }
}

async function chunkBlocks(directory: string): Promise<number> {
  let bytes = 0;
  for (const name of await readdir(directory, { recursive: true })) {
    if (/chunks\/\w\w\/./.test(name)) bytes += 512 * (await stat(join(directory, name))).blocks;
  }
  return bytes;
}
