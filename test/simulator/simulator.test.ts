import { join } from "node:path";
import { expect, it } from "vitest";
import { ROOT, run } from "../support/product.mjs";

const SEEDS = 200;

it(`passes ${SEEDS} seeds`, { timeout: 600_000 }, async () => {
  const command = [process.execPath, join(ROOT, "test/simulator/run.mjs"), "--seeds", `${SEEDS}`];
  const { code, stdout, stderr } = await run(command, { timeoutMs: 600_000 });
  expect([code, stdout + stderr]).toEqual([0, expect.stringMatching(`^${SEEDS} of ${SEEDS} `)]);
});
