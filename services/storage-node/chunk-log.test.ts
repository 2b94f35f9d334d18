import {
  cpSync,
  existsSync,
  linkSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { constants, tmpdir } from "node:os";
import { join } from "node:path";
import { beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import * as cancellation from "../../packages/cancellation/index.js";
import { range } from "../../packages/codes/index.js";
import { canSyncFileSystem } from "../../packages/files/index.js";
import { nativeFiles } from "../../packages/files/native.js";
import { chunkName } from "../../packages/protocol/index.js";
import { eventually, ROOT } from "../../test/support/product.mjs";
import { ChunkStore } from "./chunk-store.js";

const LOG = "chunks-a.log";
/** Chunks 0 to 2, each with its text. */
const GOLDEN = readFileSync(join(ROOT, "test/golden/chunk-log-1"));
const canLog = Boolean(process.env.CI) || (await canSyncFileSystem(tmpdir()));

const ref = (index) => ({ segmentId: "a".repeat(32), index, placementId: "b".repeat(16) });
const text = (index) => `chunk ${index}`;
let [folder, warnings] = [];

beforeEach(() => {
  [folder, warnings] = [mkdtempSync(join(tmpdir(), "regrow-log-")), []];
  onTestFinished(() => rmSync(folder, { recursive: true }));
});

/** `prepare` sees the folder before the store starts. */
async function startStore(logMode, prepare) {
  const directory = mkdtempSync(join(folder, "node-"));
  const path = (index) => join(directory, "chunks/aa", chunkName(ref(index)));
  prepare?.(directory, path);
  const onWarning = (warning) => warnings.push(warning);
  const store = new ChunkStore(directory, async () => false, { logMode, onWarning });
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
    const node = await startStore("off", (directory, path) => {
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
    const node = await startStore("off", (directory, path) => {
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
        const node = await startStore("off", withLog(bytes));
        const expected = ends.map((end, index) => (end <= at ? text(index) : undefined));
        expect([range(3).map(node.read), node.logs()], `at ${at}`).toEqual([expected, []]);
      }
    }
  });

  it("stops the node, and is kept, if a later release wrote it", async () => {
    const later = Buffer.from(GOLDEN);
    later[9] = 2;
    await expect(startStore("off", withLog(later))).rejects.toThrow(/needs a later release/);
    expect(readFileSync(join(folder, readdirSync(folder)[0], LOG))).toEqual(later);
  });

  /** A folder stands where chunk 1 belongs. */
  const startBlocked = () =>
    startStore("always", (directory, path) => {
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
    const node = await startStore("off", (directory) => mkdirSync(join(directory, LOG)));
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

describe.runIf(canLog)("a node that logs", () => {
  /** What would start after a cut that loses every chunk's file. */
  const afterCut = ({ directory }) =>
    startStore("off", (copy) => cpSync(join(directory, LOG), join(copy, LOG)));

  beforeEach(() => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    return () => vi.useRealTimers();
  });
  const endRound = () => vi.runOnlyPendingTimers().useRealTimers();
  const failNextSync = () =>
    vi
      .spyOn(nativeFiles(), "syncFileSystem")
      .mockImplementationOnce((_, done) => done(0, constants.errno.EIO, "syncfs"));

  it("writes the stored format, with zeros after it", async () => {
    const node = await startStore("always");
    for (const index of range(3)) await node.write(index);
    const log = readFileSync(join(node.directory, LOG));
    expect(log.equals(Buffer.concat([GOLDEN], log.length))).toBe(true);
    await node.store.close();
    expect([range(3).map(node.read), node.logs(), warnings]).toEqual([range(3).map(text), [], []]);
  });

  it("has each of many chunks at once in the log when it answers", async () => {
    const node = await startStore("always");
    const body = (index) => text(index).repeat(1 + 30 * index);
    await Promise.all(
      range(100).map(async (index) => {
        await node.write(index, body(index));
        expect(readFileSync(join(node.directory, LOG)).includes(body(index))).toBe(true);
      }),
    );
    expect(range(100).map((await afterCut(node)).read)).toEqual(range(100).map(body));
  });

  it("never logs a write that it refuses", async () => {
    const node = await startStore("always");
    await node.write(0, "large".repeat(10_000));
    await node.write(1);
    for (const index of [0, 1]) await expect(node.write(index, "other")).rejects.toThrow(/exists/);
    const deletedMeanwhile = async (file) => {
      await node.store.delete([ref(2)]);
      await file.write([Buffer.from("late")], true);
    };
    await expect(node.store.write(ref(2), 4, deletedMeanwhile)).rejects.toThrow(/deleted/);
    expect(range(3).map((await afterCut(node)).read)).toEqual([undefined, text(1), undefined]);
  });

  it("deletes a chunk, or sets it aside, only once no log could bring it back", async () => {
    const node = await startStore("always");
    await node.write(0);
    expect([await node.store.delete([ref(0)]), await node.store.setAside(ref(0))]).toEqual([
      [],
      false,
    ]);
    endRound();
    await eventually(async () => (await node.store.delete([ref(0)])).length === 1);
    expect([node.read(0), node.logs()]).toEqual([undefined, []]);
  });

  it("writes each chunk afresh if the file system's sync fails", async () => {
    const node = await startStore("always");
    const failure = failNextSync();
    onTestFinished(() => failure.mockRestore());
    await node.write(0);
    const { ino } = statSync(node.path(0));
    endRound();
    await eventually(() => node.logs().length === 0);
    expect(warnings).toEqual([expect.stringMatching(/will be written again: .*EIO/)]);
    expect([node.read(0), statSync(node.path(0)).ino === ino]).toEqual([text(0), false]);
  });

  it("has an audit report the chunks that neither the sync nor the log has kept", async () => {
    const node = await startStore("always");
    const spies = [failNextSync(), vi.spyOn(cancellation, "pause").mockResolvedValue()];
    onTestFinished(() => void spies.map((spy) => spy.mockRestore()));
    node.store.onSuspicion = vi.fn();
    for (const index of range(3)) await node.write(index);
    truncateSync(join(node.directory, LOG), GOLDEN.indexOf(text(1)));
    endRound();
    await eventually(() => /left 2 chunks to repair/.test(warnings.at(-1)));
    const found = await Promise.all(range(3).map((index) => node.store.has(ref(index))));
    expect([found, range(3).map(node.read)]).toEqual([[true, false, false], range(3).map(text)]);
    expect(node.store.onSuspicion).toHaveBeenCalled();
  });

  it.for([
    ["auto", 31, []],
    ["auto", 64, [LOG]],
    ["off", 64, []],
  ])("with %s and %i chunks at once, has the logs %j", async ([mode, count, logs]) => {
    const node = await startStore(mode);
    await Promise.all(range(count).map((index) => node.write(index)));
    expect([node.logs(), range(count).map(node.read)]).toEqual([logs, range(count).map(text)]);
  });
});
