/** Makes one folder or prefix like another, by walking the two side by side in the order of keys. */
import { mkdir } from "node:fs/promises";
import { DEV_DIRECTORY } from "../../client/index.js";
import { hasCode } from "../../errors/index.js";
import type { Connection } from "../connection.js";
import { note } from "../output.js";
import type { Side } from "../place.js";
import { Batch } from "./batch.js";
import { isUpToDate } from "./file-facts.js";
import { copyEntry, entriesOf, factsOf, localPath, nameIn, removeEntry } from "./trees.js";
import { comparePaths, type Entry, STORE_FOLDER } from "./walk.js";

/** Deletions wait in memory until the whole source has been read. */
const MAX_DELETIONS = 1_000_000;
/** For the links of both sides, and for copies that wait for a deletion to make way. */
const MAX_REMEMBERED = 1_000_000;

export interface SyncOptions {
  /** Copy even what the target already has. */
  readonly always?: boolean;
  readonly delete?: boolean;
  readonly dryRun?: boolean;
  /** Hears of each thing that a dry run would do. */
  onPlan(text: string): Promise<void>;
}

export interface SyncCounts {
  copied: number;
  /** All of the source that was not copied: `unchanged`, and `leftOut`. */
  skipped: number;
  deleted: number;
  unchanged: number;
  leftOut: number;
  failed: number;
  bytes: number;
}

/** "a" and "a/b", for both "a/b/c" and the folder "a/b/". */
function parentsOf(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}

export class Sync {
  readonly #connection: Connection;
  readonly #source: Side;
  readonly #target: Side;
  readonly #options: SyncOptions;
  readonly #counts = { unchanged: 0, leftOut: 0, deleted: 0 };
  readonly #extra: string[] = [];
  readonly #blocked: Entry[] = [];
  /** Paths at which either side has a link or a device. Nothing is written or deleted at or under one. */
  readonly #untouchable = new Set<string>();
  #tooManyExtra = false;

  constructor(connection: Connection, source: Side, target: Side, options: SyncOptions) {
    this.#connection = connection;
    this.#source = source;
    this.#target = target;
    this.#options = options;
  }

  /** `trouble` says what has failed, if anything has. */
  async run(): Promise<{ counts: SyncCounts; trouble: string }> {
    let spared = false;
    const { totals, failures } = await Batch.run(this.#connection.signal, async (batch) => {
      await this.#compare(batch);
      await batch.settle();
      const [inTheWay, others] = this.#splitExtra();
      if (batch.failures === 0) await this.#delete(batch, inTheWay);
      for (const entry of this.#blocked) await this.#start(batch, entry, () => this.#copy(entry));
      await batch.settle();
      spared = batch.failures > 0 && others.length > 0;
      if (!spared) await this.#delete(batch, others);
    });
    const { unchanged, leftOut, deleted } = this.#counts;
    const counts = {
      ...{ copied: totals.objects, skipped: unchanged + leftOut, deleted },
      ...{ unchanged, leftOut, failed: failures, bytes: totals.bytes },
    };
    const failed = `${failures} failed${spared ? `, so nothing${deleted > 0 ? " more" : ""} was deleted` : ""}`;
    const more = `one run deletes at most ${MAX_DELETIONS}, and more are left: run it again`;
    return { counts, trouble: failures > 0 ? failed : this.#tooManyExtra ? more : "" };
  }

  async #compare(batch: Batch): Promise<void> {
    const [source, target] = [this.#source, this.#target];
    const sources = entriesOf(this.#connection, source, "source");
    let ours = (await sources.next()).value;
    // A local target is always walked, to find its links.
    const ignored = this.#options.always && typeof target !== "string";
    const targets = ignored ? undefined : entriesOf(this.#connection, target, "target");
    let theirs = (await targets?.next())?.value;
    if (typeof target === "string" && !this.#options.dryRun)
      await mkdir(target, { recursive: true });
    while (ours || (theirs && this.#options.delete)) {
      const order = ours && theirs ? comparePaths(ours.path, theirs.path) : ours ? -1 : 1;
      if (theirs && order >= 0) this.#meetInTarget(batch, theirs, ours || undefined, order === 0);
      if (ours && order <= 0)
        await this.#meetInSource(batch, ours, (order === 0 && theirs) || undefined);
      if (order >= 0) theirs = (await targets?.next())?.value;
      if (order <= 0) ours = (await sources.next()).value;
    }
  }

  /** `next` is the source's first entry that does not come before this one. */
  #meetInTarget(batch: Batch, entry: Entry, next: Entry | undefined, isMatched: boolean): void {
    const { path, kind, why } = entry;
    if (kind === "left out") this.#leaveAlone(path);
    if (!this.#options.delete || isMatched) return;
    const name = nameIn(this.#target, path);
    const isWanted = kind !== "file" && path.endsWith("/") && next?.path.startsWith(path);
    if (kind === "left out") note(`not deleting ${name}: ${why}`);
    else if (kind === "unreadable") batch.fail(name.replace(/\/$/, ""), new Error(why));
    else if (isWanted || this.#isUntouchable(path)) return;
    else if (this.#extra.length < MAX_DELETIONS) this.#extra.push(path);
    else this.#tooManyExtra = true;
  }

  async #meetInSource(batch: Batch, entry: Entry, twin: Entry | undefined): Promise<void> {
    const { path, kind, why } = entry;
    const name = nameIn(this.#source, path);
    if (kind === "parent") return;
    if (kind === "unreadable") return batch.fail(name.replace(/\/$/, ""), new Error(why));
    // Later commands in that folder would take their cluster and token from it.
    const makesStore = typeof this.#target === "string" && path.split("/").includes(DEV_DIRECTORY);
    if (kind === "left out" || makesStore) {
      this.#counts.leftOut++;
      this.#leaveAlone(path);
      return note(`left out ${name}: ${why ?? STORE_FOLDER}`);
    }
    if (this.#isUntouchable(path)) {
      const text = `${nameIn(this.#target, path)} is, or lies under, a link or something else that is left alone`;
      return batch.fail(name, new Error(text));
    }
    await this.#start(batch, entry, async () => {
      if (!(twin && (await this.#isSame(entry, twin)))) return this.#copyOrPostpone(entry);
      this.#counts.unchanged++;
      return undefined;
    });
  }

  #start(
    batch: Batch,
    { path, size }: Entry,
    work: () => Promise<number | undefined>,
  ): Promise<void> {
    return batch.start(nameIn(this.#source, path), size, work);
  }

  async #isSame(entry: Entry, twin: Entry): Promise<boolean> {
    if (this.#options.always || entry.size !== twin.size) return false;
    if (entry.kind === "folder") return true;
    const [ours, theirs] = await Promise.all([
      factsOf(this.#connection, this.#source, entry),
      factsOf(this.#connection, this.#target, twin),
    ]);
    return ours !== undefined && theirs !== undefined && isUpToDate(ours, theirs);
  }

  /** A local file may be in the way of a folder, or a folder in that of a file, until it is deleted. */
  async #copyOrPostpone(entry: Entry): Promise<number | undefined> {
    try {
      return await this.#copy(entry);
    } catch (error) {
      const isInTheWay =
        typeof this.#target === "string" && hasCode(error, "EEXIST", "ENOTDIR", "EISDIR");
      if (!isInTheWay || !this.#options.delete || this.#blocked.length >= MAX_REMEMBERED)
        throw error;
      this.#blocked.push(entry);
      return undefined;
    }
  }

  async #copy(entry: Entry): Promise<number> {
    const [source, target] = [this.#source, this.#target];
    if (!this.#options.dryRun) return copyEntry(this.#connection, source, target, entry);
    if (typeof target === "string") localPath(target, entry);
    await this.#options.onPlan(
      `would copy ${nameIn(source, entry.path)} to ${nameIn(target, entry.path)}`,
    );
    return entry.size;
  }

  /** Into those that keep a postponed copy from its place, and the others. */
  #splitExtra(): [string[], string[]] {
    if (this.#blocked.length === 0) return [[], this.#extra];
    // A folder that has to stay keeps a file from its place anyway, so nothing in it goes for that file.
    const extra = new Set(this.#extra);
    const staying = new Set([...this.#untouchable].flatMap(parentsOf));
    const files = new Set(
      this.#blocked
        .map(({ path }) => path)
        .filter((path) => extra.has(`${path}/`) && !staying.has(path)),
    );
    const folders = new Set(this.#blocked.flatMap(({ path }) => parentsOf(path)));
    const isInTheWay = (path: string): boolean =>
      folders.has(path) || parentsOf(path).some((parent) => files.has(parent));
    return [this.#extra.filter(isInTheWay), this.#extra.filter((path) => !isInTheWay(path))];
  }

  async #delete(batch: Batch, paths: string[]): Promise<void> {
    const [target, { dryRun, onPlan }] = [this.#target, this.#options];
    // Backwards, so that what is in a folder goes before the folder does.
    for (const path of dryRun ? paths : paths.toReversed()) {
      if (typeof target === "string" && path.endsWith("/")) await batch.settle();
      await batch.start(nameIn(target, path), 0, async () => {
        if (dryRun) await onPlan(`would delete ${nameIn(target, path)}`);
        if (dryRun || (await removeEntry(this.#connection, target, path))) this.#counts.deleted++;
        return undefined;
      });
    }
    await batch.settle();
  }

  #leaveAlone(path: string): void {
    if (this.#untouchable.add(path).size > MAX_REMEMBERED)
      throw new Error(
        `the folder has over ${MAX_REMEMBERED} links; take its subfolders one by one`,
      );
  }

  #isUntouchable(path: string): boolean {
    if (this.#untouchable.size === 0) return false;
    return [path, ...parentsOf(path)].some((each) => this.#untouchable.has(each));
  }
}
