/** Reads a file that holds a copy of the metadata: a snapshot, then changes. */
import { type FileHandle, open } from "node:fs/promises";
import { DamageError, FormatError, hasCode } from "../../packages/errors/index.js";
import { FramedFormat } from "../../packages/files/index.js";
import type { Mark } from "../../packages/journal/index.js";
import { messageCodec, type wire } from "../../packages/protocol/index.js";

export const JOURNAL = new FramedFormat("REGROWJL", 1, "a journal");
export const frames = messageCodec<wire.JournalFrame>("JournalFrame");

/** A copy ends at the last sound frame with a mark. */
export interface Copy {
  readonly mark: Mark;
  readonly snapshotBytes: number;
  readonly bytes: number;
}

/** `damaged` means more than a last write that was cut short. */
export async function scanJournal(path: string): Promise<{ copy?: Copy; damaged: boolean }> {
  let handle: FileHandle | undefined;
  let copy: Copy | undefined;
  let size = 0;
  try {
    handle = await open(path, "r");
    ({ size } = await handle.stat());
    for await (const { body, end } of JOURNAL.read(handle, size)) {
      const { mark } = frames.decode(body);
      if (mark) copy = { mark, snapshotBytes: copy?.snapshotBytes ?? end, bytes: end };
    }
    return { copy, damaged: !copy };
  } catch (error) {
    if (hasCode(error, "ENOENT")) return { damaged: false };
    if (hasCode(error, "EIO", "EBADMSG", "EUCLEAN")) return { copy, damaged: true };
    if (error instanceof FormatError) {
      const text = `${path}: ${error.message}; if none has run here, its version has rotted, and deleting it has it sent again`;
      throw new FormatError(text);
    }
    if (!(error instanceof DamageError)) throw error;
    const torn =
      handle && copy && (await JOURNAL.mayBeTorn(handle, copy.bytes, size).catch(() => false));
    return { copy, damaged: !torn };
  } finally {
    await handle?.close();
  }
}

/** Closes the handle when it ends. */
export async function* readJournal(
  handle: FileHandle,
  bytes: number,
): AsyncGenerator<wire.JournalFrame> {
  try {
    for await (const { body } of JOURNAL.read(handle, bytes)) yield frames.decode(body);
  } finally {
    await handle.close();
  }
}
