/** A chunk log that may be on disk, and the ways to be rid of it without losing a chunk. */
import { rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { unlessAbsent } from "../../packages/errors/index.js";
import { syncDirectory } from "../../packages/files/index.js";
import { chunkName } from "../../packages/protocol/index.js";
import { type LoggedChunk, readLog } from "./log-file.js";

const RESTORED_AT_ONCE = 8;
/** Past this many in a row, the disk is at fault, and each further try may take long. */
const MAX_FAILURES = 32;

export class HeldLog {
  readonly path: string;
  /** The chunks that may be in it; and those whose files it has to make durable. */
  readonly names = new Set<string>();
  readonly owed = new Set<string>();
  /** It has not been read to its end, so `names` may lack some. */
  unread = true;
  readonly #restored = new Set<string>();

  constructor(path: string) {
    this.path = path;
  }

  /**
   * Has every chunk written afresh, even one whose file looks right: after a failed sync, the page
   * cache shows bytes that the disk does not have. If it fails, a later call does the rest.
   */
  async restore(write: (logged: LoggedChunk) => Promise<void>): Promise<void> {
    let [failure, failuresInRow]: [unknown, number] = [undefined, 0];
    const restore = async (logged: LoggedChunk, name: string): Promise<void> => {
      try {
        await write(logged);
        this.#restored.add(name);
        this.owed.delete(name);
        failuresInRow = 0;
      } catch (error) {
        failure ??= error;
        failuresInRow++;
      }
    };
    const running: Promise<void>[] = [];
    try {
      for await (const logged of readLog(this.path)) {
        const name = chunkName(logged.chunk);
        if (this.#restored.has(name)) continue;
        this.names.add(name);
        this.owed.add(name);
        if (failuresInRow < MAX_FAILURES) running.push(restore(logged, name));
        if (running.length === RESTORED_AT_ONCE) await running.shift();
      }
      this.unread = false;
    } finally {
      await Promise.all(running);
    }
    if (this.owed.size > 0) throw failure ?? new Error(`it has lost ${this.owed.size} chunks`);
  }

  async remove(): Promise<void> {
    await rm(this.path, { force: true });
    await syncDirectory(dirname(this.path));
  }

  /** Returns its new path, where no start-up looks for it. */
  async setAside(): Promise<string> {
    const aside = `${this.path}.failed-${Date.now()}`;
    await rename(this.path, aside).catch(unlessAbsent);
    await syncDirectory(dirname(this.path));
    return aside;
  }
}
