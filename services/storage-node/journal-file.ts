/** A keeper's copy of the metadata. It is given up only for a history that continues it. */
import { open, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { RegrowError, requireArgument } from "../../packages/errors/index.js";
import { PendingFile, writeAll } from "../../packages/files/index.js";
import { continues, type Mark, surelyContinues } from "../../packages/journal/index.js";
import type { wire } from "../../packages/protocol/index.js";
import { type Copy, frames, JOURNAL, readJournal, scanJournal } from "./journal-reader.js";
import { KeptCopies } from "./kept-copies.js";

/** A new snapshot is due when the changes outweigh the old one by this much. */
const SLACK_BYTES = 256 << 10;
/** A snapshot that gets no page for this long has lost its sender, and no other may ever follow. */
const ABANDONED_MS = 60_000;

export class JournalFile {
  readonly kept: KeptCopies;
  readonly #path: string;
  readonly #workDirectory: string;
  #copy: Copy | undefined;
  #damaged = false;
  /** It stays set while the file cannot be read, as one from a later release cannot. */
  #scanning = true;
  #snapshot: { id: string; nextPage: number; bytes: number; file: PendingFile } | undefined;
  #abandonment: NodeJS.Timeout | undefined;
  #turn: Promise<unknown>;

  constructor(directory: string) {
    this.#path = join(directory, "journal");
    this.#workDirectory = join(directory, "partial");
    this.kept = new KeptCopies(directory);
    // A call that needs the file scans it again, and reports the failure.
    this.#turn = this.kept
      .refresh()
      .then(() => this.#scan())
      .catch(() => {});
  }

  /** What is known without waiting for the disk. */
  get known(): Pick<wire.HeartbeatRequest, "journal" | "journalUnread"> {
    return { journal: this.#copy?.mark ?? null, journalUnread: this.#scanning };
  }

  state(): Promise<wire.JournalState> {
    return this.#inTurn(async () => {
      if (this.#scanning || !(await this.#hasLength(this.#copy?.bytes ?? 0))) await this.#scan();
      return this.#state();
    });
  }

  append(request: wire.AppendJournalRequest): Promise<wire.JournalState> {
    const { frame, snapshotId, page, after } = request;
    requireArgument(frame && (snapshotId || frame.mark), "changes need a mark or a snapshot");
    return this.#inTurn(async () => {
      await (snapshotId ? this.#addPage(snapshotId, page, frame) : this.#extend(after, frame));
      return this.#state();
    });
  }

  /** Reads the current copy, or the kept one of this name. */
  async *read(keptName = ""): AsyncGenerator<wire.JournalFrame> {
    const { handle, bytes } = await this.#inTurn(async () => {
      const kept = this.kept.all.find(({ name }) => name === keptName);
      const [path, copy] = keptName ? [kept?.path, kept?.copy] : [this.#path, this.#copy];
      if (!path || !copy)
        throw new RegrowError("NOT_FOUND", "the node has no such copy of the metadata");
      return { handle: await open(path, "r"), bytes: copy.bytes };
    });
    try {
      yield* readJournal(handle, bytes);
    } catch (error) {
      await this.verify().catch(() => {});
      throw error;
    }
  }

  /** Reads the whole file again, and says whether it is sound. The coordinator mends one that is not. */
  verify(): Promise<boolean> {
    return this.#inTurn(async () => {
      await this.#scan();
      return !this.#damaged;
    });
  }

  /** Notices the kept copies that an operator has deleted. */
  refreshKept(): Promise<void> {
    return this.#inTurn(() => this.kept.refresh());
  }

  /** For a node that is no keeper: every keeper has the history up to this mark. */
  dropIfBefore(mark: Mark): Promise<void> {
    return this.#inTurn(async () => {
      await this.kept.dropContinuedBy(mark);
      if (!this.#copy || !(await this.#giveWayTo(mark))) return;
      await rm(this.#path, { force: true });
      [this.#copy, this.#damaged] = [undefined, false];
    });
  }

  /** Drops an unfinished snapshot, which is the only file that stays open between calls. */
  close(): Promise<void> {
    return this.#inTurn(() => this.#dropSnapshot()).catch(() => {});
  }

  #state(): wire.JournalState {
    const copy = this.#copy;
    return {
      mark: copy?.mark ?? null,
      wantsSnapshot: !!copy && (this.#damaged || copy.bytes > 2 * copy.snapshotBytes + SLACK_BYTES),
      damaged: this.#damaged,
    };
  }

  /**
   * Whether the copy may go. One that a recovery has passed over is kept. One of another cluster is
   * of metadata that was empty, and that a recovery has replaced.
   */
  async #giveWayTo(mark: Mark): Promise<boolean> {
    // A file that could not be read may hold anything.
    if (this.#scanning) await this.#scan();
    const copy = this.#copy;
    if (!copy || copy.mark.clusterId !== mark.clusterId || surelyContinues(mark, copy.mark))
      return true;
    if (copy.mark.epoch >= mark.epoch) return false;
    await this.kept.keep(this.#path, copy);
    return true;
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(work);
    this.#turn = result.catch(() => {});
    return result;
  }

  async #hasLength(bytes: number): Promise<boolean> {
    return ((await stat(this.#path).catch(() => undefined))?.size ?? 0) >= bytes;
  }

  async #scan(): Promise<void> {
    const before = this.#copy;
    [this.#copy, this.#scanning] = [undefined, true];
    const { copy, damaged } = await scanJournal(this.#path);
    this.#scanning = false;
    const shrunk = (copy?.bytes ?? 0) < (before?.bytes ?? 0);
    [this.#copy, this.#damaged] = [copy, this.#damaged || damaged || shrunk];
  }

  async #extend(after: number, frame: wire.JournalFrame): Promise<void> {
    const [copy, mark] = [this.#copy, frame.mark as Mark];
    const follows =
      copy?.mark.epoch === mark.epoch && copy.mark.position === after && continues(mark, copy.mark);
    if (!follows || !(await this.#hasLength(copy.bytes))) {
      throw new RegrowError("CONFLICT", `the node's copy of the metadata does not end at ${after}`);
    }
    const bytes = JOURNAL.frame(frames.encode(frame));
    const handle = await open(this.#path, "a");
    try {
      await handle.truncate(copy.bytes);
      await writeAll(handle, [bytes]);
      await handle.datasync();
    } finally {
      await handle.close();
    }
    this.#copy = { ...copy, mark, bytes: copy.bytes + bytes.length };
  }

  async #addPage(id: string, page: number, frame: wire.JournalFrame): Promise<void> {
    if (page === 0) {
      await this.#dropSnapshot();
      const file = await PendingFile.create(this.#path, {
        workDirectory: this.#workDirectory,
        mode: 0o600,
      });
      this.#snapshot = { id, nextPage: 0, bytes: 0, file };
    }
    const snapshot = this.#snapshot;
    if (snapshot?.id !== id || snapshot.nextPage !== page) {
      throw new RegrowError("CONFLICT", "another snapshot has begun, or a page is missing");
    }
    clearTimeout(this.#abandonment);
    try {
      const bytes = Buffer.concat([
        ...(page === 0 ? [JOURNAL.start] : []),
        JOURNAL.frame(frames.encode(frame)),
      ]);
      await snapshot.file.write([bytes]);
      snapshot.bytes += bytes.length;
      snapshot.nextPage++;
      const { mark } = frame;
      if (!mark) {
        this.#abandonment = setTimeout(() => this.close(), ABANDONED_MS).unref();
        return;
      }
      if (!(await this.#giveWayTo(mark))) {
        throw new RegrowError(
          "CONFLICT",
          "the node's copy of the metadata is newer than the snapshot",
        );
      }
      await snapshot.file.publish();
      this.#snapshot = undefined;
      this.#copy = { mark, snapshotBytes: snapshot.bytes, bytes: snapshot.bytes };
      this.#damaged = false;
      await this.kept.dropContinuedBy(mark);
    } catch (error) {
      await this.#dropSnapshot();
      await this.#scan();
      throw error;
    }
  }

  async #dropSnapshot(): Promise<void> {
    clearTimeout(this.#abandonment);
    const file = this.#snapshot?.file;
    this.#snapshot = undefined;
    await file?.discard();
  }
}
