// One node is reached through a proxy that flips bits in a reader's calls.
import { readFileSync } from "node:fs";
import { afterAll, afterEach, beforeAll, describe, expect, it } from "vitest";
import { Cluster } from "../support/cluster.mjs";
import { MiB } from "../support/fixtures.js";
import { sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import { startTcpProxy } from "../support/tcp-proxy.mjs";

const HTTP2_PREFACE_BYTES = 24;
const FRAME_HEADER_BYTES = 9;
const GRPC_PREFIX_BYTES = 5;
const DATA_FRAME = 0;

let cluster;
let proxy;
let exposed;
/** `{ side, at, mask }`. In each message to or from the node, on new links, that byte is changed. */
let fault;
let flips = 0;
/** The length of the latest first message, by side. */
const lengths = {};

/** Follows one side of an HTTP/2 link, and lets `change` alter each byte of its gRPC messages. */
function messageWalker(skip, change) {
  const streams = new Map();
  let header = [];
  let [left, stream] = [skip, undefined];
  return (data) => {
    for (let i = 0; i < data.length; i++) {
      if (left === 0) {
        if (header.push(data[i]) < FRAME_HEADER_BYTES) continue;
        const frame = Buffer.from(header);
        const id = frame.readUInt32BE(5);
        if (!streams.has(id)) streams.set(id, { at: -GRPC_PREFIX_BYTES, length: 0 });
        stream = frame[3] === DATA_FRAME ? streams.get(id) : undefined;
        [left, header] = [frame.readUIntBE(0, 3), []];
        continue;
      }
      left--;
      if (!stream) continue;
      if (stream.at < 0) stream.length = stream.length * 256 + data[i];
      else data[i] = change(data[i], stream.at, stream.length);
      if (++stream.at === stream.length)
        Object.assign(stream, { at: -GRPC_PREFIX_BYTES, length: 0 });
    }
  };
}

function corrupter(side, skip) {
  const walkers = new WeakMap();
  return (data, link) => {
    if (!walkers.has(link)) {
      const own = fault;
      const change = (byte, at, length) => {
        lengths[side] ??= length;
        if (own.side !== side || at !== (own.at + length) % length) return byte;
        flips++;
        return byte ^ own.mask;
      };
      walkers.set(link, own && messageWalker(skip, change));
    }
    walkers.get(link)?.(data);
    return true;
  };
}

beforeAll(async () => {
  // With no secret there are no tickets, which would refuse some of the garbled requests.
  cluster = await Cluster.start({
    nodes: 2,
    flags: { "dead-after": "1h" },
    sharedFlags: { "secret-file": undefined },
  });
  proxy = await startTcpProxy();
  proxy.onRequest = corrupter("request", HTTP2_PREFACE_BYTES);
  proxy.onReply = corrupter("answer", 0);
  exposed = await cluster.addNode({ advertise: `127.0.0.1:${proxy.port}` });
  proxy.targetPort = Number(exposed.flags.listen.split(":")[1]);
  await cluster.client.createBucket("b", { code: "rs:k=2,r=1" });
});
afterEach(() => {
  expect(readFileSync(cluster.coordinators[0].logPath, "utf8")).not.toContain("chunk damaged");
});
afterAll(async () => {
  await cluster?.stop();
  await proxy?.stop();
});

/** An object whose first chunk is behind the proxy. */
async function store(key, size) {
  const data = seededBytes(key, size);
  do await cluster.client.put("b", key, data);
  while ((await cluster.holders("b", key))[0] !== exposed);
  return data;
}

/** Each read has a client of its own, which has no reason yet to pass the node over. */
async function readWith(own, key, options) {
  const client = cluster.connect();
  [fault, flips] = [own, 0];
  try {
    return await cluster.read("b", key, options, client);
  } finally {
    fault = undefined;
    await client.close();
  }
}

describe.each([
  ["part of a stripe", 10_000, { range: { start: 100, end: 119 } }],
  ["a whole stripe", 40, {}],
])("a read of %s", (key, size, options) => {
  it.each(["request", "answer"])("is right whichever byte of the %s is changed", async (side) => {
    const { start = 0, end = size } = options.range ?? {};
    const wanted = (await store(key, size)).subarray(start, end + 1);
    delete lengths[side];
    await readWith({}, key, options);
    expect(lengths[side]).toBeGreaterThan(20);
    for (let at = 0; at < lengths[side]; at++) {
      const bytes = await readWith({ side, at, mask: at % 2 ? 8 : 1 }, key, options);
      expect(bytes, `byte ${at}`).toEqual(wanted);
      expect(flips).toBeGreaterThan(0);
    }
  });
});

describe("a long read", () => {
  const own = { side: "answer", at: -1000, mask: 1 };
  let data;
  beforeAll(async () => {
    data = await store("long", 5 * MiB);
  });

  it.each([
    [0, 5 * MiB],
    [1000, 300_000],
    [1000, 4 * MiB + 9000],
  ])("from %i to %i is right though every answer of a node is changed", async (start, end) => {
    const bytes = await readWith(own, "long", { range: { start, end: end - 1 } });
    expect(sha256(bytes)).toBe(sha256(data.subarray(start, end)));
    expect(flips).toBeGreaterThan(0);
  });

  it("fails, rather than be wrong, if it cannot do without that node", async () => {
    await (await cluster.holders("b", "long"))[1].kill();
    for (const start of [1000, 3 * MiB]) {
      const reading = readWith(own, "long", { range: { start, end: start + 9000 } });
      await expect(reading).rejects.toMatchObject({
        code: "DATA_UNAVAILABLE",
        message: expect.stringContaining("changed on its way"),
      });
    }
  });
});
