import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, it } from "vitest";
import { withNamespaces } from "../support/namespace.mjs";
import { ROOT, run } from "../support/product.mjs";

const SPEC = "zigzag:k=2,r=2";
const LOST_BYTES = 12 << 20;
const out = mkdtempSync(join(tmpdir(), "regrow-bandwidth-"));
afterAll(() => rmSync(out, { recursive: true }));

function bandwidth(...flags) {
  return run([process.execPath, join(ROOT, "test/chaos/bandwidth.mjs"), "--out", out, ...flags]);
}

async function expectTinyRun(...flags) {
  const tiny = ["--code", SPEC, "--data", "24MiB", "--dead-after", "6s"];
  const { code, stdout, stderr } = await bandwidth(...tiny, ...flags);
  expect(code, stderr).toBe(0);
  const [result] = JSON.parse(readFileSync(join(out, "repair-traffic.json"), "utf8")).results;
  expect(result).toMatchObject({
    lostBytes: LOST_BYTES,
    boundBytes: 1.5 * LOST_BYTES,
    reedSolomonBytes: 2 * LOST_BYTES,
  });

  // The instruments are held to the product's own counts, which include any job done twice.
  const { downloadedBytes, helperReadBytes, helperReads } = result.reported;
  expect(downloadedBytes).toBeGreaterThanOrEqual(result.boundBytes);
  expect(result.linkBytes).toBeGreaterThan(downloadedBytes);
  expect(result.linkBytes).toBeLessThan(1.25 * downloadedBytes);
  if (process.platform === "linux") {
    expect(result.helperReadBytes).toBeGreaterThan(helperReadBytes);
    expect(result.helperReadBytes).toBeLessThan(1.25 * helperReadBytes);
    expect(result.helperReads).toBeGreaterThanOrEqual(helperReads);
    expect(result.helperReads).toBeLessThan(1.25 * helperReads);
  }
  const figure = (result.linkBytes / LOST_BYTES).toFixed(2);
  expect(stdout).toMatch(new RegExp(`${SPEC}.* ${figure} .* 1\\.50 .* 2\\.00 `));
  expect(readFileSync(join(out, "repair-traffic.svg"), "utf8")).toContain(`>${figure}</text>`);
  return result;
}

withNamespaces(describe)("with a namespace for each node", () => {
  it("counts a repair on the links, which goes no faster than their rate", async () => {
    const result = await expectTinyRun("--mode", "namespaces", "--rate", "50mbit");
    const leastMs = (1000 * 8 * result.boundBytes) / 50e6;
    // From the kill, since a slow poll may see the death late.
    expect(result.detectionMs + result.repairMs).toBeGreaterThan(5000 + leastMs);
  });
});

it("counts a repair with proxies, in which overloaded spinning disks make one read for each helper", async () => {
  const disk = process.platform === "linux" ? ["--disk", "150,1MB", "--dead-after", "15s"] : [];
  const result = await expectTinyRun("--mode", "proxies", "--object-size", "3MiB", ...disk);
  if (disk.length === 0) return;
  // Eight chunks, each from three helpers.
  expect(result.helperReads).toBe(24);
  expect(result.diskBusyMs).toBeCloseTo(24 * (1000 / 150 + (1000 * (3 << 19)) / 1e6), -2);
  expect(result.silentNodes).toBe(0);
});

it.each([
  [["--mode", "proxies", "--rate", "200mbit"], "--rate needs root"],
  [["--rate", "fast"], "like 200mbit"],
  [["--code", "rs:k=10,r=4", "--nodes", "8"], "needs 14 nodes"],
])("refuses %j", async (flags, reason) => {
  const { code, stderr } = await bandwidth(...flags);
  expect([code, stderr]).toEqual([2, expect.stringContaining(reason)]);
});
