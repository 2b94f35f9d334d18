/** A keeper's copy of the metadata: a snapshot, then changes. It ends at the last sound mark. */
import { type FileHandle, open, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import {
  DamageError,
  FormatError,
  hasCode,
  RegrowError,
  requireArgument,
} from "../../packages/errors/index.js";
import { FramedFormat, PendingFile, writeAll } from "../../packages/files/index.js";
import { compareMarks, messageCodec, type wire } from "../../packages/protocol/index.js";

const JOURNAL = new FramedFormat("REGROWJL", 1, "a journal");
/** A new snapshot is due when the changes outweigh the old one by this much. */
const SLACK_BYTES = 256 << 10;
/** A snapshot that gets no page for this long has lost its sender, and no other may ever follow. */
const ABANDONED_MS = 60_000;

const frames = messageCodec<wire.JournalFrame>("JournalFrame");

interface Copy {
  readonly mark: wire.JournalMark;
  readonly snapshotBytes: number;
  readonly bytes: number;
}

export class JournalFile {
  readonly #path: string;
  readonly #workDirectory: string;
  #copy: Copy | undefined;
  #snapshot: { id: string; nextPage: number; bytes: number; file: PendingFile } | undefined;
  #abandonment: NodeJS.Timeout | undefined;
  #turn: Promise<unknown>;

  constructor(directory: string) {
    this.#path = join(directory, "journal");
    this.#workDirectory = join(directory, "partial");
    this.#turn = this.#scan();
    // Each call reports the failure.
    this.#turn.catch(() => {});
  }

  state(): Promise<wire.JournalState> {
    return this.#inTurn(async () => {
      if (this.#copy && !(await this.#hasLength(this.#copy.bytes))) await this.#scan();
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

  async *read(): AsyncGenerator<wire.JournalFrame> {
    const { handle, bytes } = await this.#inTurn(async () => {
      if (!this.#copy) throw new RegrowError("NOT_FOUND", "the node has no copy of the metadata");
      return { handle: await open(this.#path, "r"), bytes: this.#copy.bytes };
    });
    try {
      for await (const { body } of JOURNAL.read(handle, bytes)) yield frames.decode(body);
    } finally {
      await handle.close();
    }
  }

  dropIfBefore(mark: wire.JournalMark): Promise<void> {
    return this.#inTurn(async () => {
      const own = this.#copy?.mark;
      if (!own || (own.clusterId === mark.clusterId && compareMarks(own, mark) >= 0)) return;
      await rm(this.#path, { force: true });
      this.#copy = undefined;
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
      wantsSnapshot: !!copy && copy.bytes > 2 * copy.snapshotBytes + SLACK_BYTES,
    };
  }

  /** A copy from a later release fails every call, and so is never replaced. */
  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(work);
    this.#turn = result.catch((error) =>
      error instanceof FormatError ? Promise.reject(error) : undefined,
    );
    this.#turn.catch(() => {});
    return result;
  }

  async #hasLength(bytes: number): Promise<boolean> {
    return ((await stat(this.#path).catch(() => undefined))?.size ?? 0) >= bytes;
  }

  async #scan(): Promise<void> {
    this.#copy = undefined;
    let handle: FileHandle | undefined;
    try {
      handle = await open(this.#path, "r");
      let snapshotBytes: number | undefined;
      for await (const { body, end } of JOURNAL.read(handle, (await handle.stat()).size)) {
        const frame = frames.decode(body);
        if (!frame.mark) continue;
        snapshotBytes ??= end;
        this.#copy = { mark: frame.mark, snapshotBytes, bytes: end };
      }
    } catch (error) {
      // A torn or damaged frame ends the copy; the coordinator sends what follows again.
      if (!(error instanceof DamageError) && !hasCode(error, "ENOENT", "EIO")) throw error;
    } finally {
      await handle?.close();
    }
  }

  async #extend(after: number, frame: wire.JournalFrame): Promise<void> {
    const [copy, mark] = [this.#copy, frame.mark as wire.JournalMark];
    const follows =
      copy?.mark.clusterId === mark.clusterId &&
      compareMarks(copy.mark, { ...mark, position: after }) === 0;
    if (!follows || mark.position < after || !(await this.#hasLength(copy.bytes))) {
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
      const [own, { mark }] = [this.#copy?.mark, frame];
      if (!mark) {
        this.#abandonment = setTimeout(() => this.close(), ABANDONED_MS).unref();
        return;
      }
      if (own?.clusterId === mark.clusterId && compareMarks(own, mark) > 0) {
        throw new RegrowError(
          "CONFLICT",
          "the node's copy of the metadata is newer than the snapshot",
        );
      }
      await snapshot.file.publish();
      this.#snapshot = undefined;
      this.#copy = { mark, snapshotBytes: snapshot.bytes, bytes: snapshot.bytes };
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
