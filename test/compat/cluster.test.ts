import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { withContext } from "../support/chunkless.mjs";
import { expectObjects, keysOf, startCluster } from "../support/fixtures.js";
import { eventually, ROOT, regrow } from "../support/product.mjs";
import {
  GOLDEN_KEY,
  GOLDEN_LONG,
  GOLDEN_OBJECTS,
  GOLDEN_PACKED,
  GOLDEN_RULES,
} from "./golden-cluster.mjs";

const GOLDEN = join(ROOT, "test/golden");

async function expectRules(cluster) {
  const { client } = cluster;
  expect(await client.getBucketRules("rules")).toMatchObject(GOLDEN_RULES.bucket);
  const versions = [];
  for await (const version of client.listVersions("rules")) versions.unshift(version);
  expect(versions.map(({ deleteMarker }) => deleteMarker)).toEqual([false, false, true]);
  for (const [i, { bytes, rules, customerKey }] of GOLDEN_RULES.versions.entries()) {
    const { versionId } = versions[i];
    expect(await cluster.read("rules", "k", { versionId, customerKey })).toEqual(bytes);
    const expected = { ...rules, retention: { mode: "compliance" } };
    expect(await client.head("rules", "k", { versionId })).toMatchObject(expected);
  }
}

describe.each(readdirSync(GOLDEN).filter((name) => name.startsWith("cluster-")))(
  "the stored %s",
  (name) => {
    it.each([
      ["its embedded store", (from, to) => cpSync(join(from, "metadata"), to, { recursive: true })],
      [
        "its export",
        (from, to) =>
          regrow(["metadata", "import", join(from, "metadata.export"), "--metadata", to]),
      ],
      ["its journals", undefined],
    ])("opens whole from %s", async (_, restore) => {
      const cluster = await startCluster({ nodes: 0, masterKey: GOLDEN_RULES.masterKey });
      const copy = join(cluster.directory, name);
      cpSync(join(GOLDEN, name), copy, { recursive: true });
      const [coordinator] = cluster.coordinators;
      await coordinator.kill();
      coordinator.flags.metadata = join(cluster.directory, "restored");
      coordinator.flags["dead-after"] = "1h";
      await restore?.(copy, coordinator.flags.metadata);
      await coordinator.start();
      await Promise.all(
        [0, 1, 2, 3].map((i) =>
          cluster.addService("storage-node", {
            dir: join(copy, `node-${i}`),
            listen: "127.0.0.1:0",
          }),
        ),
      );
      if (!restore) {
        await eventually(async () => (await cluster.admin.status()).visitors.length === 4);
        await cluster.admin.recover(false);
      }
      await cluster.whole();

      const reader = cluster.connect({ token: `${GOLDEN_KEY.id}:${GOLDEN_KEY.secret}` });
      expect(await keysOf(reader, "golden")).toEqual([...GOLDEN_OBJECTS.keys()]);
      expect(await reader.head("golden", "é/100")).toMatchObject({
        contentType: "a/b",
        metadata: { é: "ü" },
      });
      await expectObjects(cluster, "golden", GOLDEN_OBJECTS);
      const packs = Number(name !== "cluster-1");
      if (packs) {
        await expectObjects(cluster, "packed", GOLDEN_PACKED);
        expect(await keysOf(cluster.client, "long")).toEqual(GOLDEN_LONG.keys);
        await expectRules(cluster);
      }
      const pieces = await withContext(coordinator.flags.metadata, ({ db }) =>
        db.ids("B/journal/", { limit: 99 }),
      );
      expect(pieces.length > 0).toBe(packs > 0);
      const scrubbed = (await cluster.admin.scrub()).map(({ report }) => report.scrub);
      // The deleted object has a chunk on each node until it is reaped.
      expect(scrubbed).toMatchObject(
        Array(4).fill({
          checked: expect.toBeOneOf([3, 4].map((count) => count + 3 * packs + pieces.length)),
          damaged: 0,
          setAside: 0,
        }),
      );
    });
  },
);
