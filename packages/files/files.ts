/** File operations that are whole or nothing, and durable when they return. */
import { randomUUID } from "node:crypto";
import { type FileHandle, mkdir, open, rename, rm } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { intact } from "../errors/index.js";

/** A longer read than any of a usual stripe may come from a forged length. */
export const UNCHECKED_READ_BYTES = 5 << 20;
/** What direct I/O is aligned to, as in native/disk.h. */
export const PAGE_BYTES = 4096;
/** From this length on, filling the page cache costs more than a transfer of its own. */
export const DIRECT_BYTES = 64 << 10;

export async function readExactly(
  handle: FileHandle,
  position: number,
  length: number,
): Promise<Buffer> {
  if (length > UNCHECKED_READ_BYTES) {
    intact(position + length <= (await handle.stat()).size, "it is cut short");
  }
  const buffer = Buffer.allocUnsafe(length);
  for (let done = 0; done < length; ) {
    const { bytesRead } = await handle.read(buffer, done, length - done, position + done);
    intact(bytesRead > 0, "it is cut short");
    done += bytesRead;
  }
  return buffer;
}

/** A disk that fills up takes part of a write without an error. */
export async function writeAll(handle: FileHandle, parts: readonly Buffer[]): Promise<void> {
  let rest = parts.filter((part) => part.length > 0);
  while (rest.length > 0) {
    let { bytesWritten } = await handle.writev(rest);
    rest = rest.flatMap((part) => {
      const taken = Math.min(part.length, bytesWritten);
      bytesWritten -= taken;
      return taken < part.length ? [part.subarray(taken)] : [];
    });
  }
}

export async function syncDirectory(path: string): Promise<void> {
  const handle = await open(path, "r");
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}

export async function makeDirectory(path: string, mode = 0o777): Promise<void> {
  const first = await mkdir(resolve(path), { recursive: true, mode });
  if (first === undefined) return;
  for (let made = resolve(path); made.length >= first.length; made = dirname(made)) {
    await syncDirectory(dirname(made));
  }
}

const temporariesInUse = new Set<string>();

/** The path counts as in use until it is passed to `releaseTemporary`. */
export function temporaryPathIn(directory: string): string {
  const name = `.regrow-${randomUUID()}.partial`;
  temporariesInUse.add(name);
  return join(directory, name);
}

export function releaseTemporary(path: string): void {
  temporariesInUse.delete(basename(path));
}

/** Whether this process is still writing the temporary file of this name. */
export function isTemporaryInUse(name: string): boolean {
  return temporariesInUse.has(name);
}

/** A file that gets its name only once it is complete and on disk. */
export class PendingFile {
  readonly #handle: FileHandle;
  readonly #path: string;
  readonly temporaryPath: string;

  private constructor(handle: FileHandle, path: string, temporaryPath: string) {
    this.#handle = handle;
    this.#path = path;
    this.temporaryPath = temporaryPath;
  }

  /** `workDirectory` must be on the same file system as `path`. */
  static async create(
    path: string,
    { workDirectory = dirname(path), mode = 0o666 } = {},
  ): Promise<PendingFile> {
    const temporaryPath = temporaryPathIn(workDirectory);
    try {
      return new PendingFile(await open(temporaryPath, "wx", mode), path, temporaryPath);
    } catch (error) {
      releaseTemporary(temporaryPath);
      throw error;
    }
  }

  write(parts: readonly Buffer[]): Promise<void> {
    return writeAll(this.#handle, parts);
  }

  async publish(): Promise<void> {
    await this.#handle.sync();
    await this.#handle.close();
    await rename(this.temporaryPath, this.#path);
    releaseTemporary(this.temporaryPath);
    await syncDirectory(dirname(this.#path));
  }

  async discard(): Promise<void> {
    releaseTemporary(this.temporaryPath);
    await this.#handle.close();
    await rm(this.temporaryPath, { force: true });
  }
}

/** If `fill` throws, whatever was at `path` stays as it was. */
export async function writeWhole<T>(
  path: string,
  fill: (file: PendingFile) => Promise<T>,
  options?: Parameters<typeof PendingFile.create>[1],
): Promise<T> {
  const file = await PendingFile.create(path, options);
  try {
    const result = await fill(file);
    await file.publish();
    return result;
  } catch (error) {
    await file.discard();
    throw error;
  }
}
