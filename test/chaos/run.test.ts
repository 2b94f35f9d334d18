import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { describeWithPostgres } from "../support/postgres.js";
import { ROOT, run } from "../support/product.mjs";
import { describeWithRedis } from "../support/redis.js";
import { PLANTS } from "./plants.mjs";

const TIMEOUT_MS = 600_000;

function chaos(args) {
  const command = [process.execPath, join(ROOT, "test/chaos/run.mjs"), ...args.split(" ")];
  return run(command, { timeoutMs: TIMEOUT_MS });
}

describeWithRedis("a short chaos run", () => {
  const faults = [
    ...["corrupt-flip", "drain", "fill", "kill", "kill-agent", "kill-coordinator", "kill-redis"],
    ...["partition", "pause", "wipe-running"],
  ];

  it("loses nothing, converges, and can lose two more nodes", { timeout: TIMEOUT_MS }, async () => {
    const result = await chaos(`--seed 1 --duration 15s --faults ${faults} --json`);
    expect(result.code, result.stderr).toBe(0);
    const summary = JSON.parse(result.stdout);
    expect(Object.keys(summary.faults)).toEqual(faults);
    expect(summary.rebuiltChunks).toBeGreaterThan(0);
  });
});

describeWithPostgres("a short chaos run on PostgreSQL", () => {
  const faults = ["kill", "kill-coordinator", "kill-postgres", "roll-back-metadata"];

  it("loses nothing to a failover or a rollback", { timeout: TIMEOUT_MS }, async () => {
    const small = "--code rs:k=2,r=2 --metadata postgres --duration 15s";
    const result = await chaos(`--seed 1 ${small} --faults ${faults} --json`);
    expect(result.code, result.stderr).toBe(0);
    expect(Object.keys(JSON.parse(result.stdout).faults)).toEqual(faults);
  });
});

it("reports every planted fault, with the seed and the history", {
  timeout: TIMEOUT_MS,
}, async () => {
  const small = "--code rs:k=2,r=1 --metadata embedded --duration 1s --patience 3s --faults none";
  const result = await chaos(`--seeds 7-7 ${small} --plant ${Object.keys(PLANTS)} --json`);
  const [{ problems, kept }] = JSON.parse(result.stdout);
  const history = readFileSync(join(kept, "history.txt"), "utf8");
  const log = readFileSync(join(kept, "node-0.log"), "utf8");
  rmSync(kept, { recursive: true });

  expect(result.code).toBe(1);
  const keyed = problems.filter(({ key }) => key).map(({ key, kind }) => `${key} ${kind}`);
  expect([...new Set(keyed)].sort()).toEqual([
    "planted/lost-object not-linearizable",
    "planted/lost-redundancy failed-read",
    "planted/lost-write not-linearizable",
    "planted/resurrection not-linearizable",
    "planted/vanished-chunk vanished-chunk",
    "planted/wrong-byte wrong-bytes",
  ]);
  const leaks = problems.find(({ kind }) => kind === "space-not-reclaimed");
  expect(leaks.cases.filter((path) => path.endsWith(".copy"))).toHaveLength(1);
  expect(result.stderr).toContain("npm run chaos -- --seed 7 ");
  expect(result.stderr).toContain("history of planted/wrong-byte");
  expect(history).toContain("delete planted/resurrection -> ok");
  expect(log).toContain('"name":"storage-node"');
});
