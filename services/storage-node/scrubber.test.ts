import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pino } from "pino";
import { expect, it, onTestFinished } from "vitest";
import { ClusterService } from "../../packages/rpc/index.js";
import { ChunkStore } from "./chunk-store.js";
import { Disk } from "./disk.js";
import { JournalFile } from "./journal-file.js";
import { Scrubber } from "./scrubber.js";

it("counts a lost chunk as damaged, but not one deleted since its listing, and tidies up", async () => {
  const directory = mkdtempSync(join(tmpdir(), "regrow-scrub-"));
  const [disk, store] = [await Disk.open(directory), new ChunkStore(directory, async () => false)];
  await store.start();
  const chunks = [0, 1].map((index) => ({
    segmentId: "a".repeat(32),
    index,
    placementId: "b".repeat(16),
  }));
  await store.delete([chunks[0]]);
  writeFileSync(join(directory, "partial/abandoned"), "");
  const reported = new Set();
  const link = {
    async call(method, request) {
      if (method === ClusterService.ListPlacements)
        return { chunks: chunks.map((chunk) => ({ chunk })), next: "" };
      for (const { chunk } of request.damage) reported.add(chunk);
    },
  };
  const stop = new AbortController();
  const log = pino({ level: "silent" });
  const journal = new JournalFile(directory);
  const scrubber = new Scrubber({
    disk,
    store,
    journal,
    link,
    log,
    everyMs: 1e9,
    signal: stop.signal,
  });
  scrubber.hear({ scrubRequest: 1, auditRequest: 0, chunks: 2 });
  const running = scrubber.run();
  onTestFinished(async () => {
    stop.abort();
    await running;
    rmSync(directory, { recursive: true });
  });
  await expect.poll(() => disk.state.scrub.request, { timeout: 60_000 }).toBe(1);
  expect(disk.state.scrub).toMatchObject({ checked: 2, damaged: 1 });
  expect([...reported]).toEqual(chunks);
  expect(readdirSync(join(directory, "partial"))).toEqual([]);
});
