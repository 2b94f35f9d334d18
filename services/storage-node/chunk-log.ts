/**
 * The first release could acknowledge a small chunk once a copy was in a log, before the chunk's own
 * file was synced. No log is written any more, but one that is found at start-up restores its chunks.
 */
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { childController, pause } from "../../packages/cancellation/index.js";
import { asRegrowError, hasErrorCode } from "../../packages/errors/index.js";
import { chunkName, type wire } from "../../packages/protocol/index.js";
import { HeldLog } from "./held-log.js";
import type { LoggedChunk } from "./log-file.js";

const LOG_NAMES = ["chunks-a.log", "chunks-b.log"];
/** The waits between attempts to restore a log's chunks. After the last, it is set aside. */
const RETRIES_MS = [1000, 2000, 4000, 8000, 15_000, 30_000, 60_000];

/** The chunks' own files. */
export interface ChunkFiles {
  /** Durably, over whatever is there. */
  restore(logged: LoggedChunk): Promise<void>;
  /** These may not be on disk, whatever their files show. */
  distrust(names: Iterable<string>): void;
}

export class ChunkLog {
  readonly #directory: string;
  readonly #files: ChunkFiles;
  readonly #warn: (text: string) => void;
  readonly #closing = childController();
  readonly #held = new Set<HeldLog>();
  readonly #ending = new Set<Promise<void>>();

  constructor(directory: string, files: ChunkFiles, warn: (text: string) => void) {
    this.#directory = directory;
    this.#files = files;
    this.#warn = warn;
  }

  /** A log that cannot be restored, as on a full disk, is tried again while the node serves. */
  async start(): Promise<void> {
    for (const name of await readdir(this.#directory)) {
      if (!LOG_NAMES.includes(name)) continue;
      const log = new HeldLog(join(this.#directory, name));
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

  /** Leaves no log behind, unless the disk fails. */
  async close(): Promise<void> {
    this.#closing.abort();
    while (this.#ending.size > 0) await Promise.all(this.#ending);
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
