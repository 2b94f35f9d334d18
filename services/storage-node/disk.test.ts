import { cpSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { Disk } from "./disk.js";

function newDisk() {
  const directory = mkdtempSync(join(tmpdir(), "regrow-disk-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return Disk.open(directory);
}

it("writes nothing to a disk that was mounted over its folder during a heartbeat", async () => {
  const [beneath, mounted] = [await newDisk(), await newDisk()];
  cpSync(mounted.directory, beneath.directory, { recursive: true });
  const membership = { clusterId: "c".repeat(16), epoch: 0, beat: 1 };
  await expect(beneath.accept(membership)).rejects.toMatchObject({ code: "IO_ERROR" });
  await beneath.close();
  expect(readdirSync(beneath.directory)).toEqual(["node.json"]);
  expect((await Disk.open(beneath.directory)).nodeId).toBe(mounted.nodeId);
});
