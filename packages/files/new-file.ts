/** Writes a file that never replaces another, by the native library if there is one. */
import { close } from "node:fs";
import { access, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { hasCode } from "../errors/index.js";
import {
  DIRECT_BYTES,
  PAGE_BYTES,
  releaseTemporary,
  temporaryPathIn,
  writeWhole,
} from "./files.js";
import { type NativeFiles, nativeFiles, settling } from "./native.js";

const NOT_OPEN = -1;

export interface NewFile {
  /**
   * One call at a time, with at most seven parts, which are the caller's again once it settles. With
   * `last`, the file may get its name before this returns, so nothing may be left to check.
   */
  write(parts: readonly Buffer[], last?: boolean): Promise<void>;
}

export interface NewFileOptions {
  /** On the same file system. */
  readonly workDirectory: string;
  /** Long writes bypass the page cache. */
  readonly direct: boolean;
}

/**
 * The file gets its name only once it is complete and on disk. If the name is taken, that is an
 * EEXIST error. The caller must not write one path twice at once.
 */
export async function writeNew(
  path: string,
  fill: (file: NewFile) => Promise<unknown>,
  options: NewFileOptions,
): Promise<void> {
  const library = nativeFiles();
  if (!library) {
    await requireAbsent(path);
    await writeWhole(path, fill, options);
    return;
  }
  const file = new NativeFile(library, path, options);
  try {
    await fill(file);
    if (!file.published) await file.write([], true);
  } catch (error) {
    await file.discard();
    throw error;
  } finally {
    releaseTemporary(file.temporaryPath);
  }
}

async function requireAbsent(path: string): Promise<void> {
  try {
    await access(path);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return;
    throw error;
  }
  throw Object.assign(new Error("EEXIST: file already exists"), { code: "EEXIST" });
}

class NativeFile implements NewFile {
  published = false;
  readonly #library: NativeFiles;
  readonly #paths: [temporary: string, final: string, folder: string];
  readonly #options: NewFileOptions;
  #descriptor = NOT_OPEN;
  #failed = false;
  /** Direct writes start on a page, so each leaves what is over a whole number to the next. */
  #position = 0;
  #rest: Buffer = Buffer.alloc(0);

  constructor(library: NativeFiles, path: string, options: NewFileOptions) {
    this.#library = library;
    this.#paths = [temporaryPathIn(options.workDirectory), path, dirname(path)];
    this.#options = options;
  }

  get temporaryPath(): string {
    return this.#paths[0];
  }

  async write(given: readonly Buffer[], last = false): Promise<void> {
    if (this.published || this.#failed) throw new Error("the file takes no more writes");
    const parts = [this.#rest, ...given];
    const total = parts.reduce((sum, part) => sum + part.length, 0);
    const bytes = last ? total : total - (total % PAGE_BYTES);
    const rest = cutAfter(parts, bytes);
    const direct = this.#options.direct && bytes >= DIRECT_BYTES;
    const descriptor = this.#descriptor;
    // A write that fails has closed the file.
    [this.#descriptor, this.#failed] = [NOT_OPEN, true];
    this.#descriptor = await settling((done) =>
      this.#library.writeFile(
        descriptor,
        ...this.#paths,
        this.#position,
        direct,
        last,
        done,
        ...parts,
      ),
    );
    this.#position += bytes;
    [this.#rest, this.#failed, this.published] = [rest, false, last];
  }

  async discard(): Promise<void> {
    if (this.#descriptor !== NOT_OPEN) await promisify(close)(this.#descriptor);
    await rm(this.temporaryPath, { force: true });
  }
}

/** Shortens the parts to so many bytes in all, and returns a copy of the rest. */
function cutAfter(parts: Buffer[], bytes: number): Buffer {
  const rest: Buffer[] = [];
  let left = bytes;
  for (const [i, part] of parts.entries()) {
    if (part.length > left) {
      rest.push(part.subarray(left));
      parts[i] = part.subarray(0, left);
    }
    left -= parts[i].length;
  }
  return Buffer.concat(rest);
}
