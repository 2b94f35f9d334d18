import { describe, expect, it } from "vitest";
import {
  expectObjects,
  MiB,
  putObjects,
  repairTotals,
  sharedCluster,
} from "../support/fixtures.js";
import { eventually } from "../support/product.mjs";

describe("in two zones of five nodes, one zone on spinning disks", () => {
  let cluster;
  let objects;
  const nodes = ["a", "b"].flatMap((zone) =>
    Array(5).fill({ zone, disk: zone === "a" ? "hdd" : "ssd" }),
  );
  sharedCluster({ nodes, flags: { "dead-after": "8s" } }, async (started) => {
    cluster = started;
    await cluster.client.createBucket("local", { code: "lrc:k=4,l=2,g=2" });
    objects = await putObjects(cluster, "local", [5 * MiB]);
  });
  const json = async (...args) => JSON.parse((await cluster.cli([...args, "--json"])).stdout);

  /** The status once these nodes are dead. Nothing is repaired meanwhile. */
  async function without(gone, look) {
    const agents = cluster.nodes.map(({ agent }) => agent);
    await Promise.all([...agents, ...gone].map((service) => service.kill()));
    await eventually(async () => look(await json("status")));
  }

  it("an LRC is placed to survive a zone, which holds more chunks than its tolerance", async () => {
    expect((await cluster.admin.status()).warnings).toEqual([]);
    const zone = cluster.nodes.filter(({ flags }) => flags.zone === "a");
    await without(zone, (status) => {
      expect(status.nodes.filter(({ state }) => state === "dead")).toHaveLength(5);
      expect(status).toMatchObject({
        health: "degraded",
        margins: [{ margin: 0, segments: 1 }],
        unrecoverable: [],
      });
      return true;
    });
    await expectObjects(cluster, "local", objects);
    await reviveNodesFirst();
  });

  it("the status calls four other lost chunks unrecoverable, until their nodes return", async () => {
    const [key] = objects.keys();
    const holders = await cluster.holders("local", key);
    // A whole group, and a global parity.
    await without(
      [0, 1, 4, 6].map((index) => holders[index]),
      (status) => {
        expect(status).toMatchObject({
          health: "unavailable",
          unrecoverable: [{ key, reason: expect.stringContaining("they cannot be decoded") }],
        });
        return true;
      },
    );
    await expect(cluster.read("local", key)).rejects.toThrow("cannot be decoded");
    await reviveNodesFirst();
    await expectObjects(cluster, "local", objects);
  });

  async function reviveNodesFirst() {
    await Promise.all(cluster.nodes.filter(({ running }) => !running).map((node) => node.start()));
    await cluster.revive();
    await cluster.whole();
  }

  it("a repair takes helpers from its own zone, and reports what crosses and its reads", async () => {
    await cluster.client.delete("local", [...objects.keys()][0]);
    await cluster.client.createBucket("plain", { code: "rs:k=4,r=4" });
    const stored = await putObjects(cluster, "plain", Array(8).fill(MiB));
    const victim = cluster.nodes[0];
    const before = await repairTotals(cluster);
    await victim.kill();
    await cluster.admin.setNodeDuty(victim.id, "REMOVED");
    await cluster.whole();
    const { rs } = (await json("status")).repair.byCode;
    expect(rs.completed).toBeGreaterThan(0);
    // Three of the four helpers are beside the newcomer, and a spinning disk makes one read.
    expect(rs.downloadedBytes).toBe(4 * rs.rebuiltBytes);
    expect([rs.crossRackBytes, rs.crossZoneBytes]).toEqual([rs.rebuiltBytes, rs.rebuiltBytes]);
    expect(rs.helperReads).toBeGreaterThanOrEqual((3 + 2) * rs.completed);
    expect(rs.helperReads).toBeLessThanOrEqual((3 + 3) * rs.completed);
    expect(before.crossZoneBytes).toBe(0);
    await expectObjects(cluster, "plain", stored);
  });

  it("`regrow plan` reads the cluster, and its command makes the bucket", async () => {
    const { hardware, command, recommended } = await json("plan");
    expect(hardware).toMatchObject({ disks: 9, hosts: 1, diskKind: "hdd" });
    const args = command.replace("NAME", "advised").split(" ").slice(1);
    expect(await json(...args)).toMatchObject({ code: recommended.spec });
    const created = await cluster.cli(["bucket", "create", "short", "--code", "4+2"]);
    expect(created.stdout).toBe("created short with zigzag:k=4,r=2,s=1\n");
  });
});
