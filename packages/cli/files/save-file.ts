import type { Stats } from "node:fs";
import {
  access,
  chmod,
  chown,
  constants,
  open,
  readlink,
  realpath,
  stat,
  utimes,
} from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { untilAborted } from "../../cancellation/index.js";
import { hasCode, unlessAbsent } from "../../errors/index.js";
import { writeAll, writeWhole } from "../../files/index.js";
import { briefInterruption } from "../interrupt.js";
import { note, write } from "../output.js";
import { type FileFacts, secondsOf, withExecutable } from "./file-facts.js";

const MAX_LINKS = 8;
const STREAMS: Readonly<Record<string, number>> = {
  "/dev/stdin": 0,
  "/dev/stdout": 1,
  "/dev/stderr": 2,
};

/** The open descriptor that a path such as /dev/stdout or /dev/fd/3 stands for, if it is one. */
export async function descriptorAt(path: string): Promise<number | undefined> {
  let next = resolve(path);
  for (let links = 0; links < MAX_LINKS; links++) {
    const number = STREAMS[next] ?? /^\/(?:dev|proc\/self)\/fd\/(\d+)$/.exec(next)?.[1];
    if (number !== undefined) return Number(number);
    const target = await readlink(next).catch(() => undefined);
    if (target === undefined) break;
    next = resolve(dirname(next), target);
  }
  return undefined;
}

export async function isStandardOutput(path: string): Promise<boolean> {
  return path === "-" || (await descriptorAt(path)) === 1;
}

/** A regular file gets its name only once it is whole. `-` is standard output. Returns the size. */
export async function saveFile(
  path: string,
  content: AsyncIterable<Buffer>,
  facts?: FileFacts,
): Promise<number> {
  const signal = briefInterruption();
  let bytes = 0;
  const drain = async (sink: (part: Buffer) => Promise<void>): Promise<void> => {
    for await (const part of content) {
      signal.throwIfAborted();
      await sink(part);
      bytes += part.length;
    }
  };
  const descriptor = path === "-" ? 1 : await descriptorAt(path);
  const existing = descriptor === undefined ? await stat(path).catch(unlessAbsent) : undefined;
  if (descriptor === 1) await untilAborted(drain(write), signal);
  else if (existing?.isDirectory() || path.endsWith("/"))
    throw Object.assign(new Error(`${path} is a folder: name a file`), { code: "EISDIR" });
  else if (descriptor !== undefined || (existing && !existing.isFile())) {
    // The shell has already emptied the file behind a descriptor, unless it was told to append.
    const device = await untilAborted(open(path, descriptor === undefined ? "w" : "a"), signal);
    const writing = drain((part) => writeAll(device, [part])).finally(() => device.close());
    await untilAborted(writing, signal);
  } else {
    const target = existing ? await realpath(path) : path;
    // So that an error names the folder, and not the temporary file.
    await access(dirname(target), constants.W_OK);
    const mode = existing ? 0o600 : (facts?.mode ?? 0o666);
    await writeWhole(
      target,
      async (file) => {
        await drain((part) => file.write([part]));
        if (existing) await takeOver(file.temporaryPath, path, existing, facts?.mode);
        if (facts) await setModified(file.temporaryPath, facts);
      },
      { mode },
    );
  }
  return bytes;
}

export function setModified(path: string, { modifiedNs }: FileFacts): Promise<void> {
  // As text, because Node takes a negative number to mean now.
  return utimes(path, new Date(), secondsOf(modifiedNs));
}

/** Gives a new file the owner and mode of the one that it replaces, and the source's executable bit. */
async function takeOver(
  temporary: string,
  path: string,
  { uid, gid, mode }: Stats,
  sourceMode: number | undefined,
): Promise<void> {
  const fresh = await stat(temporary);
  const gives = (owner: number): Promise<boolean> =>
    chown(temporary, owner, gid).then(
      () => true,
      () => false,
    );
  let bits = withExecutable(mode & 0o7777, sourceMode);
  if ((fresh.uid !== uid || fresh.gid !== gid) && !(await gives(uid))) {
    // Rights that were meant for the old owner or group must not pass to another.
    bits &= (await gives(fresh.uid)) ? 0o777 : 0o707;
    note(`${path} has a new owner or group, because only root may keep the old ones`);
  }
  await chmod(temporary, bits).catch((error) => {
    // Some file systems, such as FAT, have one mode for all files.
    if (!hasCode(error, "EPERM", "ENOTSUP", "ENOSYS")) throw error;
  });
}
