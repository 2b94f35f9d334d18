// One simulated file system. Changes to folders reach the disk in order, as under ext4's journal;
// a file's bytes reach it when the file is synced.
import { world } from "./world.mjs";

const EMPTY = Buffer.alloc(0);

export function systemError(code, syscall, path) {
  return Object.assign(new Error(`${code}: simulated, ${syscall} '${path}'`), { code, syscall });
}

/** Its buffers are replaced and never changed, so copies can share them. */
export class File {
  bytes = EMPTY;
  synced = EMPTY;
  rotten = false;

  rot() {
    const bytes = Buffer.from(this.bytes);
    bytes[world.random.below(bytes.length)] ^= 1 << world.random.below(8);
    Object.assign(this, { bytes, synced: bytes, rotten: true });
  }
}

/** A folder is a Map from names to files and folders. */
export class Volume {
  root = new Map();
  readOnly = false;
  full = false;
  /** Each is a list of [folder, name, the entry before], and is undone whole or not at all. */
  #unsynced = [];

  /** `names` is a path from the root. */
  find(names) {
    let found = this.root;
    for (const name of names) found = found instanceof Map ? found.get(name) : undefined;
    return found;
  }

  /** Makes the changes, each a [folder, name, entry or undefined], as one. */
  link(...changes) {
    this.#unsynced.push(changes.map(([folder, name]) => [folder, name, folder.get(name)]));
    for (const change of changes) set(change);
  }

  syncFolder(folder) {
    const last = this.#unsynced.findLastIndex((changes) => changes.some(([f]) => f === folder));
    this.#unsynced.splice(0, last + 1);
  }

  cutPower() {
    const { random } = world;
    const lost = this.#unsynced.splice(random.below(this.#unsynced.length + 1));
    for (const change of lost.flat().reverse()) set(change);
    this.#unsynced = [];
    for (const [, file] of this.files()) {
      if (file.bytes === file.synced) continue;
      const torn = file.bytes.subarray(0, random.between(file.synced.length, file.bytes.length));
      file.bytes = file.synced = random.pick([file.synced, torn, file.bytes]);
    }
  }

  /** Pairs of a path and a file. */
  *files(folder = this.root, prefix = "") {
    for (const [name, entry] of folder) {
      if (entry instanceof Map) yield* this.files(entry, `${prefix}${name}/`);
      else yield [prefix + name, entry];
    }
  }

  /** As a snapshot of the running disk is. */
  copy() {
    const copyOf = (entry) =>
      entry instanceof Map
        ? new Map([...entry].map(([name, inner]) => [name, copyOf(inner)]))
        : Object.assign(new File(), entry, { synced: entry.bytes });
    return Object.assign(new Volume(), { root: copyOf(this.root) });
  }
}

function set([folder, name, entry]) {
  if (entry) folder.set(name, entry);
  else folder.delete(name);
}
