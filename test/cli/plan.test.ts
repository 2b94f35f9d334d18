import { describe, expect, it } from "vitest";
import { regrow } from "../support/product.mjs";

const TB = 1e12;
const RACK = "--disks 120 --hosts 20 --disk-size 20TB";

const plan = (line) => regrow(["plan", ...line.split(" ")]);
const json = async (line) => JSON.parse((await plan(`${line} --json`)).stdout);

describe("regrow plan", () => {
  it("recommends one code beside rivals and Reed-Solomon, and states its model", async () => {
    const { recommended, rivals, reedSolomon, command, warnings } = await json(RACK);
    expect(warnings).toEqual([]);
    expect(recommended.lossChancePerYear).toBeLessThanOrEqual(1e-6);
    expect(recommended.survivesHostLoss).toBe(true);
    expect([2, 3]).toContain(rivals.length);
    expect(reedSolomon.spec).toBe(`rs:k=${recommended.k},r=${recommended.n - recommended.k}`);
    expect(command).toBe(`regrow bucket create NAME --code ${recommended.spec}`);

    const { stdout } = await plan(RACK);
    for (const { spec } of [recommended, ...rivals, reedSolomon]) expect(stdout).toContain(spec);
    expect(stdout).toContain(`\n  ${command}\n`);
    expect(stdout).toContain("Each year 2% of the disks fail, independently.");
  });

  it("gives the figures that follow by hand where one link is the limit", async () => {
    const hardware = "--disks 6 --disk ssd --disk-size 1TB --network 100Mbit --failure-rate 10%";
    const advice = await json(`${hardware} --code rs:k=4,r=2 4+2`);
    const all = [advice.recommended, advice.reedSolomon, ...advice.rivals];
    const hoursForOneDisk = TB / ((0.95 * 100e6) / 8) / 3600;
    for (const [spec, download] of [
      ["rs:k=4,r=2", 4],
      ["zigzag:k=4,r=2,s=1", 2.5],
    ]) {
      const outlook = all.find((other) => other.spec === spec);
      expect(outlook).toMatchObject({ boundBy: "network", usableBytes: 4 * TB });
      expect(outlook.hoursToHeal).toBeCloseTo(download * hoursForOneDisk, 1);
      expect(outlook.repairBytesPerYear / TB).toBeCloseTo(0.6 * download, 1);
    }
  });

  it("gives up capacity for a lower risk, and warns where no code is safe enough", async () => {
    const [bold, wary] = await Promise.all(
      ["1%", "1e-14"].map(async (risk) => (await json(`${RACK} --risk ${risk}`)).recommended),
    );
    expect(wary.tolerance).toBeGreaterThanOrEqual(bold.tolerance);
    expect(wary.usableBytes).toBeLessThan(bold.usableBytes);
    expect((await json("--disks 2 --hosts 1 --disk-size 20TB")).warnings).toEqual([
      expect.stringContaining("No code here has a yearly chance of loss under"),
      expect.stringContaining("the loss of one can destroy data"),
      expect.stringContaining("a heal waits for a new disk"),
    ]);
  });

  it.each([
    ["--disks 8", "give --disk-size"],
    ["--disks 1 --disk-size 1TB", "from 2 to"],
    ["--disks 8 --disk-size 0", "at least 1MiB"],
    ["--disks 8 --disk-size 1TB --hosts 9", "8 disks cannot fill 9 hosts"],
    ["--disks 8 --disk-size 1TB --network 10", "such as 200Mbit"],
    ["--disks 8 --disk-size 1TB --failure-rate 2", "such as 2%"],
    ["--disks 8 --disk-size 1TB --disk tape", "hdd, ssd"],
    ["--disks 8 --disk-size 1TB --code 10+4", "needs 14 disks, and there are 8"],
    ["--disks 8 --disk-size 1TB --code less:k=4,r=1", "the nearest valid spec"],
  ])("%s exits 2 with one line", async (line, cause) => {
    const { code, stdout, stderr } = await plan(line);
    expect([code, stdout]).toEqual([2, ""]);
    expect(stderr).toMatch(/^regrow: [^\n]+\n$/);
    expect(stderr).toContain(cause);
  });
});
