/** Puts, gets and deletes many objects, as `--recursive` does. */
import { mkdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { sdk } from "../../client/index.js";
import type { Connection } from "../connection.js";
import { note } from "../output.js";
import { asFolder, inside, nameOf, type Place } from "../place.js";
import { Batch, type Totals } from "./batch.js";
import { getFile, pathInside, putFile } from "./transfers.js";
import { type Entry, walkFolder, walkPrefix } from "./walk.js";

export async function putFolder(
  connection: Connection,
  root: string,
  place: Place,
  options: sdk.PutOptions,
): Promise<Totals> {
  const fill = (batch: Batch): Promise<void> => addFolder(batch, connection, root, place, options);
  return (await Batch.run(connection.signal, fill)).outcome();
}

/** Follows links to files, and not those to folders, which may lead in a circle. */
export async function addFolder(
  batch: Batch,
  connection: Connection,
  root: string,
  place: Place,
  options: sdk.PutOptions,
): Promise<void> {
  for await (const { path, kind, size, why } of walkFolder(root, true)) {
    const file = join(root, path);
    if (kind === "left out") note(`skipped ${file}: ${why}`);
    else if (kind === "unreadable") batch.fail(file.replace(/\/$/, ""), new Error(why));
    else if (kind === "file") {
      const put = (): Promise<sdk.ObjectInfo> =>
        putFile(connection, asPath(file), inside(place, path), options);
      await batch.start(file, size, async () => (await put()).size);
    }
  }
}

/** A file in the current folder may be called "-", which is no standard input. */
export function asPath(file: string): string {
  return file === "-" ? "./-" : file;
}

export async function getFolder(
  connection: Connection,
  place: Place,
  root: string,
  options: sdk.GetOptions,
): Promise<Totals> {
  const batch = await Batch.run(connection.signal, async (batch) => {
    for await (const { path, kind, size } of objectsUnder(connection, place)) {
      await batch.start(inside(place, path).key, size, async () => {
        const isFolder = kind === "folder";
        const local = pathInside(root, isFolder ? path.slice(0, -1) : path);
        await mkdir(isFolder ? local : dirname(local), { recursive: true });
        return isFolder ? 0 : getFile(connection, inside(place, path), local, options);
      });
    }
  });
  return batch.outcome();
}

/** A prefix that nothing starts with is an error, since it may well be mistyped. */
export async function* objectsUnder(
  connection: Connection,
  place: Place,
): AsyncGenerator<Entry, void> {
  let found = false;
  for await (const entry of walkPrefix(connection, place)) {
    found = true;
    yield entry;
  }
  if (found || place.key === "") return;
  const { client, signal } = connection;
  const object = await client.head(place.bucket, place.key, { signal }).catch(() => undefined);
  const hint = object ? `; ${nameOf(place)} is one object, and no folder` : "";
  throw new Error(`no object starts with ${place.bucket}/${asFolder(place.key)}${hint}`);
}

/** Removes every version and delete marker for good. */
export async function emptyBucket({ client, signal }: Connection, bucket: string): Promise<Totals> {
  const batch = await Batch.run(signal, async (batch) => {
    for await (const { key, size, version } of client.listVersions(bucket, { signal })) {
      await batch.start(`${bucket}/${key}`, 0, async () =>
        (await client.delete(bucket, key, { versionId: version, signal })) ? size : undefined,
      );
    }
  });
  return batch.outcome();
}
