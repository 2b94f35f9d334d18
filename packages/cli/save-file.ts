import { access, constants, open, realpath, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { hasCode } from "../errors/index.js";
import { writeAll, writeWhole } from "../files/index.js";
import { interruption } from "./interrupt.js";
import { write } from "./output.js";

/** A regular file gets its name only once it is whole. `-` is standard output. Returns the size. */
export async function saveFile(path: string, content: AsyncIterable<Buffer>): Promise<number> {
  const signal = interruption();
  let bytes = 0;
  const drain = async (sink: (part: Buffer) => Promise<void>): Promise<void> => {
    for await (const part of content) {
      signal.throwIfAborted();
      await sink(part);
      bytes += part.length;
    }
  };
  const existing = path === "-" ? undefined : await stat(path).catch(unlessAbsent);
  if (path === "-") await drain(write);
  else if (existing?.isDirectory() || path.endsWith("/"))
    throw new Error(`${path} is a folder: name a file`);
  else if (existing && !existing.isFile()) {
    const device = await open(path, "w");
    await drain((part) => writeAll(device, [part])).finally(() => device.close());
  } else {
    const target = existing ? await realpath(path) : path;
    // So that an error names the folder, and not the temporary file.
    await access(dirname(target), constants.W_OK);
    await writeWhole(target, (file) => drain((part) => file.write([part])), {
      mode: existing?.mode,
    });
  }
  return bytes;
}

function unlessAbsent(error: unknown): undefined {
  if (!hasCode(error, "ENOENT")) throw error;
  return undefined;
}
