import { randomBytes } from "node:crypto";
import type { Stats } from "node:fs";
import { type FileHandle, open, readdir, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import {
  chooseLayout,
  frameParts,
  Geometry,
  SEGMENT_ID_BYTES,
  SegmentEncoder,
} from "../chunk/index.js";
import { type Code, range } from "../codes/index.js";
import { InputError } from "../errors/index.js";
import { makeDirectory, PendingFile, readExactly } from "../files/index.js";
import { naming } from "./message-file.js";

export const CHUNK_FILE_NAME = /^\d+\.chunk$/;

/** Writes `0.chunk` and so on, with the whole file as one segment. Never replaces a chunk. */
export async function encodeFile(
  code: Code,
  path: string,
  directory: string,
  {
    segmentId = randomBytes(SEGMENT_ID_BYTES),
    signal,
  }: { segmentId?: Buffer; signal?: AbortSignal } = {},
): Promise<Geometry> {
  // Before it is opened, which for a pipe would wait for a writer.
  if (!(await stat(path)).isFile()) throw new InputError(`${path} is not a regular file`);
  const input = await open(path, "r");
  const files: PendingFile[] = [];
  const pathOf = (index: number): string => join(directory, `${index}.chunk`);
  let published = 0;
  try {
    const stats = await input.stat();
    const geometry = new Geometry(chooseLayout(code, stats.size));
    await makeDirectory(directory);
    const old = (await readdir(directory)).find((name) => CHUNK_FILE_NAME.test(name));
    if (old)
      throw new InputError(`${directory} already holds chunks, such as ${old}: use another folder`);
    for (const index of range(code.n)) files.push(await PendingFile.create(pathOf(index)));

    const encoder = new SegmentEncoder(segmentId, geometry);
    for (let stripe = 0; stripe < encoder.frameCount; stripe++) {
      signal?.throwIfAborted();
      const data = await naming(path, () =>
        readExactly(input, stripe * geometry.stripeBytes, geometry.dataBytes(stripe)),
      );
      await Promise.all(
        encoder.next(data).map((frame, index) => files[index].write(frameParts(frame))),
      );
    }
    if (!(await isUnchanged(input, stats))) {
      throw new InputError(`${path} changed while it was read, or is longer than its stated size`);
    }
    for (; published < files.length; published++) await files[published].publish();
    return geometry;
  } catch (error) {
    await Promise.allSettled(
      files.map((file, index) => (index < published ? rm(pathOf(index)) : file.discard())),
    );
    throw error;
  } finally {
    await input.close();
  }
}

async function isUnchanged(input: FileHandle, before: Stats): Promise<boolean> {
  const { bytesRead } = await input.read(Buffer.alloc(1), 0, 1, before.size);
  return bytesRead === 0 && (await input.stat()).mtimeMs === before.mtimeMs;
}
