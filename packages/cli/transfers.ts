/** Copies files to and from objects, one at a time or by the folder. */
import { fstatSync } from "node:fs";
import { type FileHandle, mkdir, open, opendir, stat } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import type { sdk } from "../client/index.js";
import type { Connection } from "./connection.js";
import { checkInput, type ExpectedInput } from "./expected-input.js";
import { explain } from "./failure.js";
import { interruption } from "./interrupt.js";
import { note } from "./output.js";
import { type ProgressLine, withProgress } from "./progress.js";
import { saveFile } from "./save-file.js";

const READ_BYTES = 1 << 20;
/** Many small puts at a time make large packs. */
const FILES_AT_ONCE = 128;
const BYTES_AT_ONCE = 16 << 20;
/** Files larger than this go one at a time, since each holds two segments in memory. */
const SMALL_BYTES = 4 << 20;
/** After one of these, the other files would fare no better. */
const HOPELESS = [
  "NO_SUCH_BUCKET",
  "UNAUTHENTICATED",
  "PERMISSION_DENIED",
  "NEEDS_RECOVERY",
  "NOT_ENOUGH_NODES",
  "UNAVAILABLE",
  "CANCELLED",
  "ENOSPC",
];

export interface Place {
  readonly bucket: string;
  readonly key: string;
}

export interface Totals {
  objects: number;
  bytes: number;
}

export async function putFile(
  { client, signal }: Connection,
  path: string,
  { bucket, key }: Place,
  { size, sha256, ...options }: sdk.PutOptions & ExpectedInput,
  line?: ProgressLine,
): Promise<sdk.ObjectInfo> {
  const handle = path === "-" ? undefined : await open(path, "r");
  try {
    const stats = await (handle?.stat() ?? fstatSync(0));
    if (stats.isDirectory()) throw new Error(`${path} is a folder: use --recursive`);
    const totalBytes = stats.isFile() ? stats.size : size;
    const onProgress = ({ bytes }: sdk.Progress): void => line?.transfer(path, bytes, totalBytes);
    const pieces = handle
      ? readPieces(handle, Math.min(READ_BYTES, totalBytes || READ_BYTES))
      : process.stdin;
    const body = checkInput(pieces, { size, sha256 });
    return await client.put(bucket, key, body, { ...options, signal, onProgress });
  } finally {
    // A read of a pipe may never return, and closing waits for it.
    handle?.close().catch(() => {});
  }
}

/** A put has copied each piece before it asks for the next, so one buffer serves. */
async function* readPieces(handle: FileHandle, pieceBytes: number): AsyncGenerator<Buffer> {
  const buffer = Buffer.allocUnsafeSlow(Math.max(pieceBytes, 4096));
  for (;;) {
    const { bytesRead } = await handle.read(buffer, 0, buffer.length, null);
    if (bytesRead === 0) return;
    yield buffer.subarray(0, bytesRead);
  }
}

export async function getFile(
  { client, signal }: Connection,
  { bucket, key }: Place,
  path: string,
  options: sdk.GetOptions,
  line?: ProgressLine,
): Promise<number> {
  const onProgress = ({ bytes, totalBytes }: sdk.Progress): void =>
    line?.transfer(key, bytes, totalBytes);
  const { body } = await client.get(bucket, key, { ...options, signal, onProgress });
  return saveFile(path, body).finally(() => body.destroy());
}

/** A prefix names a folder: `photos` takes in `photos/a`, and not `photos-old/a`. */
function asFolder(prefix: string): string {
  return prefix === "" || prefix.endsWith("/") ? prefix : `${prefix}/`;
}

export function putFolder(
  connection: Connection,
  root: string,
  { bucket, key }: Place,
  options: sdk.PutOptions,
): Promise<Totals> {
  return forEach(walk(root, ""), async (item) => {
    const place = { bucket, key: asFolder(key) + item.key };
    return (await putFile(connection, join(root, item.key), place, options)).size;
  });
}

async function* walk(root: string, relative: string): AsyncGenerator<Item> {
  for await (const entry of await opendir(join(root, relative))) {
    const key = relative + entry.name;
    if (entry.isDirectory()) {
      yield* walk(root, `${key}/`);
      continue;
    }
    // One that cannot be looked at is tried all the same, and so counts as a failure.
    const stats = await stat(join(root, key)).catch(() => undefined);
    if (!stats || stats.isFile()) yield { key, size: stats?.size ?? 0 };
    else
      note(
        `skipped ${join(root, key)}: it is ${stats.isDirectory() ? "a link to a folder" : "not a regular file"}`,
      );
  }
}

export function getFolder(
  connection: Connection,
  place: Place,
  root: string,
  options: sdk.GetOptions,
): Promise<Totals> {
  return forEachObject(connection, place, async ({ key, size }) => {
    const relative = key.slice(asFolder(place.key).length);
    const isFolder = size === 0 && key.endsWith("/");
    const names = relative.split("/").slice(0, isFolder ? -1 : undefined);
    if (names.some((name) => ["", ".", ".."].includes(name) || name.includes("\0"))) {
      throw new Error("its key is not a path inside the folder; get it by name");
    }
    const path = resolve(root, ...names);
    await mkdir(isFolder ? path : dirname(path), { recursive: true });
    return isFolder ? 0 : getFile(connection, { ...place, key }, path, options);
  });
}

export function removeFolder(connection: Connection, place: Place): Promise<Totals> {
  const { client, signal } = connection;
  return forEachObject(connection, place, async ({ key, size }) => {
    await client.delete(place.bucket, key, { signal });
    return size;
  });
}

async function forEachObject(
  { client, signal }: Connection,
  { bucket, key }: Place,
  work: (item: Item) => Promise<number>,
): Promise<Totals> {
  const prefix = asFolder(key);
  const totals = await forEach(client.list(bucket, { prefix, signal }), work);
  if (totals.objects === 0 && prefix) throw new Error(`no object starts with ${bucket}/${prefix}`);
  return totals;
}

interface Item {
  readonly key: string;
  readonly size: number;
}

/** Goes on past items that fail, and then fails. */
function forEach(
  items: AsyncIterable<Item>,
  work: (item: Item) => Promise<number>,
): Promise<Totals> {
  return withProgress(async (line) => {
    const totals = { objects: 0, bytes: 0 };
    const running = new Set<Promise<unknown>>();
    let [failures, hopeless]: [number, unknown] = [0, undefined];
    let runningBytes = 0;
    let lastLarge: Promise<unknown> | undefined;
    const run = async (item: Item): Promise<void> => {
      try {
        const bytes = await work(item);
        totals.bytes += bytes;
        line.transfer(`in ${++totals.objects} objects`, totals.bytes);
      } catch (error) {
        failures++;
        if (HOPELESS.includes((error as { code?: string }).code ?? "") || interruption().aborted)
          hopeless ??= error;
        else note(`${item.key}: ${explain(error)}`);
      }
    };
    try {
      for await (const item of items) {
        if (item.size > SMALL_BYTES) await lastLarge;
        while (running.size >= FILES_AT_ONCE || runningBytes >= BYTES_AT_ONCE)
          await Promise.race(running);
        if (hopeless) break;
        const weight = Math.min(item.size, SMALL_BYTES);
        runningBytes += weight;
        const done: Promise<unknown> = run(item).then(() => {
          runningBytes -= weight;
          running.delete(done);
        });
        running.add(done);
        if (item.size > SMALL_BYTES) lastLarge = done;
      }
    } finally {
      await Promise.all(running);
    }
    if (hopeless) throw hopeless;
    if (failures > 0) throw new Error(`${failures} of ${failures + totals.objects} objects failed`);
    return totals;
  });
}
