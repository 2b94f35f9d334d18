// Writes test/golden/cluster-VERSION: the folders of a stopped cluster. It never replaces one.
import { cpSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { coordinator, withContext } from "../support/chunkless.mjs";
import { Cluster } from "../support/cluster.mjs";
import { built, eventually, ROOT, regrow } from "../support/product.mjs";
import {
  GOLDEN_KEY,
  GOLDEN_LONG,
  GOLDEN_OBJECTS,
  GOLDEN_PACKED,
  GOLDEN_RULES,
} from "./golden-cluster.mjs";

const { AdminService, ObjectsService } = built("rpc");
const { newId } = built("protocol");
const target = join(ROOT, "test/golden", `cluster-${process.argv[2]}`);
if (!process.argv[2] || existsSync(target))
  throw new Error("name a version that has no golden cluster");

const cluster = await Cluster.start({
  nodes: 4,
  packing: true,
  masterKey: GOLDEN_RULES.masterKey,
  flags: { "pack-after": "1h", "checkpoint-size": "64KiB" },
});
try {
  const client = cluster.connect({ segmentBytes: 64 << 10 });
  await client.createBucket("golden", { code: "zigzag:k=2,r=2" });
  for (const [key, bytes] of GOLDEN_OBJECTS) {
    await client.put("golden", key, bytes, { contentType: "a/b", metadata: { é: "ü" } });
  }
  await client.put("golden", "deleted", "x");
  await client.delete("golden", "deleted");
  await splitJournal(client);
  await writePacked(client);
  await writeRules(client);
  await client.session.call(AdminService.CreateKey, GOLDEN_KEY, {});
  await eventually(
    () => cluster.nodes.filter(({ dir }) => existsSync(join(dir, "journal"))).length === 4,
  );
  await cluster.whole();
  await cluster.coordinators[0].kill("SIGTERM");
  await Promise.all(cluster.nodes.map((node) => node.kill("SIGTERM")));
  for (const [i, { dir }] of cluster.nodes.entries()) {
    for (const name of readdirSync(dir).filter((name) => !/\.(sock|lock)$/.test(name))) {
      cpSync(join(dir, name), join(target, `node-${i}`, name), { recursive: true });
    }
  }
  await regrow([
    "metadata",
    "export",
    join(target, "metadata.export"),
    "--metadata",
    cluster.metadata,
  ]);
  cpSync(join(cluster.metadata, "data.mdb"), join(target, "metadata/data.mdb"));
} finally {
  await cluster.stop();
}

async function writePacked(client) {
  await client.createBucket("packed", { code: "zigzag:k=2,r=2" });
  const puts = [...GOLDEN_PACKED].map(([key, bytes]) => [key === "copy" ? "source" : key, bytes]);
  const [, , { version, size }] = await Promise.all(
    [...puts, ["deleted", "x"]].map(([key, bytes]) => client.put("packed", key, bytes)),
  );
  const named = { bucket: "packed", key: "copy", contentId: newId("content") };
  await client.session.call(ObjectsService.OpenEmptyUpload, named, {});
  const source = { key: "source", contentId: version };
  await client.session.call(ObjectsService.CommitObject, { ...named, size, source }, {});
  for (const key of ["source", "deleted"]) await client.delete("packed", key);
}

async function writeRules(client) {
  await client.createBucket("rules", { code: "zigzag:k=2,r=2" });
  await client.setBucketRules("rules", GOLDEN_RULES.bucket);
  const whole = cluster.connect();
  for (const { bytes, rules, customerKey } of GOLDEN_RULES.versions)
    await whole.put("rules", "k", bytes, { ...rules, customerKey });
  await client.delete("rules", "k");
}

/** Leaves the journal with checkpoints and a log piece. */
async function splitJournal(client) {
  const { Logs, Split } = coordinator("state/tables.js");
  await client.createBucket("long", { code: "zigzag:k=2,r=2" });
  const put = (key) => client.put("long", key, "", GOLDEN_LONG.options);
  await withContext(cluster.metadata, async ({ db }) => {
    const [first, later] = [GOLDEN_LONG.keys.slice(0, -5), GOLDEN_LONG.keys.slice(-5)];
    for (const key of first) await put(key);
    await eventually(async () => (await db.get(Split))?.complete);
    for (const key of later) await put(key);
    await eventually(async () => (await db.all(Logs)).length > 0);
  });
}
