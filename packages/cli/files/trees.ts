/** What `sync` and `cp` do to one entry, whichever of the two sides is local. */
import type { BigIntStats } from "node:fs";
import { mkdir, rmdir, stat, unlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import { hasCode, hasErrorCode, unlessAbsent } from "../../errors/index.js";
import type { Connection } from "../connection.js";
import { inside, nameOf, type Place, type Side } from "../place.js";
import { type FileFacts, factsOfFile, factsOfObject, metadataOfFile } from "./file-facts.js";
import { asPath, objectsUnder } from "./folders.js";
import { setModified } from "./save-file.js";
import { copyObject, getFile, pathInside, putFile } from "./transfers.js";
import { type Entry, isStoreFolder, STORE_FOLDER, walkFolder, walkPrefix } from "./walk.js";

const KEEPING = { keepFacts: true };

export function nameIn(side: Side, path: string): string {
  return typeof side === "string" ? join(side, path) : `s3://${nameOf(inside(side, path))}`;
}

/** A source that is not there is an error, where a target that is not there is only empty. */
export async function* entriesOf(
  connection: Connection,
  side: Side,
  role: "source" | "target",
): AsyncGenerator<Entry, void> {
  if (typeof side !== "string") {
    // The marker of the folder itself is neither copied nor deleted.
    for await (const entry of (role === "source" ? objectsUnder : walkPrefix)(connection, side))
      if (entry.path !== "" || entry.kind !== "folder") yield entry;
    return;
  }
  const found = await (role === "source" ? stat(side) : stat(side).catch(unlessAbsent));
  if (found && !found.isDirectory())
    throw new Error(
      `${side} is not a folder: copy one file with \`regrow cp\`, without --recursive`,
    );
  if (role === "target" && isStoreFolder(side))
    throw new Error(`nothing is copied into ${side}: ${STORE_FOLDER}`);
  if (found) yield* walkFolder(side);
}

/** Undefined for an object that has been deleted since it was listed. */
export async function factsOf(
  { client, signal }: Connection,
  side: Side,
  { path, stats }: Entry,
): Promise<FileFacts | undefined> {
  if (typeof side === "string") return stats && factsOfFile(stats);
  const { bucket, key } = inside(side, path);
  return client.head(bucket, key, { signal }).then(factsOfObject, (error) => {
    if (!hasErrorCode(error, "NO_SUCH_KEY")) throw error;
    return undefined;
  });
}

/** Returns the bytes copied. */
export async function copyEntry(
  connection: Connection,
  source: Side,
  target: Side,
  entry: Entry,
): Promise<number> {
  const { path, kind } = entry;
  if (typeof source === "string") {
    const place = inside(target as Place, path);
    if (kind === "file")
      return (await putFile(connection, asPath(join(source, path)), place, KEEPING)).size;
    const options = {
      metadata: metadataOfFile(entry.stats as BigIntStats),
      signal: connection.signal,
    };
    return (await connection.client.put(place.bucket, place.key, "", options)).size;
  }
  if (typeof target !== "string")
    return copyObject(connection, inside(source, path), inside(target, path));
  const local = localPath(target, entry);
  await mkdir(kind === "file" ? dirname(local) : local, { recursive: true });
  if (kind === "file") return getFile(connection, inside(source, path), local, KEEPING);
  const facts = await factsOf(connection, source, entry);
  if (facts) await setModified(local, facts);
  return 0;
}

export function localPath(root: string, { path, kind }: Entry): string {
  if (path === "" || path === "/")
    throw new Error("its key names no file inside the folder; get it by name");
  return pathInside(root, kind === "file" ? path : path.slice(0, -1));
}

/** Resolves to whether it is gone. A folder stays if it holds something that is left alone. */
export async function removeEntry(
  { client, signal }: Connection,
  side: Side,
  path: string,
): Promise<boolean> {
  if (typeof side !== "string") {
    const { bucket, key } = inside(side, path);
    return client.delete(bucket, key, { signal });
  }
  try {
    await (path.endsWith("/") ? rmdir : unlink)(join(side, path));
    return true;
  } catch (error) {
    if (!hasCode(error, "ENOENT", "ENOTEMPTY")) throw error;
    return false;
  }
}
