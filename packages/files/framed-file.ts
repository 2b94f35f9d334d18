/** A file of frames: an 8-byte magic and a version, then for each frame its length, CRC32C and body. */
import type { FileHandle } from "node:fs/promises";
import { crc32c } from "@node-rs/crc32";
import { FormatError, intact } from "../errors/index.js";
import { readExactly } from "./files.js";

const PREFIX_BYTES = 8;
const MAX_FRAME_BYTES = 16 << 20;

export class FramedFormat {
  /** What a file begins with. */
  readonly start: Buffer;
  readonly #what: string;

  constructor(magic: string, version: number, what: string) {
    this.start = Buffer.concat([Buffer.from(magic), Buffer.of(version >> 8, version & 0xff)]);
    this.#what = what;
  }

  frame(body: Buffer): Buffer {
    if (body.length > MAX_FRAME_BYTES) {
      throw new RangeError(`a frame of ${this.#what} may have at most ${MAX_FRAME_BYTES} bytes`);
    }
    const prefix = Buffer.alloc(PREFIX_BYTES);
    prefix.writeUInt32BE(body.length, 0);
    prefix.writeUInt32BE(checksum(body), 4);
    return Buffer.concat([prefix, body]);
  }

  /** Whether the frame at `start` could be a write that was cut short: nothing lies beyond it. */
  async mayBeTorn(handle: FileHandle, start: number, bytes: number): Promise<boolean> {
    if (start + PREFIX_BYTES > bytes) return true;
    if (bytes - start > PREFIX_BYTES + MAX_FRAME_BYTES) return false;
    const tail = await readExactly(handle, start, bytes - start);
    const length = tail.readUInt32BE(0);
    const isLast =
      length === 0 || (length <= MAX_FRAME_BYTES && PREFIX_BYTES + length >= tail.length);
    return isLast && !endsWithWholeFrame(tail);
  }

  /** The frames in the file's first `bytes`, each with where it ends. */
  async *read(handle: FileHandle, bytes: number): AsyncGenerator<{ body: Buffer; end: number }> {
    const what = this.#what;
    intact(bytes >= this.start.length, `it is not ${what}`);
    const start = await readExactly(handle, 0, this.start.length);
    intact(start.subarray(0, -2).equals(this.start.subarray(0, -2)), `it is not ${what}`);
    if (!start.equals(this.start))
      throw new FormatError(`it is ${what} from a later release of regrow`);
    for (let end = start.length; end < bytes; ) {
      const prefix = await readExactly(handle, end, PREFIX_BYTES);
      const length = prefix.readUInt32BE(0);
      intact(length <= MAX_FRAME_BYTES, `a frame of ${what} has an impossible length`);
      intact(end + PREFIX_BYTES + length <= bytes, "it is cut short");
      const body = await readExactly(handle, end + PREFIX_BYTES, length);
      intact(checksum(body) === prefix.readUInt32BE(4), `a frame of ${what} fails its checksum`);
      end += PREFIX_BYTES + length;
      yield { body, end };
    }
  }
}

/** Rot in a frame's length makes it look like the last, with whole frames still to come. */
function endsWithWholeFrame(tail: Buffer): boolean {
  for (let at = 0; at + PREFIX_BYTES < tail.length; at++) {
    const bodyAt = at + PREFIX_BYTES;
    // The first frame is tried whatever its length says, since that may be what has rotted.
    const fits = at === 0 || tail.readUInt32BE(at) === tail.length - bodyAt;
    if (fits && checksum(tail.subarray(bodyAt)) === tail.readUInt32BE(at + 4)) return true;
  }
  return false;
}

/** Seeded, so that a run of zeros is not a valid frame. */
function checksum(body: Buffer): number {
  return crc32c(body, body.length + 1);
}
