// A journal that is too large for one keeper, with its metadata in PostgreSQL.
import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it } from "vitest";
import { coordinator, withContext } from "../support/chunkless.mjs";
import { expectObjects, keysOf, sharedCluster, untilTrouble } from "../support/fixtures.js";
import { untilHeld } from "../support/journal.mjs";
import { describeWithPostgres, startPostgres } from "../support/postgres.js";
import { eventually } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";

const { Logs, Ranges, Restoring, Segments, Split } = coordinator("state/tables.js");

const PIECE_BYTES = 64 << 10;
const ATTRIBUTES = { metadata: { note: "x".repeat(1500) } };
const TABLES = "regrow_entries, regrow_deferred, regrow_writers, regrow_state";

describeWithPostgres("a journal that is split by key range", () => {
  let [server, cluster] = [];
  const objects = new Map();
  beforeAll(async () => {
    server = await startPostgres();
  });
  afterAll(() => server?.stop());
  const flags = {
    "checkpoint-size": "64KiB",
    "gc-grace": "1s",
    "pack-after": "1h",
    "dead-after": "1h",
  };
  sharedCluster(
    () => ({ nodes: 7, metadata: server.url, packing: true, flags }),
    (started) => {
      cluster = started;
      return cluster.client.createBucket("b", { code: "rs:k=2,r=2" });
    },
  );

  const read = (work) => withContext(server.url, ({ db }) => work(db));
  const journalOf = ({ dir }) => join(dir, "journal");
  const keepers = () => cluster.nodes.filter((node) => existsSync(journalOf(node)));

  async function put(folder, count, version = 0) {
    for (let at = 0; at < count; at += 50) {
      const keys = Array.from(
        { length: 50 },
        (_, i) => `${folder}/${String(at + i).padStart(4, "0")}`,
      );
      for (const key of keys) objects.set(key, seededBytes(`${key} ${version}`, 100));
      // The small records are folded, and the others are not.
      const options = (i) => (i % 2 ? ATTRIBUTES : {});
      await Promise.all(
        keys.map((key, i) => cluster.client.put("b", key, objects.get(key), options(i))),
      );
    }
  }

  async function loseMetadata(missing = []) {
    await untilHeld(server.url);
    await Promise.all([cluster.coordinators[0], ...missing].map((service) => service.kill()));
    await server.sql(`DROP TABLE ${TABLES}`);
    await cluster.coordinators[0].start();
    await untilVisited(cluster.nodes.length - missing.length);
  }

  const untilVisited = (count) =>
    eventually(async () => (await cluster.admin.status()).visitors.length >= count);

  async function expectAsItWas() {
    expect(await keysOf(cluster.client, "b")).toEqual([...objects.keys()].sort());
    const [bucket] = await cluster.client.listBuckets();
    expect(bucket).toMatchObject({ objects: objects.size, bytes: 100 * objects.size });
    await expectObjects(cluster, "b", new Map([...objects].filter((_, i) => i % 3 === 0)));
  }

  it("leaves each keeper a small part of the metadata, and a range that does not change alone", async () => {
    await put("cold", 800);
    const isSmall = (node) => statSync(journalOf(node)).size < 400_000;
    await eventually(
      async () => (await read((db) => db.get(Split)))?.complete && keepers().every(isSmall),
    );
    const coldPieces = () =>
      read(async (db) =>
        (await db.scan("R/o/b/cold/", { limit: 100 }))
          .slice(0, -1)
          .map(({ value }) => Ranges.codec.decode(value)),
      );
    // Until the log from their own making has been dropped.
    for (let version = 0; (await coldPieces()).some(({ changedBy }) => changedBy); version++)
      await put("hot", 100, version);
    const [cold, [firstLog]] = [await coldPieces(), await read((db) => db.all(Logs))];
    expect(cold.length).toBeGreaterThan(5);
    const hasFirstLog = async () =>
      (await read((db) => db.all(Logs)))[0]?.through === firstLog?.through;
    for (let version = 100; await hasFirstLog(); version++) await put("hot", 100, version);
    expect(await coldPieces()).toEqual(cold);
    const ranges = await read((db) => db.all(Ranges));
    expect(Math.max(...ranges.map(({ piece }) => piece.bytes))).toBeLessThan(1.5 * PIECE_BYTES);
  });

  it("comes back without two nodes, and again at once, with nothing lost and nothing undeleted", async () => {
    for (const key of [...objects.keys()].filter((_, i) => i % 20 === 0)) {
      await cluster.client.delete("b", key);
      objects.delete(key);
    }
    await loseMetadata(keepers().slice(0, 2));
    const { code, stdout } = await cluster.cli(["recover", "--json"]);
    expect([code, JSON.parse(stdout)]).toMatchObject([0, { objects: objects.size, epoch: 1 }]);
    await cluster.revive();
    await put("between", 50);
    await loseMetadata();
    await cluster.admin.recover(false);
    await expectAsItWas();
  });

  it("shows its progress, and goes on where a crash has stopped it", async () => {
    await loseMetadata();
    // The lock stops the recovery once it has restored a few of the pieces.
    const blocker = await server.connect();
    await blocker.query("BEGIN");
    await blocker.query("INSERT INTO regrow_entries VALUES ('o/b/cold/0701', '')");
    const shown = [];
    const first = cluster.admin.recover(false, "", (text) => shown.push(text)).catch((e) => e);
    await eventually(
      async () =>
        /restoring part/.test(shown.at(-1)) && (await read((db) => db.get(Restoring))).steps > 5,
    );
    await cluster.coordinators[0].kill();
    await Promise.all([first, blocker.end()]);
    const versionOfEarly = () =>
      server.sql("SELECT xmin::text FROM regrow_entries WHERE key >= 'e/' ORDER BY key LIMIT 1");
    const early = await versionOfEarly();
    await cluster.coordinators[0].start();
    expect((await cluster.admin.status()).needsRecovery).toMatch(/has not finished/);
    await cluster.admin.recover(false);
    expect(cluster.coordinators[0].log).toContain("resuming the recovery");
    expect(await versionOfEarly()).toEqual(early);
    await expectAsItWas();
  });

  it("refuses a recovery that lacks a piece, and leaves the store as it is", async () => {
    await cluster.whole();
    const holders = await read(async (db) => {
      const kept = new Set(keepers().map(({ id }) => id));
      const segments = await db.getMany(
        Segments,
        (await db.all(Ranges)).map(({ piece }) => piece.segmentId),
      );
      const lists = segments.map(({ chunks }) => chunks.map(({ nodeId }) => nodeId));
      return lists.find((ids) => ids.some((id) => !kept.has(id))).map((id) => cluster.node(id));
    });
    await loseMetadata(holders);
    await expect(cluster.admin.recover(true)).rejects.toThrow(
      /piece of the metadata on nodes .* cannot be read/,
    );
    expect((await cluster.admin.status()).needsRecovery).toMatch(/the metadata is empty/);
    await Promise.all(holders.map((node) => node.start()));
    await untilVisited(cluster.nodes.length);
    await cluster.admin.recover(false);
    await expectAsItWas();
  });

  it("follows the nodes: more copies for a higher tolerance, fewer after drains, and a warning with none", async () => {
    const untilCopies = (count) =>
      eventually(() =>
        read(async (db) =>
          [...(await db.all(Ranges)), ...(await db.all(Logs))].every(
            ({ piece }) => piece.tolerance === count - 1,
          ),
        ),
      );
    await cluster.admin.updateSettings({ metadataTolerance: 3 });
    await untilCopies(7);
    await cluster.admin.drain(cluster.nodes[0].id, { timeoutMs: 120_000 });
    await untilCopies(6);
    await Promise.all(
      cluster.nodes.slice(1, 5).map((node) => cluster.admin.setNodeDuty(node.id, "DRAINING")),
    );
    await cluster.admin.setNodeDuty(cluster.nodes[5].id, "DRAINING");
    await untilTrouble(cluster, "JOURNAL", /pieces cannot be written.*too few nodes/);
  });
});
