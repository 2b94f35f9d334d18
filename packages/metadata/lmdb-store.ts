import { type BigIntStats, statSync } from "node:fs";
import { mkdir, open as openFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { type Database, open, type RootDatabase } from "lmdb";
import { addToCounter } from "./counters.js";
import { MAX_CALL_BYTES, newerLayout, READ_TOO_LARGE } from "./limits.js";
import { Room } from "./lmdb-room.js";
import {
  appendedKey,
  type Batch,
  type Change,
  type Condition,
  type Entry,
  type Incidents,
  MetadataError,
  type MetadataStore,
  RANGE_BYTES,
} from "./store.js";

const LAYOUT = 1;
const LAYOUT_KEY = Buffer.from("layout");
const SEQUENCE_KEY = Buffer.from("sequence");
const LEAST_KEY = Buffer.of(0);
const BINARY = { encoding: "binary", keyEncoding: "binary" } as const;

export async function openLmdbStore(folder: string): Promise<MetadataStore> {
  let root: RootDatabase | undefined;
  try {
    // Private, because the metadata holds access keys.
    const firstCreated = await mkdir(folder, { recursive: true, mode: 0o700 });
    root = open({
      path: folder,
      // Otherwise a folder with a dot in its name is taken for a file.
      noSubdir: false,
      // Otherwise a commit resolves, and readers see it, before its fsync.
      overlappingSync: false,
      // Otherwise a failed commit also rejects a promise that nobody can catch.
      eventTurnBatching: false,
    });
    const store = new LmdbStore(root, folder);
    await syncFolders(folder, dirname(firstCreated ?? folder));
    return store;
  } catch (cause) {
    await root?.close();
    const reason = (cause as Error).message;
    throw new MetadataError(`cannot open the metadata in ${folder}: ${reason}`, { cause });
  }
}

/** A new file or folder survives a power cut only once the folder that lists it is synced. */
async function syncFolders(innermost: string, outermost: string): Promise<void> {
  for (let path = innermost; ; path = dirname(path)) {
    const handle = await openFile(path, "r");
    await handle.sync().finally(() => handle.close());
    if (path === outermost) return;
  }
}

class LmdbStore implements MetadataStore {
  readonly #root: RootDatabase;
  readonly #entries: Database<Buffer, Buffer>;
  readonly #state: Database<Buffer, Buffer>;
  readonly #file: string;
  readonly #opened: BigIntStats;
  readonly #room: Room;
  /** Reads that follow each other without a pause share one check of the file. */
  #checkedThisTick = false;

  constructor(root: RootDatabase, folder: string) {
    this.#root = root;
    this.#state = root.openDB({ name: "state", ...BINARY });
    root.transactionSync(() => {
      const layout = this.#state.getBinary(LAYOUT_KEY)?.toString();
      if (layout === undefined) this.#state.putSync(LAYOUT_KEY, decimal(LAYOUT));
      else if (layout !== String(LAYOUT)) throw new MetadataError(newerLayout(layout, LAYOUT));
    });
    this.#entries = root.openDB({ name: "entries", ...BINARY });
    this.#file = join(folder, "data.mdb");
    this.#opened = statSync(this.#file, { bigint: true });
    this.#room = new Room(this.#file);
  }

  async get(keys: readonly Buffer[]): Promise<(Buffer | undefined)[]> {
    return this.#read(() => {
      const count = replyCounter();
      return keys.map((key) => count(this.#entries.getBinary(key)));
    });
  }

  async range(start: Buffer, end: Buffer, limit: number): Promise<Entry[]> {
    return this.#read(() => {
      const entries: Entry[] = [];
      let bytes = 0;
      for (const { key, value } of this.#range(start, end, limit)) {
        entries.push({ key, value });
        bytes += value.length;
        if (bytes >= RANGE_BYTES) break;
      }
      return entries;
    });
  }

  async commit(batch: Batch): Promise<boolean> {
    this.#checkFile(false);
    if (!batch.essential && (await this.#room.isFull())) {
      throw new MetadataError(this.#room.fullText);
    }
    let applied: boolean;
    try {
      // Concurrent batches are children of one transaction: they share its fsync, and each can
      // abort alone. A batch without changes waits too, since it may have seen its siblings' writes.
      applied = await this.#root.childTransaction(() => this.#apply(batch));
    } catch (error) {
      throw error instanceof MetadataError ? error : await this.#commitFailure(error);
    }
    this.#checkFile(true);
    return applied;
  }

  async sequence(): Promise<number> {
    return this.#read(() => this.#sequence());
  }

  incidents(): Incidents {
    return { reconnects: 0, losses: 0 };
  }

  async serverFigures(): Promise<undefined> {}

  hazards(): Promise<string[]> {
    return this.#room.hazards();
  }

  close(): Promise<void> {
    return this.#root.close();
  }

  #read<T>(read: () => T): T {
    if (!this.#checkedThisTick) {
      this.#checkFile(false);
      this.#checkedThisTick = true;
      process.nextTick(() => (this.#checkedThisTick = false));
    }
    try {
      // lmdb keeps a snapshot until a timer fires, and would miss another process's commit.
      this.#root.resetReadTxn();
      return read();
    } catch (cause) {
      if (cause instanceof MetadataError) throw cause;
      throw new MetadataError(`cannot read ${this.#file}: ${(cause as Error).message}`, { cause });
    }
  }

  #apply({ conditions, changes }: Batch): boolean {
    if (!conditions.every((condition) => this.#holds(condition))) return false;
    if (changes.length === 0) return true;
    for (const change of changes) {
      const value = this.#valueAfter(change);
      if (value === undefined) this.#entries.removeSync(change.key);
      else this.#entries.putSync(change.key, value);
      if (change.kind === "append") {
        this.#entries.putSync(appendedKey(change.key, Number(value ?? 0)), change.value);
      }
    }
    this.#state.putSync(SEQUENCE_KEY, decimal(this.#sequence() + 1));
    return true;
  }

  #holds(condition: Condition): boolean {
    if (condition.kind === "empty") {
      return [...this.#range(condition.start, condition.end, 1)].length === 0;
    }
    const value = this.#entries.getBinary(condition.key);
    return value === undefined || condition.value === undefined
      ? value === condition.value
      : value.equals(condition.value);
  }

  #valueAfter(change: Change): Buffer | undefined {
    if (change.kind === "put") return change.value;
    if (change.kind === "delete") return undefined;
    const amount = change.kind === "add" ? change.amount : 1;
    return addToCounter(this.#entries.getBinary(change.key), amount);
  }

  #range(from: Buffer, end: Buffer, limit: number): Iterable<Entry> {
    const start = from.length === 0 ? LEAST_KEY : from;
    if (limit === 0 || start.compare(end) >= 0) return [];
    return this.#entries.getRange({ start, end, limit });
  }

  #sequence(): number {
    return Number(this.#state.getBinary(SEQUENCE_KEY)?.toString() ?? 0);
  }

  /** LMDB would go on acknowledging writes to a file that has been unlinked. */
  #checkFile(outcomeUnknown: boolean): void {
    let cause: unknown;
    try {
      const { dev, ino, size } = statSync(this.#file, { bigint: true });
      if (dev === this.#opened.dev && ino === this.#opened.ino && size >= this.#opened.size) return;
    } catch (error) {
      cause = error;
    }
    throw new MetadataError(
      `${this.#file} was removed, replaced or cut short while open; restart this process`,
      { cause, outcomeUnknown },
    );
  }

  async #commitFailure(error: unknown): Promise<MetadataError> {
    // lmdb gives the reason in a second promise, which would end the process if left unhandled.
    const { commitError } = error as { commitError?: Promise<never> };
    const nextTurn = new Promise((resolve) => setImmediate(resolve, error));
    const cause = await Promise.race([commitError?.catch((reason) => reason) ?? error, nextTurn]);
    const reason = await this.#room.explainFailure((cause as Error).message);
    return new MetadataError(`cannot write ${this.#file}: ${reason}`, {
      cause,
      outcomeUnknown: true,
    });
  }
}

function decimal(value: number): Buffer {
  return Buffer.from(String(value));
}

/** Passes values through until together they exceed what one read may return. */
function replyCounter(): (value: Buffer | undefined) => Buffer | undefined {
  let bytes = 0;
  return (value) => {
    bytes += value?.length ?? 0;
    if (bytes > MAX_CALL_BYTES) throw new MetadataError(READ_TOO_LARGE);
    return value;
  };
}
