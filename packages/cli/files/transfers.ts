/** Copies one file to or from an object. */

import { type BigIntStats, fstatSync } from "node:fs";
import { type FileHandle, mkdir, open, stat } from "node:fs/promises";
import { posix, resolve } from "node:path";
import { lookup } from "mime-types";
import { untilAborted } from "../../cancellation/index.js";
import type { sdk } from "../../client/index.js";
import { unlessAbsent } from "../../errors/index.js";
import type { Connection } from "../connection.js";
import { nameOf, type Place } from "../place.js";
import type { ProgressLine } from "../progress.js";
import { checkInput, type ExpectedInput } from "./expected-input.js";
import { factsOfObject, metadataOfFile, secondsOf } from "./file-facts.js";
import { descriptorAt, saveFile } from "./save-file.js";

const READ_BYTES = 1 << 20;

export interface Keeping {
  /** The copy keeps the file's modification time and mode. */
  readonly keepFacts?: boolean;
}

export async function putFile(
  { client, signal }: Connection,
  path: string,
  { bucket, key }: Place,
  { size, sha256, keepFacts, ...options }: sdk.PutOptions & ExpectedInput & Keeping,
  line?: ProgressLine,
): Promise<sdk.ObjectInfo> {
  const isStandardInput =
    path === "-" || (path.startsWith("/") && (await descriptorAt(path)) === 0);
  // Opening a FIFO waits for its writer.
  const handle = isStandardInput ? undefined : await untilAborted(open(path, "r"), signal);
  try {
    const stats: BigIntStats = await (handle?.stat({ bigint: true }) ??
      fstatSync(0, { bigint: true }));
    if (stats.isDirectory()) throw new Error(`${path} is a folder: use --recursive`);
    const totalBytes = stats.isFile() ? Number(stats.size) : size;
    const onProgress = ({ bytes }: sdk.Progress): void => line?.transfer(path, bytes, totalBytes);
    const pieces = handle
      ? readPieces(handle, Math.min(READ_BYTES, totalBytes || READ_BYTES))
      : process.stdin;
    const body = checkInput(pieces, { size, sha256 });
    const facts = keepFacts && handle && stats.isFile() ? metadataOfFile(stats) : {};
    return await client.put(bucket, key, body, {
      ...options,
      contentType: options.contentType ?? guessContentType(key) ?? guessContentType(path),
      metadata: { ...facts, ...options.metadata },
      signal,
      onProgress,
    });
  } finally {
    // A read of a pipe may never return, and closing waits for it.
    handle?.close().catch(() => {});
  }
}

function guessContentType(name: string): string | undefined {
  const extension = posix.extname(name);
  return (extension && lookup(extension)) || undefined;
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
  { keepFacts, ...options }: sdk.GetOptions & Keeping,
  line?: ProgressLine,
): Promise<number> {
  const onProgress = ({ bytes, totalBytes }: sdk.Progress): void =>
    line?.transfer(key, bytes, totalBytes);
  const object = await client.get(bucket, key, { ...options, signal, onProgress });
  const facts = keepFacts ? factsOfObject(object) : undefined;
  // The body may fail while a FIFO is being opened. Reading it then reports that.
  object.body.on("error", () => {});
  return saveFile(path, object.body, facts).finally(() => object.body.destroy());
}

/** The bytes pass through this machine. The copy is encrypted if its source is. */
export async function copyObject(
  { client, signal }: Connection,
  source: Place,
  { bucket, key }: Place,
): Promise<number> {
  const object = await client.get(source.bucket, source.key, { signal });
  const { body, contentType, tags, encryption } = object;
  const metadata = { ...object.metadata, mtime: secondsOf(factsOfObject(object).modifiedNs) };
  const options = { contentType, metadata, tags, encrypt: encryption !== undefined, signal };
  return (await client.put(bucket, key, body, options).finally(() => body.destroy())).size;
}

/** The local path of an object that is `relative` to a folder. A key may try to lead out of it. */
export function pathInside(root: string, relative: string): string {
  const names = relative === "" ? [] : relative.split("/");
  if (names.some((name) => ["", ".", ".."].includes(name) || name.includes("\0"))) {
    throw new Error(
      "its key is not a path inside the folder; get it by name, into a file that you name",
    );
  }
  return resolve(root, ...names);
}

/** Where one object goes: to `target`, or under its own name if `target` is a folder. */
export async function fileFor(place: Place, target: string): Promise<string> {
  if (target === "-") return target;
  const isFolder = target.endsWith("/") || (await stat(target).catch(unlessAbsent))?.isDirectory();
  if (!isFolder) return target;
  if (place.key.endsWith("/")) throw new Error(`${nameOf(place)} names a folder: use --recursive`);
  const path = pathInside(target, posix.basename(place.key));
  await mkdir(target, { recursive: true });
  return path;
}
