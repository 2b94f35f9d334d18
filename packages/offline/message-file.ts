/** A helper's message as a file. docs/formats.md has the byte layout. */
import { type FileHandle, open } from "node:fs/promises";
import { crc32c } from "@node-rs/crc32";
import { CHECKSUM_BYTES, ChunkFormat, MAX_HEADER_BYTES } from "../chunk/index.js";
import { FormatError, intact } from "../errors/index.js";
import { readExactly } from "../files/index.js";

const MAGIC = Buffer.from("REGROWMS");
const VERSION = 1;
const FIXED_BYTES = 18;

export interface MessageHeader {
  /** Of the helper's own chunk. */
  readonly format: ChunkFormat;
  readonly lost: number;
  /** Ascending. */
  readonly helpers: readonly number[];
}

export function withChecksum(bytes: Buffer): Buffer[] {
  const checksum = Buffer.alloc(CHECKSUM_BYTES);
  checksum.writeUInt32BE(crc32c(bytes));
  return [bytes, checksum];
}

export function encodeMessageHeader({ format, lost, helpers }: MessageHeader): Buffer[] {
  const start = Buffer.alloc(FIXED_BYTES + 2 * helpers.length);
  MAGIC.copy(start);
  start.writeUInt32BE(start.length + format.headerBytes.length, 8);
  start.writeUInt16BE(VERSION, 12);
  start.writeUInt16BE(lost, 14);
  start.writeUInt16BE(helpers.length, 16);
  for (const [i, helper] of helpers.entries()) start.writeUInt16BE(helper, FIXED_BYTES + 2 * i);
  return withChecksum(Buffer.concat([start, format.headerBytes]));
}

/** Reads a message's parts in order, each under its checksum. */
export class MessageFile {
  readonly path: string;
  readonly #handle: FileHandle;
  #position = 0;

  private constructor(path: string, handle: FileHandle) {
    this.path = path;
    this.#handle = handle;
  }

  static async open(path: string): Promise<MessageFile> {
    return new MessageFile(path, await open(path, "r"));
  }

  header(): Promise<MessageHeader> {
    return naming(this.path, async () => {
      const start = await readExactly(this.#handle, 0, FIXED_BYTES);
      const length = start.readUInt32BE(8);
      intact(
        start.subarray(0, MAGIC.length).equals(MAGIC) &&
          length >= FIXED_BYTES &&
          length <= 2 * MAX_HEADER_BYTES,
        "it is not a helper's message",
      );
      const bytes = await this.#part(length);
      if (bytes.readUInt16BE(12) !== VERSION)
        throw new FormatError("it needs a later release of regrow");
      const count = bytes.readUInt16BE(16);
      const format = ChunkFormat.parse(bytes.subarray(FIXED_BYTES + 2 * count));
      const helpers = Array.from({ length: count }, (_, i) =>
        bytes.readUInt16BE(FIXED_BYTES + 2 * i),
      );
      return { format, lost: bytes.readUInt16BE(14), helpers };
    });
  }

  next(length: number): Promise<Buffer> {
    return naming(this.path, () => this.#part(length));
  }

  close(): Promise<void> {
    return this.#handle.close();
  }

  async #part(length: number): Promise<Buffer> {
    const bytes = await readExactly(this.#handle, this.#position, length + CHECKSUM_BYTES);
    this.#position += bytes.length;
    intact(
      crc32c(bytes.subarray(0, length)) === bytes.readUInt32BE(length),
      "it fails its checksum",
    );
    return bytes.subarray(0, length);
  }
}

/** Puts the file's name before the message of any error. */
export async function naming<T>(path: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Error && !("path" in error)) error.message = `${path}: ${error.message}`;
    throw error;
  }
}
