import {
  appendFileSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { beforeEach, expect, it, onTestFinished, vi } from "vitest";
import { JournalFile } from "./journal-file.js";

let directory;
let journal;
const mark = (position, epoch = 0) => ({
  clusterId: "c",
  epoch,
  position,
  keepers: [],
  tolerance: 1,
  lineage: [],
});
const frame = (text, at) => ({ mark: at ?? null, changes: Buffer.from(text) });
const snapshot = (page, text, at) =>
  journal.append({ snapshotId: "s", page, frame: frame(text, at) });
const extend = (after, text, at) =>
  journal.append({ snapshotId: "", after, frame: frame(text, at) });

async function reopened() {
  journal = new JournalFile(directory);
  let text = "";
  for await (const { changes } of journal.read()) text += changes;
  return [text, (await journal.state()).mark.position];
}

beforeEach(async () => {
  directory = mkdtempSync(join(tmpdir(), "regrow-journal-"));
  mkdirSync(join(directory, "partial"));
  journal = new JournalFile(directory);
  await snapshot(0, "a");
  await snapshot(1, "b", mark(5));
  await extend(5, "c", mark(7));
  return () => rmSync(directory, { recursive: true });
});

it("takes only changes that follow on", async () => {
  await expect(extend(5, "again", mark(7))).rejects.toMatchObject({ code: "CONFLICT" });
  await expect(extend(7, "other epoch", mark(8, 1))).rejects.toMatchObject({ code: "CONFLICT" });
  expect(await reopened()).toEqual(["abc", 7]);
});

it("ends at the last whole frame after a torn write, and goes on from there", async () => {
  appendFileSync(join(directory, "journal"), Buffer.alloc(30));
  expect(await reopened()).toEqual(["abc", 7]);
  await extend(7, "d", mark(8));
  expect(await reopened()).toEqual(["abcd", 8]);
});

it("is replaced only by a whole snapshot that is no older", async () => {
  await expect(snapshot(0, "older", mark(6))).rejects.toThrow(/newer than the snapshot/);
  await snapshot(0, "x");
  await expect(snapshot(2, "gap", mark(9))).rejects.toThrow(/a page is missing/);
  await journal.close();
  expect(await reopened()).toEqual(["abc", 7]);
  await snapshot(0, "new epoch", mark(0, 1));
  expect(await reopened()).toEqual(["new epoch", 0]);
});

it("drops a snapshot that gets no page for a minute, but not one that is only slow", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => vi.useRealTimers());
  const partialsAfter = async (ms) => {
    vi.advanceTimersByTime(ms);
    await journal.state();
    return readdirSync(join(directory, "partial")).length;
  };
  for (const page of [0, 1, 2]) {
    await snapshot(page, "x");
    expect(await partialsAfter(59_000)).toBe(1);
  }
  await extend(7, "d", mark(8));
  expect(await partialsAfter(1000)).toBe(0);
  await expect(snapshot(3, "late", mark(9))).rejects.toThrow(/a page is missing/);
  expect(await reopened()).toEqual(["abcd", 8]);
});

it("never replaces a journal of a later release", async () => {
  const later = readFileSync(join(directory, "journal")).fill(2, 9, 10);
  writeFileSync(join(directory, "journal"), later);
  journal = new JournalFile(directory);
  await expect(snapshot(0, "x", mark(9))).rejects.toThrow(/later release/);
  expect(readFileSync(join(directory, "journal"))).toEqual(later);
});

it("never replaces a journal that it could not read, and reads it once it can", async () => {
  const path = join(directory, "journal");
  renameSync(path, `${path}-real`);
  symlinkSync(path, path);
  journal = new JournalFile(directory);
  for (let i = 0; i < 2; i++) {
    await expect(journal.state()).rejects.toThrow(/ELOOP/);
    await expect(snapshot(0, "x", mark(1, 1))).rejects.toThrow(/ELOOP/);
  }
  expect(journal.known.journalUnread).toBe(true);
  renameSync(`${path}-real`, path);
  await snapshot(0, "x", mark(1, 1));
  expect(journal.kept.all.map(({ copy }) => copy.mark.position)).toEqual([7]);
});

it("tells rot in any bit of a frame's length from a write that was cut short", async () => {
  const path = join(directory, "journal");
  const starts = [];
  for (const position of [8, 9]) {
    starts.push(readFileSync(path).length);
    await extend(position - 1, "d", mark(position));
  }
  const sound = readFileSync(path);
  const isDamaged = async (bytes) => {
    writeFileSync(path, bytes);
    return (await new JournalFile(directory).state()).damaged;
  };
  for (const start of starts) {
    expect(await isDamaged(Buffer.from(sound).fill(0, start, start + 4))).toBe(true);
    for (let bit = 0; bit < 32; bit++) {
      const rotten = Buffer.from(sound);
      rotten[start + (bit >> 3)] ^= 1 << (bit & 7);
      expect(await isDamaged(rotten), `bit ${bit} at ${start}`).toBe(true);
    }
  }
  for (let end = starts[1]; end <= sound.length; end++)
    expect(await isDamaged(sound.subarray(0, end)), `cut at ${end}`).toBe(false);
});
