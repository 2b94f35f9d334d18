// The gateway's peak resident memory under large transfers, and its speed beside the SDK's.
// Usage: node test/bench/s3-memory.mjs [MiB for each transfer]. Needs Linux, and a build.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request as httpRequest } from "node:http";
import { pipeline } from "node:stream/promises";
import { Gateway, MiB } from "../s3/support/gateway.mjs";
import { seededBytes } from "../support/random.mjs";

const LIMIT_MIB = 400;
const ROUNDS = 3;
const sizeMiB = Number(process.argv[2] ?? 128);
const block = seededBytes("s3-memory", MiB);

async function* body() {
  for (let i = 0; i < sizeMiB; i++) yield block;
}

async function drain(stream) {
  let bytes = 0;
  for await (const piece of stream) bytes += piece.length;
  if (bytes !== sizeMiB * MiB) throw new Error(`a download had ${bytes} bytes`);
}

/** Plain HTTP with an unsigned payload, so that the client's own hashing is not measured. */
async function transfer(gateway, method, key) {
  const path = `/bench/${key}`;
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
  const pairs = {
    put: [() => client.put("bench", "one", body()), () => transfer(gateway, "PUT", "one")],
    get: [
      async () => drain((await client.get("bench", "one")).body),
      () => transfer(gateway, "GET", "one"),
    ],
  };
  for (const [name, ways] of Object.entries(pairs)) {
    const runs = [[], []];
    for (let turn = 0; turn < 2 * ROUNDS; turn++) {
      const [startedAtMs, cpuBefore] = [performance.now(), cpuSeconds(gateway)];
      await ways[turn % 2]();
      const speed = (1000 * sizeMiB) / (performance.now() - startedAtMs);
      runs[turn % 2].push([speed, ((cpuSeconds(gateway) - cpuBefore) * 1024) / sizeMiB]);
    }
    ["MiB/s", "CPU s/GiB"].forEach((unit, i) => {
      const [sdk, s3] = runs.map((list) => median(list.map((run) => run[i])));
      const ratio = (s3 / sdk).toFixed(2);
      console.log(`${name}, ${unit}: SDK ${sdk.toFixed(1)}, gateway ${s3.toFixed(1)} (${ratio})`);
    });
  }
}

function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** Of the client and every service. Other work on the machine moves this far less than the speed. */
function cpuSeconds({ cluster }) {
  const ticks = [process, ...cluster.services].flatMap(({ pid }) =>
    readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11, 13),
  );
  return ticks.reduce((sum, count) => sum + Number(count), 0) / 100;
}

const gateway = await Gateway.withCluster({ nodes: 6, flags: { "dead-after": "10m" } });
try {
  await gateway.cluster.client.createBucket("bench");
  await measureSpeed(gateway);
  await measureMemory(gateway);
} finally {
  await gateway.cluster.stop();
}
