/** Copies of the metadata that a recovery has passed over, and that have changes which it lacks. */
import { readdir, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { RegrowError } from "../../packages/errors/index.js";
import { syncDirectory } from "../../packages/files/index.js";
import { type Mark, surelyContinues } from "../../packages/journal/index.js";
import { type Copy, scanJournal } from "./journal-reader.js";

const NAME = /^journal\.kept-\d+-\d+$/;
const MAX_KEPT = 8;

export class KeptCopies {
  readonly #directory: string;
  /** Undefined for a file that cannot be read, which stays until an operator deletes it. */
  #copies = new Map<string, Copy | undefined>();

  constructor(directory: string) {
    this.#directory = directory;
  }

  /** As of the latest `refresh`. */
  get all(): { name: string; path: string; copy: Copy }[] {
    return [...this.#copies].flatMap(([name, copy]) =>
      copy ? [{ name, path: join(this.#directory, name), copy }] : [],
    );
  }

  /** An operator gives a copy up by deleting its file. */
  async refresh(): Promise<void> {
    const copies = new Map<string, Copy | undefined>();
    for (const name of (await readdir(this.#directory)).filter((name) => NAME.test(name))) {
      const scan = (): Promise<Copy | undefined> =>
        scanJournal(join(this.#directory, name)).then(
          ({ copy }) => copy,
          () => undefined,
        );
      copies.set(name, this.#copies.has(name) ? this.#copies.get(name) : await scan());
    }
    this.#copies = copies;
  }

  /** Moves the file out of the way of its replacement, unless its changes are kept already. */
  async keep(path: string, copy: Copy): Promise<void> {
    await this.refresh();
    if (this.all.some((kept) => surelyContinues(kept.copy.mark, copy.mark))) return;
    if (this.#copies.size >= MAX_KEPT) {
      const text = `it has kept ${MAX_KEPT} older copies; delete a journal.kept-* file in ${this.#directory}`;
      throw new RegrowError("CONFLICT", text);
    }
    let name: string;
    let number = 1;
    do name = `journal.kept-${copy.mark.epoch}-${number++}`;
    while (this.#copies.has(name));
    await rename(path, join(this.#directory, name));
    this.#copies.set(name, copy);
    await syncDirectory(this.#directory);
  }

  /** Drops those that a later recovery has adopted after all. */
  async dropContinuedBy(mark: Mark): Promise<void> {
    for (const { name, path, copy } of this.all) {
      if (!surelyContinues(mark, copy.mark)) continue;
      await rm(path, { force: true });
      this.#copies.delete(name);
    }
  }
}
