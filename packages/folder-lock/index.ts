/** Marks a folder as in use by one process, with a Unix socket. */
import { createHash } from "node:crypto";
import { once } from "node:events";
import { realpathSync, statSync } from "node:fs";
import { access, constants, rm } from "node:fs/promises";
import { connect, createServer, type Server } from "node:net";
import { join } from "node:path";
import { hasCode, RegrowError } from "../errors/index.js";

/** The shortest limit on a Unix socket's path among Linux and macOS. */
const MAX_SOCKET_PATH_BYTES = 103;

/** A socket lies in the folder itself if the path is short enough. The folder must exist. */
export function socketPath(directory: string, name: string): string {
  const inside = join(realpathSync(directory), name);
  if (Buffer.byteLength(inside) <= MAX_SOCKET_PATH_BYTES && !/[?#%]/.test(inside)) return inside;
  // Not the user's own temporary folder: every process must arrive at the same path.
  return `/tmp/regrow-${pathDigest(inside)}.sock`;
}

/**
 * Holds a folder by listening on a socket in it, which the system lets go of however the process
 * ends. Node has no file locks.
 */
export async function lockDirectory(
  directory: string,
  name: string,
  inUse: string,
): Promise<{ release(): Promise<void> }> {
  const path = socketPath(directory, name);
  // On Linux, a name outside the file system settles a race for a stale socket, and outlasts a wipe.
  // Containers that share a network share such names, and may each have a disk at the same path.
  const abstract = `\0regrow-${pathDigest(`${statSync(directory).dev}:${path}`)}`;
  const held: Server[] = [];
  const release = async (): Promise<void> => {
    for (const server of held.splice(0).reverse()) await once(server.close(), "close");
  };
  try {
    if (process.platform === "linux") held.push(await hold(abstract));
    if (await isStale(path)) await rm(path, { force: true });
    held.push(await hold(path));
  } catch (error) {
    // A folder that takes no new file can still be read, under the other name alone.
    if (held.length > 0 && (await takesNoFiles(directory, error))) return { release };
    await release();
    throw hasCode(error, "EADDRINUSE") ? new RegrowError("CONFLICT", inUse) : error;
  }
  return { release };
}

async function takesNoFiles(directory: string, error: unknown): Promise<boolean> {
  if (hasCode(error, "EADDRINUSE")) return false;
  if (hasCode(error, "EROFS", "ENOSPC", "EDQUOT")) return true;
  return access(directory, constants.W_OK).then(
    () => false,
    () => true,
  );
}

async function hold(path: string): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen(path), "listening");
  return server;
}

function isStale(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(path, () => resolve(!socket.destroy()));
    socket.on("error", (error) => resolve(hasCode(error, "ECONNREFUSED", "ENOTSOCK")));
  });
}

function pathDigest(path: string): string {
  return createHash("sha256").update(path).digest("hex").slice(0, 32);
}
