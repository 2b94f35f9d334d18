import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { GetObjectCommand, PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { expect, it } from "vitest";
import { sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import { exportRelease } from "../support/release.mjs";
import { inClientPod, startClientPod, startInClientPod, useOperator } from "./fixture.js";
import { commandsOf, isReady, TEST_TAG, until } from "./operator.mjs";

const operator = useOperator("small");
let keys;

const imagesOf = (pods) => pods.flatMap(({ spec }) => spec.containers.map(({ image }) => image));

/** Puts and gets with no second attempt. Resolves to their number, once the signal has aborted. */
async function loadS3(signal) {
  const { clusterIP } = (await operator.get("service s3")).spec;
  const [accessKeyId, secretAccessKey] = operator.env.TOKEN.split(":");
  const s3 = new S3Client({
    endpoint: `http://${clusterIP.includes(":") ? `[${clusterIP}]` : clusterIP}:7402`,
    region: "us-east-1",
    maxAttempts: 1,
    credentials: { accessKeyId, secretAccessKey },
  });
  const object = (i) => ({ Bucket: "photos", Key: `s3/${i}` });
  let count = 0;
  for (; !signal.aborted; await sleep(300)) {
    await s3.send(new PutObjectCommand({ ...object(count), Body: seededBytes(count, 200_000) }));
    const earlier = count++ >> 1;
    const { Body } = await s3.send(new GetObjectCommand(object(earlier)));
    expect(sha256(await Body.transformToByteArray())).toBe(sha256(seededBytes(earlier, 200_000)));
  }
  return 2 * count;
}

it("starts the released commit, with a client of that release", async () => {
  const released = join(operator.folder, "released");
  exportRelease(released);
  operator.checkOut();
  operator.edit("deploy/client.yaml", TEST_TAG, "released");
  operator.checkOut(released, "released");
  await operator.shell(commandsOf("On kind or minikube", 1));
  await operator.untilWell();
  await operator.connect();
  await startClientPod(operator);
  keys = await inClientPod(operator, "fill", 50);
  expect(new Set(imagesOf(await operator.pods("storage")))).toEqual(new Set(["regrow:released"]));
});

it("upgrades one storage pod at a time, with no failed request", async () => {
  const done = new AbortController();
  const sdk = startInClientPod(operator, "load");
  let mostAway = 0;
  const watch = async () => {
    for (; !done.signal.aborted; await sleep(1000)) {
      mostAway = Math.max(mostAway, 7 - (await operator.pods("storage")).filter(isReady).length);
    }
  };
  const upgrade = async () => {
    operator.checkOut();
    await operator.shell("regrow wait");
    await operator.follow("Upgrade");
    await operator.untilWell();
  };
  const [requests] = await Promise.all([
    loadS3(done.signal),
    watch(),
    upgrade().finally(() => done.abort()),
  ]);
  const written = await sdk.finish();
  console.log(`${2 * written.length} requests by the SDK, and ${requests} through S3`);
  expect(Math.min(written.length, requests)).toBeGreaterThan(100);
  expect(mostAway).toBe(1);
  const ours = imagesOf(await operator.pods()).filter((image) => image.startsWith("regrow:"));
  expect(new Set(ours)).toEqual(new Set([`regrow:${TEST_TAG}`]));
  keys.push(...written);
  expect(await inClientPod(operator, "check", keys)).toEqual(keys);
});

it("loses one coordinator and no storage pod to an image that is missing, and goes back", async () => {
  const before = await operator.lives("storage");
  operator.editOverlay(TEST_TAG, "missing");
  await operator.shell("kubectl apply -k $OVERLAY");
  const waiting = async () =>
    (await operator.pods("coordinator")).some(({ status }) =>
      /ImagePull/.test(status.containerStatuses?.[0].state.waiting?.reason),
    );
  await until(waiting);
  await sleep(20_000);
  expect((await operator.pods("coordinator")).filter(isReady)).toHaveLength(1);
  operator.editOverlay("missing", TEST_TAG);
  await operator.follow("Upgrade");
  await operator.untilWell();
  expect(await operator.lives("storage")).toEqual(before);
});
