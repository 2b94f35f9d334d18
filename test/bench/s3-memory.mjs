// The gateway's peak resident memory under large transfers, its speed beside the SDK's, the cost
// of encryption, and the traffic of a copy.
// Usage: node test/bench/s3-memory.mjs [MiB for each transfer]. Needs Linux, and a build.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request as httpRequest } from "node:http";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { Gateway, MiB } from "../s3/support/gateway.mjs";
import { eventually } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import { median } from "./measure.mjs";

const LIMIT_MIB = 400;
const LEAST_ENCRYPTED_SPEED = 0.8;
const ROUNDS = 7;
const sizeMiB = Number(process.argv[2] ?? 128);
const block = seededBytes("s3-memory", MiB);

async function* body(count = sizeMiB) {
  for (let i = 0; i < count; i++) yield block;
}

async function drain(stream) {
  let bytes = 0;
  for await (const piece of stream) bytes += piece.length;
  if (bytes !== sizeMiB * MiB) throw new Error(`a download had ${bytes} bytes`);
}

/** Plain HTTP with an unsigned payload, so that the client's own hashing is not measured. */
async function transfer(gateway, method, key, bucket = "bench") {
  const path = `/${bucket}/${key}`;
  const headers = method === "PUT" ? { "content-length": sizeMiB * MiB } : {};
  const request = httpRequest(gateway.url + path, {
    method,
    headers: gateway.sign(method, path, { headers }).headers,
  });
  const [[response]] = await Promise.all([
    once(request, "response"),
    pipeline(method === "PUT" ? body() : [], request),
  ]);
  if (response.statusCode !== 200) throw new Error(`${await response.toArray()}`);
  await (method === "PUT" ? response.toArray() : drain(response));
}

function peakMiB({ service }) {
  const status = readFileSync(`/proc/${service.pid}/status`, "utf8");
  return Math.round(Number(/VmHWM:\s*(\d+)/.exec(status)[1]) / 1024);
}

async function measureMemory(gateway) {
  const loads = {
    "8 uploads": Array(8).fill("PUT"),
    "8 downloads": Array(8).fill("GET"),
    "4 of each": Array(4).fill(["PUT", "GET"]).flat(),
    "8 of each": Array(8).fill(["PUT", "GET"]).flat(),
  };
  for (const [name, methods] of Object.entries(loads)) {
    await Promise.all(methods.map((method, i) => transfer(gateway, method, i % 8)));
    console.log(`peak RSS after ${name} of ${sizeMiB} MiB: ${peakMiB(gateway)} MiB`);
  }
  if (peakMiB(gateway) >= LIMIT_MIB) process.exitCode = 1;
}

async function measureSpeed(gateway) {
  const { client } = gateway.cluster;
  const ways = {
    put: {
      SDK: (bucket) => client.put(bucket, "one", body()),
      gateway: (bucket) => transfer(gateway, "PUT", "one", bucket),
    },
    get: {
      SDK: async (bucket) => drain((await client.get(bucket, "one")).body),
      gateway: (bucket) => transfer(gateway, "GET", "one", bucket),
    },
  };
  for (const [name, { SDK, gateway: s3 }] of Object.entries(ways)) {
    const turns = [SDK, s3].flatMap((way) => ["bench", "encrypted"].map((it) => () => way(it)));
    const [sdkPlain, sdkEncrypted, s3Plain, s3Encrypted] = await inTurns(gateway, turns);
    compare(`${name}, gateway against SDK`, s3Plain, sdkPlain);
    const ratios = [
      compare(`${name}, SDK, encrypted against plain`, sdkEncrypted, sdkPlain),
      compare(`${name}, gateway, encrypted against plain`, s3Encrypted, s3Plain),
    ];
    if (Math.min(...ratios) < LEAST_ENCRYPTED_SPEED) process.exitCode = 1;
  }
}

async function inTurns(gateway, turns) {
  const runs = turns.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [i, turn] of turns.entries()) {
      const [startedAtMs, cpuBefore] = [performance.now(), cpuSeconds(gateway)];
      await turn();
      runs[i].push([
        (1000 * sizeMiB) / (performance.now() - startedAtMs),
        cpuSeconds(gateway) - cpuBefore,
      ]);
    }
  }
  return runs.map((list) => ({
    speed: median(list.map(([it]) => it)),
    cpu: median(list.map(([, it]) => it)),
  }));
}

function compare(name, one, other) {
  const [speed, cpu] = [one.speed / other.speed, one.cpu / other.cpu];
  console.log(
    `${name}: speed ${speed.toFixed(2)} of ${other.speed.toFixed(0)} MiB/s, CPU time ${cpu.toFixed(2)}`,
  );
  return speed;
}

/** All the services and the client talk over loopback, so its counter has every byte that they move. */
async function measureCopy({ cluster, s3 }) {
  const moved = () => Number(readFileSync("/sys/class/net/lo/statistics/tx_bytes", "utf8"));
  await cluster.client.put("bench", "large", body(1024));
  await cluster.whole();
  const before = moved();
  const change = { CopySource: "bench/large", MetadataDirective: "REPLACE", ContentType: "a/b" };
  await s3.copyObject({ Bucket: "bench", Key: "large", ...change });
  // The journal takes the change to the nodes after the answer.
  await sleep(2000);
  const bytes = moved() - before;
  console.log(`a new content type for 1 GiB: ${Math.round(bytes / 1024)} KiB on the wire`);
  if (bytes >= MiB) process.exitCode = 1;
}

/** Of the client and every service. Other work on the machine moves this far less than the speed. */
function cpuSeconds({ cluster }) {
  const ticks = [process, ...cluster.services].flatMap(({ pid }) =>
    readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11, 13),
  );
  return ticks.reduce((sum, count) => sum + Number(count), 0) / 100;
}

const gateway = await Gateway.withCluster({
  nodes: 6,
  flags: { "dead-after": "1m", "gc-grace": "1s" },
});
try {
  const { client } = gateway.cluster;
  for (const name of ["bench", "encrypted"]) await client.createBucket(name);
  await eventually(() => client.setBucketRules("encrypted", { encrypt: true }).then(() => true));
  await measureSpeed(gateway);
  await measureMemory(gateway);
  await measureCopy(gateway);
} finally {
  await gateway.cluster.stop();
}
