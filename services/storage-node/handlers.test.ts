import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { Disk } from "./disk.js";
import { handlersOf } from "./handlers.js";
import { JournalFile } from "./journal-file.js";

it("neither describes nor takes a journal in a folder whose disk has gone", async () => {
  const directory = mkdtempSync(join(tmpdir(), "regrow-handlers-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const disk = await Disk.open(directory);
  const handlers = handlersOf({ disk, journal: new JournalFile(directory), instance: "" });
  const call = { principal: { kind: "service" } };
  await expect(handlers.Describe({}, call)).resolves.toMatchObject({ nodeId: disk.nodeId });

  for (const name of readdirSync(directory)) rmSync(join(directory, name), { recursive: true });
  await expect(handlers.Describe({}, call)).rejects.toThrow(/unmounted/);
  const snapshot = { nodeId: disk.nodeId, snapshotId: "0".repeat(32) };
  await expect(handlers.AppendJournal(snapshot, call)).rejects.toThrow(/unmounted/);
  expect(readdirSync(directory)).toEqual([]);
});
