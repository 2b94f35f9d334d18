// Gives each storage node the model of a disk in spinning-disk.c. Linux only.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const SOURCE = fileURLToPath(new URL("spinning-disk.c", import.meta.url));

export class ModelDisks {
  #directory;
  #library;
  #files = [];

  constructor(directory) {
    this.#directory = directory;
    this.#library = join(directory, "spinning-disk.so");
    execFileSync(process.env.CC ?? "cc", ["-O2", "-shared", "-fPIC", "-o", this.#library, SOURCE]);
  }

  /** The environment of one more node. */
  attach() {
    const file = join(this.#directory, `disk-${this.#files.length}`);
    this.#files.push(file);
    writeFileSync(file, new Float64Array(4));
    return { LD_PRELOAD: this.#library, MODEL_DISK: file };
  }

  /** Runs `action` with the disks at these speeds, or at none. Adds what they did to its result. */
  async measured({ seeksPerSecond = 0, bytesPerSecond = 0 } = {}, action) {
    const write = (...values) => {
      for (const file of this.#files)
        writeFileSync(file, Float64Array.from(values), { flag: "r+" });
    };
    write(seeksPerSecond, bytesPerSecond, 0, 0);
    const result = await action();
    write(0, 0);
    const each = (offset) => this.#files.map((file) => readFileSync(file).readDoubleLE(offset));
    const total = (offset) => each(offset).reduce((sum, value) => sum + value, 0);
    return {
      ...result,
      helperReads: total(16),
      diskBusyMs: Math.round(1000 * total(24)),
      busiestDiskMs: Math.round(1000 * Math.max(...each(24))),
    };
  }
}
