// The calls of node:fs that a storage node makes, on the disk of the machine that makes them.
import { constants } from "node:fs";
import { promisify } from "node:util";
import { File, systemError } from "./volume.mjs";
import { world } from "./world.mjs";

export const MOUNT_POINT = "/mnt/disk";
const BLOCKS = 1 << 20;

function locate(syscall, path, { writes = false, grows = false } = {}) {
  if (!path.startsWith(MOUNT_POINT)) throw systemError("ENOENT", syscall, path);
  const { volume } = world.current.machine;
  const names = path.slice(MOUNT_POINT.length).split("/").slice(1);
  const [folder, entry] = [volume.find(names.slice(0, -1)), volume.find(names)];
  if (!(folder instanceof Map)) throw systemError("ENOENT", syscall, path);
  if (writes) requireWritable(volume, syscall, path, grows);
  return { volume, folder, name: names.at(-1), entry };
}

function existing(syscall, path, options) {
  const found = locate(syscall, path, options);
  if (!found.entry) throw systemError("ENOENT", syscall, path);
  return found;
}

function requireWritable(volume, syscall, path, grows) {
  if (volume.readOnly) throw systemError("EROFS", syscall, path);
  if (volume.full && grows) throw systemError("ENOSPC", syscall, path);
}

function statOf(entry) {
  return { size: entry.bytes?.length ?? 0, isDirectory: () => entry instanceof Map };
}

class Handle {
  constructor(volume, entry, path) {
    Object.assign(this, { volume, entry, path });
  }

  async read(buffer, offset, length, position) {
    return {
      bytesRead: this.entry.bytes.subarray(position, position + length).copy(buffer, offset),
    };
  }

  /** Without a position it appends, which is all that the product does without one. */
  async writev(parts, position = this.entry.bytes.length) {
    requireWritable(this.volume, "write", this.path, true);
    const { bytes } = this.entry;
    const bytesWritten = parts.reduce((sum, part) => sum + part.length, 0);
    const around = [bytes.subarray(0, position), bytes.subarray(position + bytesWritten)];
    this.entry.bytes = Buffer.concat([around[0], ...parts, around[1]]);
    return { bytesWritten };
  }

  async truncate(length) {
    requireWritable(this.volume, "ftruncate", this.path, false);
    this.entry.bytes = this.entry.bytes.subarray(0, length);
  }

  async sync() {
    const { bytes } = this.entry;
    await world.sleep(world.random.between(0.5, 8));
    if (bytes) this.entry.synced = bytes;
    else this.volume.syncFolder(this.entry);
  }

  datasync() {
    return this.sync();
  }

  async stat() {
    return statOf(this.entry);
  }

  async close() {}
}

async function open(path, flags) {
  if (flags === "r") {
    const { volume, entry } = existing("open", path);
    return new Handle(volume, entry, path);
  }
  const { volume, folder, name, entry } = locate("open", path, { writes: true });
  if (entry && flags === "wx") throw systemError("EEXIST", "open", path);
  const file = entry ?? new File();
  if (!entry) volume.link([folder, name, file]);
  if (flags === "w") file.bytes = Buffer.alloc(0);
  return new Handle(volume, file, path);
}

async function mkdir(path, { recursive = false } = {}) {
  const parent = path.slice(0, path.lastIndexOf("/"));
  const first = recursive && path !== MOUNT_POINT ? await mkdir(parent, { recursive }) : undefined;
  if (locate("mkdir", path).entry) {
    if (recursive) return first;
    throw systemError("EEXIST", "mkdir", path);
  }
  const { volume, folder, name } = locate("mkdir", path, { writes: true, grows: true });
  volume.link([folder, name, new Map()]);
  return first ?? path;
}

async function readdir(path) {
  return [...existing("scandir", path).entry.keys()];
}

export const promises = {
  constants,
  open,
  mkdir,
  readdir,
  opendir: async (path) => (await readdir(path)).map((name) => ({ name })),
  realpath: async (path) => path,
  stat: async (path) => statOf(existing("stat", path).entry),
  access: async (path, mode) => void existing("access", path, { writes: mode === constants.W_OK }),

  async readFile(path, encoding) {
    const { volume, system } = world.current.machine;
    if (path === "/proc/self/mountinfo") {
      return `1 1 8:1 / /\n${volume === system ? "" : `2 1 8:2 / ${MOUNT_POINT}\n`}`;
    }
    const { bytes } = existing("open", path).entry;
    return encoding ? bytes.toString(encoding) : Buffer.from(bytes);
  },

  async rename(from, to) {
    const { volume, folder, name, entry } = existing("rename", from, { writes: true });
    const target = locate("rename", to);
    if (to.includes("/aside/")) world.current.machine.onUnlink?.(name);
    volume.link([folder, name, undefined], [target.folder, target.name, entry]);
  },

  async rm(path, { force = false } = {}) {
    if (force && !world.current.machine.volume.find(path.split("/").slice(3))) return;
    await promises.unlink(path);
  },

  async unlink(path) {
    const { volume, folder, name } = existing("unlink", path, { writes: true });
    world.current.machine.onUnlink?.(name);
    volume.link([folder, name, undefined]);
  },

  async statfs() {
    const { full } = world.current.machine.volume;
    return { bsize: 4096, blocks: BLOCKS, bavail: full ? 0 : BLOCKS / 2 };
  },
};

function promisified(call) {
  const refuse = () => {
    throw new Error("only the promisified form is simulated");
  };
  return Object.assign(refuse, { [promisify.custom]: call });
}

/** A descriptor is its handle. */
export const descriptorCalls = {
  open: promisified(open),
  read: promisified((handle, { buffer, offset, length, position }) =>
    handle.read(buffer, offset, length, position),
  ),
  fstat: promisified((handle) => handle.stat()),
  close: promisified((handle) => handle.close()),
  closeSync() {},
};
