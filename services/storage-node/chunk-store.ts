/** The chunk files of one disk. A chunk whose write has succeeded is complete, verified and durable. */

import { access, mkdir, opendir, readdir, rename, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import fastq from "fastq";
import { LRUCache } from "lru-cache";
import { ChunkFile } from "../../packages/chunk/index.js";
import { DamageError, hasCode, RegrowError } from "../../packages/errors/index.js";
import {
  makeDirectory,
  type NewFile,
  syncDirectory,
  writeNew,
  writeWhole,
} from "../../packages/files/index.js";
import { chunkName, parseChunkName, type wire } from "../../packages/protocol/index.js";
import { type ChunkFiles, ChunkLog, type LogMode } from "./chunk-log.js";

const REMEMBERED_DELETIONS = 50_000;
/** After a write fails, the node asks for none for this long. */
const WRITE_REST_MS = 5000;
const DELETIONS_AT_ONCE = 8;

export interface ChunkStoreOptions {
  /** Long reads and writes bypass the page cache. */
  readonly direct?: boolean;
  readonly logMode?: LogMode;
  readonly onWarning?: (text: string) => void;
}

type Fill = (file: NewFile) => Promise<void>;

export class ChunkStore {
  /** Called on a sign that files have vanished. */
  onSuspicion: () => void = () => {};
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
  #failedAtMs = -Infinity;
  /** Some chunk that should be there. */
  #canary: wire.ChunkRef | undefined;

  constructor(
    directory: string,
    isWiped: () => Promise<boolean>,
    { direct = true, logMode = "off", onWarning = () => {} }: ChunkStoreOptions = {},
  ) {
    this.#direct = direct;
    this.#isWiped = isWiped;
    this.#chunks = join(directory, "chunks");
    this.#aside = join(directory, "aside");
    this.#partial = join(directory, "partial");
    this.#log = new ChunkLog(directory, this.#filesForLog(), logMode, onWarning);
  }

  get failing(): boolean {
    return performance.now() - this.#failedAtMs < WRITE_REST_MS;
  }

  async start(): Promise<void> {
    await Promise.all([makeDirectory(this.#chunks), makeDirectory(this.#partial)]);
    for (const name of await readdir(this.#partial))
      await rm(join(this.#partial, name), { force: true });
    await this.#log.start();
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
      if (!this.#log.mayTake(fileBytes)) await this.#create(chunk, fill);
      else {
        const bytes = await gather(fill);
        // The log would bring back a chunk whose deletion has been confirmed.
        if (this.#deleted.has(name)) throw conflict("has been deleted");
        await (this.#log.write({ chunk, bytes }) ?? this.#create(chunk, filling(bytes)));
      }
      if (this.#deleted.has(name)) {
        await rm(path, { force: true });
        throw conflict("has been deleted");
      }
      this.#canary = chunk;
    } catch (error) {
      if (hasCode(error, "EEXIST")) throw conflict("already exists");
      if (error instanceof Error && "syscall" in error) await this.#noteWriteFailure(error);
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

  async open(chunk: wire.ChunkRef): Promise<ChunkFile> {
    const options = { direct: this.#direct };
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
    const found = there || (await this.#bringBack(chunk));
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
    const gone: wire.ChunkRef[] = [];
    const queue = fastq.promise(async (chunk: wire.ChunkRef) => {
      this.#deleted.set(chunkName(chunk), true);
      if (this.#log.mayRestore(chunk)) return;
      await rm(this.#path(chunk), { force: true });
      await rm(join(this.#aside, chunkName(chunk)), { force: true });
      gone.push(chunk);
    }, DELETIONS_AT_ONCE);
    await Promise.all(chunks.map((chunk) => queue.push(chunk).catch(onFailure)));
    for (const shard of new Set(gone.map((chunk) => dirname(this.#path(chunk))))) {
      if (await exists(shard)) await syncDirectory(shard);
    }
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
    for (const shard of await readdir(this.#chunks, { withFileTypes: true })) {
      if (!shard.isDirectory()) continue;
      for await (const { name } of await opendir(join(this.#chunks, shard.name))) {
        const chunk = parseChunkName(name);
        if (chunk) yield chunk;
      }
    }
  }

  /** One look-up that notices when the chunks have been wiped under a running node. */
  async checkCanary(): Promise<void> {
    const canary = this.#canary;
    if (!canary || (await exists(this.#path(canary)).catch(() => false))) return;
    this.#canary = undefined;
    if (this.hasDeleted(canary)) return;
    await this.#remakeFolders();
  }

  #create(chunk: wire.ChunkRef, fill: Fill, unsynced = false): Promise<void> {
    const options = { workDirectory: this.#partial, direct: this.#direct, unsynced };
    return writeNew(this.#path(chunk), fill, options);
  }

  #filesForLog(): ChunkFiles {
    return {
      folder: this.#chunks,
      create: ({ chunk, bytes }) => this.#create(chunk, filling(bytes), true),
      remove: (chunk) => rm(this.#path(chunk), { force: true }),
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
          await this.#noteWriteFailure(error as Error);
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
      // Synced even if it exists: an earlier process may have died before it could do that.
      made = mkdir(shard)
        .catch((error) => (hasCode(error, "EEXIST") ? undefined : Promise.reject(error)))
        .then(() => syncDirectory(this.#chunks));
      this.#shards.set(shard, made);
    }
    return made;
  }

  async #bringBack(chunk: wire.ChunkRef): Promise<boolean> {
    const aside = join(this.#aside, chunkName(chunk));
    if (!(await exists(aside))) return false;
    await this.#makeShard(dirname(this.#path(chunk)));
    await moveIfThere(aside, this.#path(chunk));
    return true;
  }

  async #noteWriteFailure(error: Error): Promise<void> {
    this.#shards.clear();
    if (hasCode(error, "ENOENT")) await this.#remakeFolders();
    else this.#failedAtMs = performance.now();
  }

  async #remakeFolders(): Promise<void> {
    this.#shards.clear();
    this.onSuspicion();
    // If the identity has gone too, this node is about to end, and must take no more chunks.
    if (await this.#isWiped()) return;
    await Promise.allSettled([makeDirectory(this.#chunks), makeDirectory(this.#partial)]);
  }
}

/** Running out of descriptors or memory says nothing about the chunk. */
export function asDamage(error: unknown): unknown {
  if (hasCode(error, "ENOENT", "ENOTDIR")) return new DamageError("its file is missing");
  return hasCode(error, "EIO", "EISDIR", "EBADMSG", "EUCLEAN", "EACCES")
    ? new DamageError(`its file cannot be read (${(error as NodeJS.ErrnoException).code})`)
    : error;
}

async function gather(fill: Fill): Promise<Buffer> {
  const copies: Buffer[] = [];
  await fill({ write: async (parts) => void copies.push(Buffer.concat(parts)) });
  return copies.length === 1 ? copies[0] : Buffer.concat(copies);
}

function filling(bytes: Buffer): Fill {
  return (file) => file.write([bytes], true);
}

function exists(path: string): Promise<boolean> {
  return access(path).then(
    () => true,
    (error) => (hasCode(error, "ENOENT", "ENOTDIR") ? false : Promise.reject(error)),
  );
}

function moveIfThere(from: string, to: string): Promise<boolean> {
  return rename(from, to).then(
    () => true,
    (error) => (hasCode(error, "ENOENT") ? false : Promise.reject(error)),
  );
}
