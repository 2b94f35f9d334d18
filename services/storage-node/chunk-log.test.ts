import {
  existsSync,
  linkSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import * as cancellation from "../../packages/cancellation/index.js";
import { range } from "../../packages/codes/index.js";
import { chunkName } from "../../packages/protocol/index.js";
import { eventually, ROOT } from "../../test/support/product.mjs";
import { ChunkStore } from "./chunk-store.js";

const LOG = "chunks-a.log";
/** Chunks 0 to 2, each with its text. */
const GOLDEN = readFileSync(join(ROOT, "test/golden/chunk-log-1"));

const ref = (index) => ({ segmentId: "a".repeat(32), index, placementId: "b".repeat(16) });
const text = (index) => `chunk ${index}`;
let [folder, warnings] = [];

beforeEach(() => {
  [folder, warnings] = [mkdtempSync(join(tmpdir(), "regrow-log-")), []];
  onTestFinished(() => rmSync(folder, { recursive: true }));
});

/** `prepare` sees the folder before the store starts. */
async function startStore(prepare) {
  const directory = mkdtempSync(join(folder, "node-"));
  const path = (index) => join(directory, "chunks/aa", chunkName(ref(index)));
  prepare?.(directory, path);
  const onWarning = (warning) => warnings.push(warning);
  const store = new ChunkStore(directory, async () => false, { onWarning });
  onTestFinished(() => store.close());
  await store.start();
  return {
    ...{ store, directory, path },
    write: (index, body = text(index)) =>
      store.write(ref(index), body.length, (file) => file.write([Buffer.from(body)], true)),
    read: (index) => (existsSync(path(index)) ? readFileSync(path(index), "utf8") : undefined),
    logs: () => readdirSync(directory).filter((name) => name.endsWith(".log")),
  };
}

const withLog = (bytes) => (directory) => writeFileSync(join(directory, LOG), bytes);

describe("a log found at start-up", () => {
  it("restores chunks that are missing or torn, and is then removed", async () => {
    const node = await startStore((directory, path) => {
      withLog(GOLDEN)(directory);
      mkdirSync(join(directory, "chunks/aa"), { recursive: true });
      writeFileSync(path(1), "\0".repeat(7));
    });
    expect([range(3).map(node.read), node.logs()]).toEqual([range(3).map(text), []]);
    expect(await node.store.delete([ref(0)])).toEqual([ref(0)]);
  });

  it("writes afresh a chunk that looks right, since that may be in the page cache alone", async () => {
    const other = join(folder, "other");
    writeFileSync(other, text(0));
    const node = await startStore((directory, path) => {
      withLog(GOLDEN)(directory);
      mkdirSync(join(directory, "chunks/aa"), { recursive: true });
      linkSync(other, path(0));
    });
    expect([node.read(0), statSync(other).nlink]).toEqual([text(0), 1]);
  });

  it("gives the chunks before any place where it is cut or damaged, and no wrong one", async () => {
    const ends = range(3).map((index) => GOLDEN.indexOf(text(index)) + text(index).length);
    for (let at = 0; at < ends[2]; at += 11) {
      const flipped = Buffer.from(GOLDEN);
      flipped[at] ^= 0x40;
      for (const bytes of [GOLDEN.subarray(0, at), flipped]) {
        const node = await startStore(withLog(bytes));
        const expected = ends.map((end, index) => (end <= at ? text(index) : undefined));
        expect([range(3).map(node.read), node.logs()], `at ${at}`).toEqual([expected, []]);
      }
    }
  });

  it("stops the node, and is kept, if a later release wrote it", async () => {
    const later = Buffer.from(GOLDEN);
    later[9] = 2;
    await expect(startStore(withLog(later))).rejects.toThrow(/needs a later release/);
    expect(readFileSync(join(folder, readdirSync(folder)[0], LOG))).toEqual(later);
  });

  /** A folder stands where chunk 1 belongs. */
  const startBlocked = () =>
    startStore((directory, path) => {
      withLog(GOLDEN)(directory);
      mkdirSync(path(1), { recursive: true });
    });

  it("is kept while a chunk cannot be restored, and only that one is tried again", async () => {
    const node = await startBlocked();
    expect(warnings.at(-1)).toMatch(/cannot restore the chunks in .*chunks-a.log: .*EISDIR/);
    const { ino } = statSync(node.path(0));
    await node.write(5);
    expect(await node.store.delete([ref(9), ref(2)])).toEqual([ref(9)]);
    rmSync(node.path(1), { recursive: true });
    await eventually(() => !node.logs().includes(LOG));
    expect([0, 1, 5].map(node.read)).toEqual([0, 1, 5].map(text));
    expect(statSync(node.path(0)).ino).toBe(ino);
  });

  it("gets one more attempt when the node stops, and is kept if that fails", async () => {
    const [node, mended] = [await startBlocked(), await startBlocked()];
    rmSync(mended.path(1), { recursive: true });
    await Promise.all([node.store.close(), mended.store.close()]);
    expect(readFileSync(join(node.directory, LOG))).toEqual(GOLDEN);
    expect([mended.read(1), mended.logs()]).toEqual([text(1), []]);
  });

  it("is not taken for empty if it cannot be read", async () => {
    const node = await startStore((directory) => mkdirSync(join(directory, LOG)));
    expect([node.logs(), warnings]).toEqual([[LOG], [expect.stringMatching(/cannot restore/)]]);
    // Any chunk may be in it.
    expect(await node.store.delete([ref(9)])).toEqual([]);
  });

  it("is set aside in the end, so that deletions go on", async () => {
    const hurry = vi.spyOn(cancellation, "pause").mockResolvedValue();
    onTestFinished(() => hurry.mockRestore());
    const node = await startBlocked();
    await eventually(() => /left 1 chunks to repair/.test(warnings.at(-1)));
    const [aside] = readdirSync(node.directory).filter((name) => name.startsWith(LOG));
    expect([node.logs(), readFileSync(join(node.directory, aside))]).toEqual([[], GOLDEN]);
    expect(await node.store.delete([ref(2)])).toEqual([ref(2)]);
  });
});
