import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { afterAll, expect, it, onTestFinished } from "vitest";
import { sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import { inClientPod, useOperator } from "./fixture.js";
import { commandsOf, THROWAWAY, until } from "./operator.mjs";

const PHOTO = seededBytes("photo", 12 << 20);

const operator = useOperator("small");
let installed = false;
let keys;

const inClient = (script) =>
  operator.shell('kubectl -n my-app exec regrow-client -- bash -eo pipefail -c "$SCRIPT"', {
    SCRIPT: script,
  });
const digestOf = async (key) =>
  (await inClient(`regrow get photos/${key} - | sha256sum`)).split(" ")[0];
const expectAllRead = async () => expect(await inClientPod(operator, "check", keys)).toEqual(keys);

async function forwardS3() {
  const forwarder = operator.start(commandsOf("Through S3"));
  const exited = once(forwarder, "exit");
  onTestFinished(() => forwarder.kill() && exited);
  const [line] = await Promise.race([once(forwarder.stdout, "data"), exited]);
  expect(String(line)).toMatch(/Forwarding from 127.0.0.1:7402/);
}

/** What each storage pod's interface has received, by the pod's uid. */
async function receivedBytes() {
  const counts = (await operator.pods("storage")).map(async ({ metadata: { name, uid } }) => {
    const table = await operator.shell(
      `kubectl -n regrow exec ${name} -c node -- cat /proc/net/dev`,
    );
    return [uid, Number(/eth0: *(\d+)/.exec(table)[1])];
  });
  return new Map(await Promise.all(counts));
}

afterAll(async () => {
  if (!installed || THROWAWAY) return;
  await operator.shell("kubectl delete namespace my-app --ignore-not-found");
  await operator.shell("kubectl delete -k $OVERLAY --ignore-not-found");
});

it("comes up with no restart and no warning", async () => {
  const taken = await operator.shell("kubectl get namespace regrow my-app --ignore-not-found");
  expect(taken, "namespaces that this test would delete").toBe("");
  operator.checkOut();
  installed = true;
  await operator.shell(commandsOf("On kind or minikube", 1));
  const { nodes, warnings } = await operator.untilWell();
  expect([nodes.length, warnings, await operator.restarts()]).toEqual([7, [], []]);
  const limit = "kubectl -n regrow exec redis-0 -c server -- redis-cli config get maxmemory";
  expect(await operator.shell(limit)).toContain(String(200 << 20));
});

it("puts and gets through S3", async () => {
  writeFileSync(join(operator.folder, "a.jpg"), PHOTO);
  await operator.connect();
  await forwardS3();
  await operator.shell(commandsOf("Through S3", 1));
  expect(sha256(readFileSync(join(operator.folder, "copy.jpg")))).toBe(sha256(PHOTO));
});

it("puts and gets from a client pod, and keeps an object whose new input is cut short", async () => {
  expect(await operator.follow("From a pod")).toMatch(/a\.jpg\n.*b\.jpg/);
  const put = commandsOf("From a pod").match(/^(.*regrow put.*) <a\.jpg$/m)[1];
  await expect(operator.shell(`head -c 3000000 a.jpg | ${put}`)).rejects.toThrow(
    /nothing was stored/,
  );
  expect(await digestOf("b.jpg")).toBe(sha256(PHOTO));
  keys = await inClientPod(operator, "fill", 100);
  await expectAllRead();
});

it("survives the chaos script, with the traffic that the code promises", async () => {
  const [before, { repair }] = [await receivedBytes(), await operator.status()];
  const output = await operator.follow("Chaos", { ROUNDS: 1 });
  const received = [...(await receivedBytes())].map(([uid, now]) => now - (before.get(uid) ?? 0));
  const rebuilt = (await operator.status()).repair.rebuiltBytes - repair.rebuiltBytes;
  expect(output).toMatch(/killing storage-\d and its disk/);
  expect(output).toMatch(/2\.50 bytes for each byte lost\nReed-Solomon .*: 4\.00/);
  // The script's own object of 8 MiB has five chunks of 2 MiB on the pods that are left.
  const ratio = (received.reduce((a, b) => a + b) - (10 << 20)) / rebuilt;
  console.log(`the interfaces received ${ratio.toFixed(3)} bytes for each byte rebuilt`);
  expect(ratio).toBeGreaterThanOrEqual(2.5);
  expect(ratio).toBeLessThan(2.8);
  await expectAllRead();
});

it("adds a node, and removes it", async () => {
  operator.editOverlay("count: 7", "count: 8");
  await operator.follow("Add nodes");
  const added = await operator.nodeOf("storage-7");
  expect((await operator.status()).nodes.find(({ id }) => id === added.ID).bytes).toBeGreaterThan(
    0,
  );
  operator.editOverlay("count: 8", "count: 7");
  await operator.follow("Remove a node", added);
  expect((await operator.untilWell()).nodes.map(({ state }) => state)).toEqual(Array(7).fill("up"));
  await expectAllRead();
});

it("lets an upload outlast the eviction of its gateway", async () => {
  await forwardS3();
  const [{ metadata: gateway }] = await operator.pods("s3");
  const [accessKeyId, secretAccessKey] = operator.env.TOKEN.split(":");
  const s3 = new S3Client({
    endpoint: "http://127.0.0.1:7402",
    region: "us-east-1",
    maxAttempts: 1,
    credentials: { accessKeyId, secretAccessKey },
  });
  async function* slowly() {
    for (let second = 0; second < 24; second++) {
      yield PHOTO.subarray(second << 19, (second + 1) << 19);
      if (second === 2) expect(await operator.evict(gateway.name)).toBe(true);
      await sleep(1000);
    }
  }
  const object = { Bucket: "photos", Key: "slow", ContentLength: PHOTO.length };
  await s3.send(new PutObjectCommand({ ...object, Body: Readable.from(slowly()) }));
  expect(await digestOf("slow")).toBe(sha256(PHOTO));
  await operator.untilWell();
});

it("lets one storage pod be evicted, and no second", async () => {
  await until(() => operator.evict("storage-0"));
  expect(await operator.evict("storage-1")).toBe(false);
  await until(() => operator.evict("storage-1", { dryRun: true }));
});

it("holds back evictions and an update while the data is degraded, with every pod ready", async () => {
  const lost = await operator.nodeOf("storage-2");
  const [replace, finish] = commandsOf("Replace a disk").split(/^(?=regrow node remove)/m);
  await operator.shell(replace, lost);
  await operator.shell("kubectl -n regrow rollout status statefulset/storage");
  await until(async () => (await operator.status()).health === "degraded");
  const before = await operator.lives("storage");
  expect(await operator.evict("storage-0")).toBe(false);

  await operator.shell("kubectl -n regrow rollout restart statefulset/storage");
  const log = () => operator.shell("kubectl -n regrow logs deployment/steward");
  await until(async () => /storage-6\/eviction: .*disruption budget/.test(await log()));
  await until(async () =>
    /FailedDelete.*storage-6/.test(await operator.shell("kubectl -n regrow get events")),
  );
  expect(await operator.lives("storage")).toEqual(before);

  await operator.shell(finish, lost);
  await until(async () => (await operator.lives("storage"))["storage-6"] !== before["storage-6"]);
  await expectAllRead();
});
