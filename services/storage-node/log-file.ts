/** One file of the chunk log: whole small chunks, each in a frame with its name. */
import { type FileHandle, open } from "node:fs/promises";
import { DamageError, FormatError, hasCode, RegrowError } from "../../packages/errors/index.js";
import { FramedFormat } from "../../packages/files/index.js";
import { parseChunkName, type wire } from "../../packages/protocol/index.js";

const FORMAT = new FramedFormat("REGROWCL", 1, "a chunk log");

export interface LoggedChunk {
  readonly chunk: wire.ChunkRef;
  readonly bytes: Buffer;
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
