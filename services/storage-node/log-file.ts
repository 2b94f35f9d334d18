/** One file of the chunk log: whole small chunks, each in a frame with its name. */
import { constants, type FileHandle, open } from "node:fs/promises";
import { dirname } from "node:path";
import { DamageError, FormatError, hasCode, RegrowError } from "../../packages/errors/index.js";
import { FramedFormat, syncDirectory, writeAll } from "../../packages/files/index.js";
import { chunkName, parseChunkName, type wire } from "../../packages/protocol/index.js";

const FORMAT = new FramedFormat("REGROWCL", 1, "a chunk log");
/** The file grows by this many zeros, because overwriting them changes no metadata. */
const ROOM = Buffer.alloc(256 << 10);

export interface LoggedChunk {
  readonly chunk: wire.ChunkRef;
  readonly bytes: Buffer;
}

export class LogFile {
  readonly #handle: FileHandle;
  #end = 0;
  #size = 0;
  #waiting: Buffer[] = [FORMAT.start];
  /** The write that is to take what waits; and the latest, whose failure all later ones share. */
  #next: Promise<void> | undefined;
  #latest = Promise.resolve();

  private constructor(handle: FileHandle) {
    this.#handle = handle;
  }

  static async create(path: string): Promise<LogFile> {
    const { O_WRONLY, O_CREAT, O_EXCL, O_DSYNC } = constants;
    const handle = await open(path, O_WRONLY | O_CREAT | O_EXCL | O_DSYNC);
    try {
      await syncDirectory(dirname(path));
    } catch (error) {
      await handle.close();
      throw error;
    }
    return new LogFile(handle);
  }

  /** Resolves once it is on disk. Chunks that arrive during one write share the next. */
  append({ chunk, bytes }: LoggedChunk): Promise<void> {
    const name = Buffer.from(chunkName(chunk));
    this.#waiting.push(FORMAT.frame(Buffer.concat([Buffer.of(name.length), name, bytes])));
    this.#next ??= this.#latest.then(() => this.#write());
    this.#latest = this.#next;
    return this.#next;
  }

  /** Call it once every append has settled. */
  close(): Promise<void> {
    return this.#handle.close();
  }

  #write(): Promise<void> {
    const [parts, position] = [this.#waiting, this.#end];
    [this.#waiting, this.#next] = [[], undefined];
    this.#end += parts.reduce((sum, part) => sum + part.length, 0);
    if (this.#end > this.#size) {
      parts.push(ROOM);
      this.#size = this.#end + ROOM.length;
    }
    return writeAll(this.#handle, parts, position);
  }
}

/** The chunks before the first frame that is torn, or the zeros at the end. */
export async function* readLog(path: string): AsyncGenerator<LoggedChunk> {
  let handle: FileHandle | undefined;
  try {
    handle = await open(path, "r");
    for await (const { body } of FORMAT.read(handle, (await handle.stat()).size)) {
      const chunk = parseChunkName(body.toString("latin1", 1, 1 + body[0]));
      if (chunk) yield { chunk, bytes: body.subarray(1 + body[0]) };
    }
  } catch (error) {
    if (error instanceof FormatError) {
      throw new RegrowError("UNSUPPORTED_FORMAT", `${path} needs a later release of regrow`);
    }
    if (!(error instanceof DamageError || hasCode(error, "ENOENT"))) throw error;
  } finally {
    await handle?.close();
  }
}
