/** The chunk files of one disk. A chunk whose write has succeeded is complete, verified and durable. */

import { access, mkdir, opendir, readdir, rename, rm, stat, unlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import fastq from "fastq";
import { LRUCache } from "lru-cache";
import { ChunkFile, type OpenOptions } from "../../packages/chunk/index.js";
import { codeOf, DamageError, hasCode, RegrowError } from "../../packages/errors/index.js";
import {
  isTemporaryInUse,
  makeDirectory,
  type NewFile,
  syncDirectory,
  writeNew,
  writeWhole,
} from "../../packages/files/index.js";
import { chunkName, parseChunkName, type wire } from "../../packages/protocol/index.js";
import { type ChunkFiles, ChunkLog } from "./chunk-log.js";
import { diskGone } from "./disk.js";
import { WriteFault } from "./write-fault.js";

const REMEMBERED_DELETIONS = 50_000;
/** A trial write is as long as the chunk that failed, up to this. */
const MAX_TRIAL_BYTES = 16 << 20;
const DELETIONS_AT_ONCE = 8;

export interface ChunkStoreOptions {
  /** Long reads and writes bypass the page cache. */
  readonly direct?: boolean;
  readonly onWarning?: (text: string) => void;
}

type Fill = (file: NewFile) => Promise<void>;

export class ChunkStore {
  /** Called on a sign that files have vanished. */
  onSuspicion: () => void = () => {};
  /** The folder of chunks has been missing. An audit that finds every chunk clears this. */
  lostFolder = false;
  readonly #chunks: string;
  readonly #aside: string;
  readonly #partial: string;
  readonly #isWiped: () => Promise<boolean>;
  readonly #direct: boolean;
  readonly #log: ChunkLog;
  readonly #shards = new Map<string, Promise<void>>();
  readonly #writing = new Set<string>();
  /** A write that arrives after its placement's deletion would never be cleaned up. */
  readonly #deleted = new LRUCache<string, true>({ max: REMEMBERED_DELETIONS });
  /** Chunks of the two logs, at most, that could not be made durable. An audit reports them. */
  readonly #distrusted = new Set<string>();
  readonly #fault = new WriteFault();
  /** Some chunk that should be there. */
  #canary: wire.ChunkRef | undefined;

  constructor(
    directory: string,
    isWiped: () => Promise<boolean>,
    { direct = true, onWarning = () => {} }: ChunkStoreOptions = {},
  ) {
    this.#direct = direct;
    this.#isWiped = isWiped;
    this.#chunks = join(directory, "chunks");
    this.#aside = join(directory, "aside");
    this.#partial = join(directory, "partial");
    this.#log = new ChunkLog(directory, this.#filesForLog(), onWarning);
  }

  /** Why it takes no writes, if it takes none. */
  get fault(): string {
    return this.#fault.text;
  }

  /** A disk that takes no writes still serves reads. `used` means that it should have its folders. */
  async start(used = false): Promise<void> {
    this.lostFolder = used && !(await isFolder(this.#chunks));
    await this.#makeFolders([this.#chunks, this.#partial]);
    await this.#emptyPartial(() => false);
    await this.#log.start();
  }

  /** A write that fails may be unable to remove its file, as on a disk that has turned read-only. */
  removeAbandonedWrites(): Promise<void> {
    return this.#emptyPartial(isTemporaryInUse);
  }

  close(): Promise<void> {
    return this.#log.close();
  }

  /** `fileBytes` is how much `fill` will write. */
  async write(chunk: wire.ChunkRef, fileBytes: number, fill: Fill): Promise<void> {
    const [name, path] = [chunkName(chunk), this.#path(chunk)];
    const conflict = (why: string): RegrowError =>
      new RegrowError("CONFLICT", `chunk ${name} ${why}`);
    if (this.#deleted.has(name)) throw conflict("has been deleted");
    if (this.#writing.has(name)) throw conflict("is being written");
    if (this.#log.holds(chunk)) throw conflict("already exists");
    this.#writing.add(name);
    try {
      await this.#makeShard(dirname(path));
      await writeNew(path, fill, { workDirectory: this.#partial, direct: this.#direct });
      if (this.#deleted.has(name)) {
        await rm(path, { force: true });
        throw conflict("has been deleted");
      }
      this.#canary = chunk;
    } catch (error) {
      if (hasCode(error, "EEXIST")) throw conflict("already exists");
      if (error instanceof Error && "syscall" in error)
        await this.#noteWriteFailure(error, path, fileBytes);
      throw error;
    } finally {
      this.#writing.delete(name);
    }
  }

  /** Opens the chunk for `use`. A chunk that is missing, unreadable or another is a DamageError. */
  async read<T>(chunk: wire.ChunkRef, use: (file: ChunkFile) => Promise<T>): Promise<T> {
    const file = await this.open(chunk);
    try {
      return await use(file);
    } catch (error) {
      throw asDamage(error);
    } finally {
      await file.close();
    }
  }

  async open(chunk: wire.ChunkRef, how: Omit<OpenOptions, "direct"> = {}): Promise<ChunkFile> {
    const options = { ...how, direct: this.#direct };
    const file = await ChunkFile.open(this.#path(chunk), options)
      .catch(async (error) => {
        if (!hasCode(error, "ENOENT") || !(await this.#bringBack(chunk))) throw error;
        return ChunkFile.open(this.#path(chunk), options);
      })
      .catch((error) => Promise.reject(asDamage(error)));
    const { segmentId, index } = file.format.header;
    if (segmentId.toString("hex") !== chunk.segmentId || index !== chunk.index) {
      await file.close();
      throw new DamageError("its file holds another chunk");
    }
    return file;
  }

  /** An empty file, which is what a power cut makes of an unsynced one, does not count. */
  async has(chunk: wire.ChunkRef): Promise<boolean> {
    if (this.#distrusted.has(chunkName(chunk))) return false;
    const there = await stat(this.#path(chunk)).then(
      ({ size }) => size > 0,
      (error) => (asDamage(error) instanceof DamageError ? false : Promise.reject(error)),
    );
    const found = there || (await this.#bringBack(chunk).catch(() => false));
    if (found) this.#canary ??= chunk;
    return found;
  }

  /**
   * Returns those that are durably gone. One that cannot be removed does not hold up the rest, and
   * one that is in the log is left for a later call.
   */
  async delete(
    chunks: readonly wire.ChunkRef[],
    onFailure: (error: unknown) => void,
  ): Promise<wire.ChunkRef[]> {
    for (const chunk of chunks) this.#deleted.set(chunkName(chunk), true);
    const gone: wire.ChunkRef[] = [];
    const hasAside = await exists(this.#aside).catch(() => true);
    const remove = async (chunk: wire.ChunkRef): Promise<void> => {
      if (this.#log.mayRestore(chunk)) return;
      const found = await ifThere(unlink(this.#path(chunk)));
      if (hasAside || !found) await ifThere(unlink(join(this.#aside, chunkName(chunk))));
      gone.push(chunk);
    };
    await severalAtOnce(chunks, (chunk) => remove(chunk).catch(onFailure));
    const shards = new Set(gone.map((chunk) => dirname(this.#path(chunk))));
    await severalAtOnce([...shards], (shard) => ifThere(syncDirectory(shard)));
    return gone;
  }

  /** Whether it is among the latest that this process was told to delete. */
  hasDeleted(chunk: wire.ChunkRef): boolean {
    return this.#deleted.has(chunkName(chunk));
  }

  /** Absence from the metadata proves nothing, so the file is kept, and comes back if asked for. */
  async setAside(chunk: wire.ChunkRef): Promise<boolean> {
    if (this.#writing.has(chunkName(chunk)) || this.#log.mayRestore(chunk)) return false;
    await mkdir(this.#aside, { recursive: true });
    return moveIfThere(this.#path(chunk), join(this.#aside, chunkName(chunk)));
  }

  async *list(): AsyncGenerator<wire.ChunkRef> {
    const passOver = (error: unknown): never[] => {
      if (asDamage(error) instanceof DamageError) return [];
      throw error;
    };
    for (const shard of await readdir(this.#chunks).catch(passOver)) {
      try {
        for await (const { name } of await opendir(join(this.#chunks, shard))) {
          const chunk = parseChunkName(name);
          if (chunk) yield chunk;
        }
      } catch (error) {
        passOver(error);
      }
    }
  }

  /** For each heartbeat: notices chunks that have been wiped, and a disk that takes writes again. */
  async check(): Promise<void> {
    this.#fault.retry();
    const canary = this.#canary;
    if (canary && (await exists(this.#path(canary)).catch(() => false))) return;
    this.#canary = undefined;
    const vanished = canary && !this.hasDeleted(canary);
    if (vanished || (!this.fault && !(await isFolder(this.#chunks)))) await this.#remakeFolders();
  }

  async #emptyPartial(spares: (name: string) => boolean): Promise<void> {
    for (const name of await readdir(this.#partial).catch(() => [])) {
      if (spares(name)) continue;
      await rm(join(this.#partial, name), { force: true, recursive: true }).catch(() => {});
    }
  }

  #filesForLog(): ChunkFiles {
    return {
      distrust: (names) => {
        for (const name of names) this.#distrusted.add(name);
        this.onSuspicion();
      },
      restore: async ({ chunk, bytes }) => {
        if (this.#deleted.has(chunkName(chunk))) return;
        const path = this.#path(chunk);
        try {
          await this.#makeShard(dirname(path));
          await writeWhole(path, filling(bytes), { workDirectory: this.#partial });
        } catch (error) {
          await this.#noteWriteFailure(error, path, bytes.length);
          throw error;
        }
      },
    };
  }

  #path(chunk: wire.ChunkRef): string {
    return `${this.#chunks}/${chunk.segmentId.slice(0, 2)}/${chunkName(chunk)}`;
  }

  #makeShard(shard: string): Promise<void> {
    let made = this.#shards.get(shard);
    if (!made) {
      made = this.#createShard(shard);
      made.catch(() => this.#shards.delete(shard));
      this.#shards.set(shard, made);
    }
    return made;
  }

  async #createShard(shard: string): Promise<void> {
    // A node that was once turned away has left an empty chunks/ beneath the mount point.
    if (await this.#isWiped()) throw diskGone();
    await mkdir(shard).catch((error) =>
      hasCode(error, "EEXIST") ? undefined : Promise.reject(error),
    );
    // Synced even if it exists: an earlier process may have died before it could do that.
    await syncDirectory(this.#chunks);
  }

  async #bringBack(chunk: wire.ChunkRef): Promise<boolean> {
    const aside = join(this.#aside, chunkName(chunk));
    if (!(await exists(aside))) return false;
    await this.#makeShard(dirname(this.#path(chunk)));
    await moveIfThere(aside, this.#path(chunk));
    return true;
  }

  async #noteWriteFailure(error: unknown, path: string, fileBytes: number): Promise<void> {
    this.#shards.clear();
    if (hasCode(error, "ENOENT")) return this.#remakeFolders();
    this.#fault.note(error, () => this.#tryWriting(dirname(path), fileBytes));
  }

  async #tryWriting(shard: string, fileBytes: number): Promise<void> {
    if (await this.#isWiped()) return;
    await Promise.all([makeDirectory(shard), makeDirectory(this.#partial)]);
    const path = join(shard, "trial");
    const bytes = Buffer.alloc(Math.min(fileBytes, MAX_TRIAL_BYTES), 1);
    await writeWhole(path, filling(bytes), { workDirectory: this.#partial });
    await rm(path);
  }

  async #remakeFolders(): Promise<void> {
    this.#shards.clear();
    const lost = !(await isFolder(this.#chunks));
    this.lostFolder ||= lost;
    this.onSuspicion();
    // If the identity has gone too, this node is about to end, and must take no more chunks.
    if (await this.#isWiped()) return;
    // A folder that is still being removed is left for the next check, which then reports it.
    await this.#makeFolders(lost ? [this.#chunks, this.#partial] : [this.#partial]);
  }

  async #makeFolders(folders: readonly string[]): Promise<void> {
    await Promise.all(folders.map((folder) => makeDirectory(folder))).catch((error) =>
      this.#fault.note(error, () => this.#tryWriting(this.#chunks, 1)),
    );
  }
}

/** Failures that say nothing about the chunk: the process or the machine is short of something. */
const SHORTAGES = ["EMFILE", "ENFILE", "ENOMEM", "ENOBUFS", "EAGAIN", "EINTR", "ENOSPC", "EROFS"];

/** Any other failure of a system call counts, whether or not Node has a name for it. */
export function asDamage(error: unknown): unknown {
  if (hasCode(error, "ENOENT", "ENOTDIR")) return new DamageError("its file is missing");
  return error instanceof Error && "syscall" in error && !hasCode(error, ...SHORTAGES)
    ? new DamageError(`its file cannot be read (${codeOf(error)})`)
    : error;
}

function filling(bytes: Buffer): Fill {
  return (file) => file.write([bytes], true);
}

function severalAtOnce<T>(
  items: readonly T[],
  work: (item: T) => Promise<unknown>,
): Promise<unknown> {
  const queue = fastq.promise(work, DELETIONS_AT_ONCE);
  return Promise.all(items.map((item) => queue.push(item)));
}

function exists(path: string): Promise<boolean> {
  return ifThere(access(path));
}

/** False if the operation's file is missing. */
function ifThere(operation: Promise<void>): Promise<boolean> {
  return operation.then(
    () => true,
    (error) => (hasCode(error, "ENOENT", "ENOTDIR") ? false : Promise.reject(error)),
  );
}

function isFolder(path: string): Promise<boolean> {
  return stat(path).then(
    (found) => found.isDirectory(),
    () => false,
  );
}

function moveIfThere(from: string, to: string): Promise<boolean> {
  return rename(from, to).then(
    () => true,
    (error) => (hasCode(error, "ENOENT") ? false : Promise.reject(error)),
  );
}
