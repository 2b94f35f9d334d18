/** A bucket, and a key or a prefix in it, as a command names them. */
import { realpathSync } from "node:fs";
import { join } from "node:path";
import { hasErrorCode, RegrowError } from "../errors/index.js";
import type { Connection } from "./connection.js";

const SCHEME = /^s3:\/\//i;

export interface Place {
  readonly bucket: string;
  readonly key: string;
}

/** One side of a copy: a place in a bucket, or a local path. */
export type Side = Place | string;

export function parsePlace(given: string): Place {
  const text = given.replace(SCHEME, "");
  const slash = text.indexOf("/");
  return slash < 0
    ? { bucket: text, key: "" }
    : { bucket: text.slice(0, slash), key: text.slice(slash + 1) };
}

export function parseBucket(text: string): string {
  return text.replace(SCHEME, "").replace(/(?<=.)\/$/, "");
}

/** After a link, ".." leads to the parent of the link's target, where joining paths as text would not. */
export function parsePath(text: string): string {
  // An unset variable must not come to mean the current folder.
  if (text === "") throw new RegrowError("INVALID_ARGUMENT", "a path cannot be empty");
  const names = text.split("/");
  const end = names.lastIndexOf("..") + 1;
  if (end === 0) return text;
  return join(realpathSync.native(names.slice(0, end).join("/")), names.slice(end).join("/"));
}

export function parseSide(text: string): Side {
  return SCHEME.test(text) ? parsePlace(text) : parsePath(text);
}

export function nameOf({ bucket, key }: Place): string {
  return `${bucket}/${key}`;
}

/** A prefix names a folder: `photos` takes in `photos/a`, and not `photos-old/a`. */
export function asFolder(prefix: string): string {
  return namesFolder(prefix) ? prefix : `${prefix}/`;
}

export function namesFolder(key: string): boolean {
  return key === "" || key.endsWith("/");
}

export function inside({ bucket, key }: Place, path: string): Place {
  return { bucket, key: asFolder(key) + path };
}

/** If there is no such object, and the name is a folder's, the error says what to do instead. */
export async function onObject<T>(
  { client, signal }: Connection,
  place: Place,
  advice: string,
  work: () => Promise<T>,
): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!hasErrorCode(error, "NO_SUCH_KEY")) throw error;
    const listing = client.list(place.bucket, { prefix: asFolder(place.key), signal });
    const first = await listing.next().catch(() => undefined);
    if (!first?.value) throw error;
    throw new RegrowError(
      "NO_SUCH_KEY",
      `${error.message}, but there is a folder of that name: ${advice}`,
    );
  }
}
