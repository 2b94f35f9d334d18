// Rules, versions, encryption and shared copies under faults, and under clocks that are wrong.
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { Gateway, refusal } from "../s3/support/gateway.mjs";
import { journaled, keysOf, MiB, startCluster, untilTrouble } from "../support/fixtures.js";
import { eventually, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";

const DAY_MS = 86_400_000;
const code = "zigzag:k=2,r=2,s=1";
const customerKey = seededBytes("customer", 32);

/** Whether any file of these folders holds the bytes. The data chunks of this code hold them as they are. */
function isStored(folders, bytes) {
  return folders
    .flatMap((folder) => readdirSync(folder, { recursive: true, withFileTypes: true }))
    .filter((entry) => entry.isFile())
    .some(({ parentPath, name }) => {
      try {
        return readFileSync(join(parentPath, name)).includes(bytes);
      } catch (error) {
        if (error.code !== "ENOENT") throw error;
        return false;
      }
    });
}

async function recover(cluster, visitors) {
  await journaled(cluster);
  await cluster.coordinators[0].kill();
  rmSync(cluster.metadata, { recursive: true });
  await cluster.coordinators[0].start();
  await eventually(async () => (await cluster.admin.status()).visitors.length === visitors);
  await cluster.admin.recover(false);
  await cluster.whole();
}

/** Every bucket's rules, and every version's own, with the digest of its bytes. */
async function everything(cluster) {
  const { client } = cluster;
  const found = [];
  for (const { name } of await client.listBuckets()) {
    found.push(await client.getBucketRules(name));
    for await (const version of client.listVersions(name)) {
      const { key, versionId, deleteMarker } = version;
      const options = { versionId, ...(key === "customer" && { customerKey }) };
      const head = !deleteMarker && (await client.head(name, key, { versionId }));
      found.push({
        ...version,
        ...head,
        digest: head && sha256(await cluster.read(name, key, options)),
      });
    }
  }
  return found;
}

it("all of it survives packing, a lost disk, a recode and a recovery, and no disk has a plaintext", async () => {
  const flags = { "gc-grace": "1s", "pack-after": "1h", "dead-after": "5s" };
  const gateway = await Gateway.withCluster({ nodes: 5, flags });
  const { cluster, s3 } = gateway;
  onTestFinished(() => cluster.stop());
  const { client, admin } = cluster;
  for (const name of ["kept", "secret", "borrower"]) await client.createBucket(name, { code });
  const lifecycle = [{ id: "old", oldVersionDays: 9 }];
  await client.setBucketRules("kept", {
    versioning: "enabled",
    lock: {},
    tags: { a: "b" },
    lifecycle,
  });
  await client.setBucketRules("secret", { versioning: "enabled", encrypt: true });
  await gateway.setPolicy("kept", { Action: "s3:GetObject" });
  const bodies = { kept: [], secret: [] };
  const body = (bucket, size) =>
    bodies[bucket][
      bodies[bucket].push(seededBytes(`${bucket} ${bodies[bucket].length}`, size)) - 1
    ];
  const retention = { mode: "compliance", until: new Date(Date.now() + DAY_MS) };
  const { versionId } = await client.put("kept", "locked", body("kept", 3000), {
    retention,
    tags: { c: "d" },
  });
  for (const bucket of ["kept", "secret"]) {
    const first = await client.put(bucket, "small", body(bucket, 3000));
    await client.put(bucket, "small", body(bucket, 3001));
    await client.put(bucket, "large", body(bucket, 3 * MiB));
    await Promise.all([0, 1, 2].map(() => client.put(bucket, "together", body(bucket, 500))));
    await s3.copyObject({
      Bucket: bucket,
      Key: "copy",
      CopySource: `${bucket}/small?versionId=${first.versionId}`,
    });
    await s3.copyObject({ Bucket: "borrower", Key: bucket, CopySource: `${bucket}/large` });
    await client.delete(bucket, "small");
    await client.undelete(bucket, "small");
    await client.delete(bucket, "large");
  }
  await client.put("secret", "customer", body("secret", 70_000), { customerKey });
  const parts = [body("secret", 5 * MiB), body("secret", 100)];
  await s3.completeMultipartUpload(
    await gateway.uploadParts({ Bucket: "secret", Key: "parts" }, parts),
  );
  const before = await everything(cluster);
  expect(before.map(({ digest }) => digest)).toEqual(
    expect.arrayContaining(
      [...bodies.kept, ...bodies.secret.slice(0, -2), Buffer.concat(parts)].map(sha256),
    ),
  );

  await admin.compact("", { timeoutMs: 60_000 });
  expect((await client.stat("kept", "locked")).segments[0].pack).toBeDefined();
  expect(await everything(cluster), "packed").toEqual(before);
  const [lost] = await cluster.holders("borrower", "secret");
  await Promise.all([lost.kill(), lost.agent.kill()]);
  await admin.setNodeDuty(lost.id, "REMOVED");
  await cluster.whole();
  // The lender cannot weaken what the borrower holds, until that asks for the same code.
  const weaker = "rs:k=3,r=1";
  const codeOf = async () => (await client.stat("borrower", "kept")).segments[0].code;
  for (const bucket of ["kept", "secret"]) await client.recodeBucket(bucket, weaker);
  await cluster.whole();
  expect([await codeOf(), (await client.stat("kept", "locked")).segments[0].code]).toEqual([
    code,
    weaker,
  ]);
  await client.recodeBucket("borrower", weaker);
  await cluster.whole();
  expect(await codeOf()).toBe(weaker);
  await recover(cluster, 4);
  expect(await everything(cluster), "recovered").toEqual(before);
  expect(
    await refusal(client.delete("kept", "locked", { versionId, bypassGovernance: true })),
  ).toBe("PERMISSION_DENIED");
  expect(await gateway.anonymous("GET", "/kept/small")).toBe("200");

  const disks = [cluster.metadata, ...cluster.nodes.map(({ dir }) => dir)];
  const probe = (bytes) =>
    isStored(disks, bytes.subarray(0, 32)) || isStored(disks, bytes.subarray(-32));
  expect(bodies.kept.filter(probe)).toHaveLength(bodies.kept.length);
  const secrets = [gateway.key.secret, readFileSync(cluster.masterKeyFile, "utf8")].map((it) =>
    Buffer.from(it),
  );
  expect([...bodies.secret, customerKey, ...secrets].filter(probe)).toEqual([]);
});

it("the master key is added, rotated and lost, and only what is encrypted depends on it", async () => {
  const cluster = await startCluster({ nodes: 0 });
  const { client, admin, coordinators } = cluster;
  const setKeys = (...names) =>
    writeFileSync(cluster.masterKeyFile, names.map((it) => `${it.repeat(40)}\n`).join(""));
  const restart = async () => {
    await coordinators[0].kill();
    await coordinators[0].start();
    await cluster.joined(...cluster.nodes);
  };
  const rotate = async (...args) => (await cluster.cli(["master-key", "rotate", ...args])).code;
  const text = async (key, by) => `${await cluster.read("b", key, {}, by)}`;
  rmSync(cluster.masterKeyFile);
  await restart();
  await Promise.all([0, 1, 2, 3].map(() => cluster.addNode()));
  await client.createBucket("b", { code });
  await client.put("b", "plain", "plain");
  await expect(client.put("b", "a", "a", { encrypt: true })).rejects.toThrow("--master-key-file");
  const key = await admin.createKey({
    name: "",
    grants: [{ bucket: "b", right: "READ" }],
    expiresAtMs: 0,
  });
  const journals = cluster.nodes.map(({ dir }) => dir);
  await eventually(() => isStored(journals, key.secret));

  setKeys("a");
  await eventually(() => !isStored(journals, key.secret));
  await client.put("b", "a", "a", { encrypt: true });
  expect(await rotate()).toBe(1);
  setKeys("b", "a");
  expect(await rotate()).toBe(0);
  await client.put("b", "b", "b", { encrypt: true });
  setKeys("b");
  await recover(cluster, 4);
  const reader = cluster.connect({ token: `${key.id}:${key.secret}` });
  expect([await text("a", reader), await text("b", reader)]).toEqual(["a", "b"]);

  setKeys("c");
  await untilTrouble(cluster, "MASTER_KEY");
  await recover(cluster, 4);
  expect(await text("plain")).toBe("plain");
  await expect(text("a", cluster.connect({ retryMs: 0 }))).rejects.toThrow("--master-key-file");
  expect([await rotate(), await rotate("--force")]).toEqual([1, 0]);
  await client.put("b", "c", "c", { encrypt: true });
  // The key that was given up is found again.
  setKeys("c", "b");
  expect([await eventually(() => text("a")), await text("c")]).toEqual(["a", "c"]);
});

it("a coordinator's clock ends no retention and expires nothing, until the hosts' clocks agree", async () => {
  const cluster = await startCluster({ nodes: 0, clocks: true, flags: { "dead-after": "10s" } });
  const { client, coordinators } = cluster;
  const clocks = [0, 1, 2, 3].map(() => cluster.newClock());
  for (const [i, clock] of clocks.entries()) await cluster.addNode({ host: `host-${i}` }, clock);
  for (const name of ["locked", "logs"]) await client.createBucket(name, { code });
  await client.setBucketRules("locked", {
    versioning: "enabled",
    lock: { mode: "compliance", days: 1 },
  });
  await client.setBucketRules("logs", { lifecycle: [{ id: "a", expireDays: 1 }] });
  const { versionId } = await client.put("locked", "a", "a");
  const remove = () => refusal(client.delete("locked", "a", { versionId, bypassGovernance: true }));
  const shift = (which, ms) => which.map((clock) => clock.shift(ms));

  // Stamped by a clock that is behind, an object would expire too soon.
  shift([coordinators[0].clock], -90_000);
  await untilTrouble(cluster, "CLOCK", /this coordinator is 90 s behind/);
  const beforeMs = Date.now();
  expect((await client.put("logs", "a", "")).modifiedAt.getTime()).toBeGreaterThan(
    beforeMs - 45_000,
  );
  await client.put("logs", "z", "");
  shift([coordinators[0].clock], 3 * DAY_MS);
  expect(await remove()).toBe("PERMISSION_DENIED");
  shift(clocks.slice(2), 3 * DAY_MS);
  await cluster.joined(...cluster.nodes.slice(2));
  expect(await remove()).toBe("PERMISSION_DENIED");
  expect(await refusal(client.setObjectRules("locked", "a", { retention: null }))).toBe(
    "PERMISSION_DENIED",
  );
  // A change of the rules starts a walk, which has passed "a" by the time that it takes "z".
  const past = { id: "z", prefix: "z", expireAt: new Date(DAY_MS) };
  await client.setBucketRules("logs", { lifecycle: [{ id: "a", expireDays: 1 }, past] });
  shift([coordinators[0].clock, ...clocks], 0);
  await eventually(async () => !(await keysOf(client, "logs")).includes("z"));
  expect(await keysOf(client, "logs")).toEqual(["a"]);

  shift([coordinators[0].clock, ...clocks], 3 * DAY_MS);
  await eventually(async () => (await remove()) === "success");
  await eventually(async () => (await keysOf(client, "logs")).length === 0);
});
