// One gateway under slow and paused clients: its peak memory, and what a small get takes meanwhile.
// Usage: node test/bench/s3-slow.mjs [seconds]. Needs Linux, and a build.
import { fork } from "node:child_process";
import { once } from "node:events";
import { request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { Gateway, MiB } from "../s3/support/gateway.mjs";
import { seededBytes } from "../support/random.mjs";
import { median, peakResidentMiB } from "./measure.mjs";
import { S3Client } from "./s3-client.mjs";

const CLIENTS = { slow: 500, paused: 100, uploading: 200, stalled: 100 };
const BYTES_PER_SECOND = 100 << 10;
const LIMITS = { residentMiB: 512, smallGet: 2 };
const seconds = Number(process.argv[2] ?? 300);
const large = seededBytes("slow", seconds * BYTES_PER_SECOND);
const uploaded = large.subarray(0, large.length / 4);

function send(gateway, method, path, headers) {
  const signed = gateway.sign(method, path, { headers }).headers;
  return request(gateway.url + path, { method, headers: signed, agent: false });
}

/** Waits until `bytes` are due, if it is early by enough to be worth a timer. */
async function keepPace(startedAtMs, bytes) {
  const earlyMs = startedAtMs + (1000 * bytes) / BYTES_PER_SECOND - performance.now();
  if (earlyMs > 100) await sleep(earlyMs);
}

async function download(gateway, paused) {
  const [response] = await once(send(gateway, "GET", "/bench/large").end(), "response");
  if (response.statusCode !== 200) throw new Error(`a reader got ${response.statusCode}`);
  const startedAtMs = performance.now();
  let at = 0;
  for await (const piece of response) {
    if (!piece.equals(large.subarray(at, at + piece.length))) throw new Error("wrong bytes");
    if (paused && at === 0) await sleep(1000 * seconds);
    at += piece.length;
    if (!paused) await keepPace(startedAtMs, at);
  }
  if (at !== large.length) throw new Error(`a reader got ${at} bytes`);
}

async function upload(gateway, i) {
  const sent = send(gateway, "PUT", `/bench/up-${i}`, { "content-length": uploaded.length });
  const answer = once(sent, "response");
  const startedAtMs = performance.now();
  for (let at = 0; at < uploaded.length; at += BYTES_PER_SECOND) {
    await new Promise((done) => sent.write(uploaded.subarray(at, at + BYTES_PER_SECOND), done));
    await keepPace(startedAtMs, at);
  }
  const [response] = await answer;
  if (response.resume().statusCode !== 200) throw new Error(`a put got ${response.statusCode}`);
  sent.end();
}

const LOADS = {
  readers: (gateway) =>
    Array.from({ length: CLIENTS.slow + CLIENTS.paused }, (_, i) =>
      download(gateway, i < CLIENTS.paused),
    ),
  writers: (gateway) => Array.from({ length: CLIENTS.uploading }, (_, i) => upload(gateway, i)),
};

/** The slow clients have a process of their own, so that they do not delay the one that measures. */
async function runLoad({ name, url, key }) {
  if (name === "sdk") return stallSdkReaders(url, key);
  await Promise.all(LOADS[name](new Gateway(url, key)));
}

async function stallSdkReaders(endpoint, token) {
  const { connect } = await import("../../dist/packages/client/sdk.js");
  const client = await connect({ endpoint, token });
  const read = async () => {
    let at = 0;
    for await (const piece of (await client.get("bench", "large")).body) {
      if (!piece.equals(large.subarray(at, at + piece.length))) throw new Error("wrong bytes");
      if (at === 0) await sleep(20_000);
      at += piece.length;
    }
  };
  await Promise.all(Array.from({ length: CLIENTS.stalled }, read));
  console.log(
    `${CLIENTS.stalled} stalled readers of one SDK client: ${Math.round(peakResidentMiB("self"))} MiB`,
  );
  await client.close();
}

async function during(load, work) {
  const child = fork(new URL(import.meta.url), [String(seconds), JSON.stringify(load)]);
  const ended = once(child, "exit");
  const result = await work(() => child.exitCode === null);
  if ((await ended)[0] !== 0) throw new Error(`the load of ${load.name} failed`);
  return result;
}

async function smallGetMs(client, small, goesOn) {
  const times = [];
  while (goesOn(times.length)) {
    const startedAtMs = performance.now();
    await client.verify("small", small);
    times.push(performance.now() - startedAtMs);
    await sleep(50);
  }
  return median(times);
}

async function measure(gateway) {
  const { url, key, cluster, service } = gateway;
  const [client, small] = [new S3Client(url, key, "bench"), seededBytes("small", 4096)];
  await client.createBucket();
  await Promise.all([client.put("large", large), client.put("small", small)]);
  for (let i = 0; i < 2000; i++) await client.verify("small", small);
  const usualMs = await smallGetMs(client, small, (count) => count < 200);
  for (const name of Object.keys(LOADS)) {
    const startedAtMs = performance.now();
    const ms = await during({ name, url, key }, (goesOn) => smallGetMs(client, small, goesOn));
    const [peakMiB, ratio] = [peakResidentMiB(service.pid), ms / usualMs];
    const took = Math.round((performance.now() - startedAtMs) / 1000);
    console.log(
      `slow ${name}, ${took} s: peak ${Math.round(peakMiB)} MiB; a small get takes ${ratio.toFixed(2)} of its usual ${usualMs.toFixed(1)} ms`,
    );
    if (peakMiB >= LIMITS.residentMiB || ratio > LIMITS.smallGet) process.exitCode = 1;
  }
  const segments = [];
  for (let i = 0; i < CLIENTS.uploading; i++) {
    await client.verify(`up-${i}`, uploaded);
    segments.push(...(await cluster.client.stat("bench", `up-${i}`)).segments);
  }
  const medianMiB = median(segments.map(({ size }) => size)) / MiB;
  console.log(`the slow writers' median segment has ${medianMiB.toFixed(1)} MiB`);
  await during({ name: "sdk", url: cluster.endpoint, key: cluster.token }, () => {});
  client.close();
}

if (process.argv[3]) {
  await runLoad(JSON.parse(process.argv[3]));
  process.disconnect();
} else {
  const gateway = await Gateway.withCluster({ nodes: 6, flags: { "dead-after": "10m" } });
  await measure(gateway).finally(() => gateway.cluster.stop());
}
