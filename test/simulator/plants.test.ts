import { join } from "node:path";
import { expect, it } from "vitest";
import { ROOT, run } from "../support/product.mjs";
import { PLANTS } from "./plants.mjs";

const TIMEOUT_MS = 600_000;
const FINDINGS = {
  "delete-by-clock": /deletes chunk .* which a recovery could need/,
  "no-quorum": /gives (write \d+|nothing), not|has not been recovered/,
  "no-checksum": /a sound store is fenced/,
  "accept-clones": /the status hides .* REFUSED_NODE/,
  "ignore-mounts": /on its system disk/,
  "heartbeats-only": /the status hides .* UNREACHABLE/,
  "forget-copies": /cannot be read|gives nothing/,
  "drop-packs-early": /cannot be read|gives nothing|has no record/,
  "drop-logs-early": /cannot be read|gives (write|nothing)|does not converge|which is in use/,
  "silence-by-clock": /the status hides/,
};

/** Just before a seed that finds the plant today. If the code changes, the search merely takes longer. */
const FIRST_SEEDS = {
  "delete-by-clock": 438,
  "no-quorum": 8,
  "no-checksum": 16,
  "accept-clones": 22,
  "ignore-mounts": 28,
  "heartbeats-only": 26,
  "drop-logs-early": 145,
  "silence-by-clock": 21,
};

function simulate(args) {
  const command = [process.execPath, join(ROOT, "test/simulator/run.mjs"), ...args.split(" ")];
  return run(command, { timeoutMs: TIMEOUT_MS });
}

it.for(Object.keys(PLANTS))(
  "finds %s, and prints a seed that replays",
  { timeout: TIMEOUT_MS },
  async (plant) => {
    const first = FIRST_SEEDS[plant] ?? 1;
    const search = await simulate(`--plant ${plant} --first ${first} --seeds 1000 --jobs 1`);
    const [finding, , advice] = search.stdout.split("\n");
    expect([search.code, finding]).toEqual([1, expect.stringMatching(FINDINGS[plant])]);
    const replay = await simulate(advice.split(" -- ")[1]);
    expect(replay.stdout.split("\n")).toContain(finding);
  },
);
