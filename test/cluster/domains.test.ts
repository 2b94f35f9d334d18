import { describe, expect, it } from "vitest";
import { expectObjects, MiB, putObjects, sharedCluster } from "../support/fixtures.js";
import { eventually } from "../support/product.mjs";

describe("failure domains", () => {
  let cluster;
  const stored = {};
  const nodes = ["a", "b", "c"].flatMap((rack) =>
    [0, 1, 2].map((host) => ({ rack, host: rack + host })),
  );
  sharedCluster({ nodes, flags: { "dead-after": "10s" } }, async (started) => {
    cluster = started;
    await cluster.client.createBucket("wide");
    await cluster.cli([
      "bucket",
      "create",
      "strict",
      "--code",
      "rs:k=1,r=2",
      "--failure-domain",
      "rack",
    ]);
    for (const bucket of ["wide", "strict"])
      stored[bucket] = await putObjects(cluster, bucket, Array(12).fill(MiB / 8));
  });
  const rack = (name) => cluster.nodes.filter(({ flags }) => flags.rack === name);

  async function expectSpread(wide = "aabbcc") {
    for (const [bucket, racks] of [
      ["wide", wide],
      ["strict", "abc"],
    ]) {
      for (const key of stored[bucket].keys()) {
        const holders = await cluster.holders(bucket, key);
        expect(
          holders
            .map(({ flags }) => flags.rack)
            .sort()
            .join(""),
        ).toBe(racks);
        expect(new Set(holders).size).toBe(racks.length);
      }
    }
  }

  it("hold after puts, with a warning only where the loss of a rack would be fatal", async () => {
    await expectSpread();
    await cluster.client.createBucket("frail", { code: "rs:k=5,r=1" });
    expect((await cluster.admin.status()).warnings).toEqual([
      "bucket frail has 6 chunks for 3 racks: one holds 2, and the data does not survive its loss; add racks, or take a code with more parity",
    ]);
    await cluster.client.deleteBucket("frail");
  });

  it("refuse a put that would double up in a strict bucket", async () => {
    await cluster.client.createBucket("impossible", { failureDomain: "rack" });
    await expect(cluster.client.put("impossible", "k", "x")).rejects.toMatchObject({
      code: "NOT_ENOUGH_NODES",
      message: expect.stringMatching(/has 3 .* shares a rack with another chunk/),
    });
    await cluster.client.deleteBucket("impossible");
  });

  it("hold after a drain, and after two chunks of a segment are rebuilt at once", async () => {
    await cluster.admin.drain(rack("c")[0].id);
    await expectSpread();
    await cluster.admin.setNodeDuty(rack("c")[0].id, "ACTIVE");
    await Promise.all([rack("a")[0].kill(), rack("b")[0].kill()]);
    await cluster.whole();
    await expectSpread();
    await cluster.revive();
  });

  it("survive a whole rack, report the crowding that follows, and spread out again when it is back", async () => {
    await Promise.all(rack("c").map((node) => node.kill()));
    for (const bucket of ["wide", "strict"]) await expectObjects(cluster, bucket, stored[bucket]);
    const status = await eventually(async () => {
      const now = await cluster.admin.status();
      return (
        now.repair.pending === 12 && now.repair.blocked === 12 && now.repair.crowded === 12 && now
      );
    });
    await expectSpread("aaabbb");
    expect(status.blocked[0]).toMatchObject({
      bucket: "strict",
      reason: expect.stringMatching(/shares a rack/),
    });
    expect(status.warnings.join()).toMatch(/12 segments have more chunks in one failure domain/);

    await cluster.revive();
    await eventually(async () => (await cluster.admin.status()).repair.crowded === 0);
    await cluster.whole();
    await expectSpread();
  });
});
