/**
 * Lets small chunks share their fsyncs. Each still gets its own file, unsynced, and is acknowledged
 * once a copy is on disk in a log. A round ends with one sync of the file system, and only then is
 * its log removed. A log that is found at start-up restores its chunks.
 */
import { type FileHandle, open, readdir } from "node:fs/promises";
import { join } from "node:path";
import { childController, pause } from "../../packages/cancellation/index.js";
import { asRegrowError, hasErrorCode } from "../../packages/errors/index.js";
import { canSyncFileSystem, syncFileSystem } from "../../packages/files/index.js";
import { chunkName, type wire } from "../../packages/protocol/index.js";
import { HeldLog } from "./held-log.js";
import { LogFile, type LoggedChunk } from "./log-file.js";

/** A logged chunk is written twice, which for a larger one costs more than it saves. */
const MAX_LOGGED_BYTES = 32 << 10;
/** One log takes chunks while the other's round is synced. With neither free, each syncs alone. */
const LOG_NAMES = ["chunks-a.log", "chunks-b.log"];
const ROUND = { ms: 5000, chunks: 2048, bytes: 16 << 20 };
/** Fewer small chunks than this are not worth a sync of the whole file system. */
const BUSY = { chunks: 32, withinMs: 1000 };
/** The waits between attempts to restore a log's chunks. After the last, it is set aside. */
const RETRIES_MS = [1000, 2000, 4000, 8000, 15_000, 30_000, 60_000];

export type LogMode = "auto" | "always" | "off";

/** The chunks' own files, which are all under `folder`. */
export interface ChunkFiles {
  readonly folder: string;
  /** Need not be durable. Fails, and leaves nothing, if it cannot or if the file exists. */
  create(logged: LoggedChunk): Promise<void>;
  remove(chunk: wire.ChunkRef): Promise<void>;
  /** Durably, over whatever is there. */
  restore(logged: LoggedChunk): Promise<void>;
  /** These may not be on disk, whatever their files show. */
  distrust(names: Iterable<string>): void;
}

/** A round that takes chunks. */
interface Round {
  readonly log: HeldLog;
  readonly opened: Promise<{ file: LogFile; folder: FileHandle }>;
  readonly writes: Promise<unknown>[];
  readonly timer: NodeJS.Timeout;
  bytes: number;
}

export class ChunkLog {
  readonly #directory: string;
  readonly #files: ChunkFiles;
  readonly #warn: (text: string) => void;
  readonly #closing = childController();
  readonly #held = new Set<HeldLog>();
  readonly #ending = new Set<Promise<void>>();
  readonly #arrivalsMs: number[] = [];
  #mode: LogMode;
  #round: Round | undefined;

  constructor(directory: string, files: ChunkFiles, mode: LogMode, warn: (text: string) => void) {
    this.#directory = directory;
    this.#files = files;
    this.#mode = mode;
    this.#warn = warn;
  }

  /** A log that cannot be restored, as on a full disk, is tried again while the node serves. */
  async start(): Promise<void> {
    if (!(await canSyncFileSystem(this.#files.folder).catch(() => false))) {
      if (this.#mode === "always")
        this.#warn(
          "the chunk log is off: it needs the native library, Linux 5.17, and ext4 or XFS",
        );
      this.#mode = "off";
    }
    for (const name of await readdir(this.#directory)) {
      if (!LOG_NAMES.includes(name)) continue;
      const log = new HeldLog(join(this.#directory, name), { unread: true });
      this.#held.add(log);
      await this.#restore(log, 0);
    }
  }

  /** Such a chunk must not be written again: a restart would undo that. */
  holds(chunk: wire.ChunkRef): boolean {
    const name = chunkName(chunk);
    return [...this.#held].some(({ names }) => names.has(name));
  }

  /** Such a chunk must not be deleted or moved. */
  mayRestore(chunk: wire.ChunkRef): boolean {
    return this.holds(chunk) || [...this.#held].some(({ unread }) => unread);
  }

  /** Whether a chunk of this size is worth offering to `write`. */
  mayTake(fileBytes: number): boolean {
    return this.#mode !== "off" && fileBytes <= MAX_LOGGED_BYTES;
  }

  /** Resolves once the chunk is durable. Undefined if the log does not take it now. */
  write(logged: LoggedChunk): Promise<void> | undefined {
    const wanted = this.#mode === "always" || (this.#mode === "auto" && this.#noteArrival());
    if (wanted) this.#round ??= this.#begin();
    const round = this.#round;
    if (!round) return undefined;
    round.log.names.add(chunkName(logged.chunk));
    round.bytes += logged.bytes.length;
    const written = this.#write(round, logged);
    round.writes.push(written.catch(() => {}));
    if (round.writes.length >= ROUND.chunks || round.bytes >= ROUND.bytes) this.#end(round);
    return written;
  }

  /** Leaves no log behind, unless the disk fails. */
  async close(): Promise<void> {
    this.#mode = "off";
    this.#closing.abort();
    if (this.#round) this.#end(this.#round);
    while (this.#ending.size > 0) await Promise.all(this.#ending);
  }

  /** Returns whether the node is busy with small chunks. */
  #noteArrival(): boolean {
    const nowMs = performance.now();
    if (this.#arrivalsMs.push(nowMs) < BUSY.chunks) return false;
    return nowMs - (this.#arrivalsMs.shift() as number) < BUSY.withinMs;
  }

  #begin(): Round | undefined {
    const path = LOG_NAMES.map((name) => join(this.#directory, name)).find(
      (each) => ![...this.#held].some((log) => log.path === each),
    );
    if (!path) return undefined;
    const round: Round = {
      log: new HeldLog(path),
      opened: this.#open(path),
      writes: [],
      timer: setTimeout(() => this.#end(round), ROUND.ms).unref(),
      bytes: 0,
    };
    round.opened.catch(() => this.#end(round));
    this.#held.add(round.log);
    return round;
  }

  /** The folder is opened before any of the round's files, so that its sync reports their failures. */
  async #open(path: string): Round["opened"] {
    const folder = await open(this.#files.folder, "r");
    try {
      return { folder, file: await LogFile.create(path) };
    } catch (error) {
      await folder.close();
      throw error;
    }
  }

  /** The file comes first, so that a write which it refuses can never be restored over it. */
  async #write(round: Round, logged: LoggedChunk): Promise<void> {
    const { file } = await round.opened;
    await this.#files.create(logged);
    try {
      await file.append(logged);
      round.log.owed.add(chunkName(logged.chunk));
    } catch (error) {
      this.#end(round);
      await this.#files.remove(logged.chunk);
      throw error;
    }
  }

  #end(round: Round): void {
    if (this.#round !== round) return;
    this.#round = undefined;
    clearTimeout(round.timer);
    this.#track(this.#sync(round));
  }

  async #sync({ log, writes, opened }: Round): Promise<void> {
    try {
      await Promise.all(writes);
      const { file, folder } = await opened;
      await syncFileSystem(folder).finally(() => Promise.all([file.close(), folder.close()]));
      log.owed.clear();
      await log.remove();
      this.#held.delete(log);
    } catch (error) {
      this.#warn(
        `the chunks in ${log.path} will be written again: ${asRegrowError(error).message}`,
      );
      await this.#restore(log, 0);
    }
  }

  /** Makes one attempt, and leaves any further ones to the background. Closing brings on the last. */
  async #restore(log: HeldLog, attempt: number): Promise<void> {
    const { signal } = this.#closing;
    try {
      await log.restore((logged) => this.#files.restore(logged));
      await log.remove();
      this.#held.delete(log);
    } catch (error) {
      if (hasErrorCode(error, "UNSUPPORTED_FORMAT")) throw error;
      this.#warn(`cannot restore the chunks in ${log.path}: ${asRegrowError(error).message}`);
      if (attempt >= RETRIES_MS.length && !signal.aborted) await this.#giveUp(log);
    }
    if (!this.#held.has(log) || signal.aborted) return;
    const again = (): Promise<void> => this.#restore(log, attempt + 1);
    const waitMs = RETRIES_MS[Math.min(attempt, RETRIES_MS.length - 1)];
    this.#track(pause(waitMs, signal).then(again, again));
  }

  /** Deletions must not wait for ever, so repair has to make up for what is lost. */
  async #giveUp(log: HeldLog): Promise<void> {
    this.#mode = "off";
    this.#files.distrust(log.owed);
    try {
      const aside = await log.setAside();
      this.#held.delete(log);
      this.#warn(`set ${aside} aside, and left ${log.owed.size} chunks to repair`);
    } catch (error) {
      this.#warn(`cannot set ${log.path} aside: ${asRegrowError(error).message}`);
    }
  }

  #track(work: Promise<void>): void {
    const over = work
      .catch((error) => this.#warn(asRegrowError(error).message))
      .finally(() => this.#ending.delete(over));
    this.#ending.add(over);
  }
}
