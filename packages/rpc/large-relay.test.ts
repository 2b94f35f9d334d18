import { Server, ServerCredentials } from "@grpc/grpc-js";
import { expect, it, onTestFinished, vi } from "vitest";
import { seededBytes } from "../../test/support/random.mjs";
import { release } from "../memory/index.js";
import { handOver, StorageService } from "./index.js";
import { SMALL_LANE } from "./relay-lanes.js";
import { caller, PATIENT, POLL, serve } from "./testing/peers.mjs";

const { ReadChunk, WriteChunk } = StorageService;
const LARGE = { ...PATIENT, large: true };
const BYTES = 1_200_000;

/** A node that gives back what was written. Relayed calls share their stream's signal. */
async function peers(hold = () => {}) {
  const clock = vi.spyOn(performance, "now").mockReturnValue(0);
  onTestFinished(() => clock.mockRestore());
  const [stored, signals] = [new Map(), []];
  const { address } = await serve({
    async WriteChunk(frames, call) {
      signals.push(call.signal);
      for await (const { nodeId, symbols } of frames) stored.set(nodeId, symbols);
      return {};
    },
    async ReadChunk({ nodeId }, call) {
      signals.push(call.signal);
      await hold(nodeId);
      return { bytes: handOver(stored.get(nodeId) ?? Buffer.alloc(0)), diskBytes: 7 };
    },
  });
  const connections = caller();
  const call = (method, request, more) =>
    connections.call(address, method, request, { ...LARGE, ...more });
  while (signals.length < 2 || signals.at(-1) !== signals.at(-2)) await call(ReadChunk, {});
  return { call, stored, signals, shared: signals.at(-1), clock };
}

it("shares one stream among large calls up to its bound, and releases their payloads", async () => {
  const { call, stored, signals, shared } = await peers();
  signals.length = 0;
  const ids = Array.from({ length: 20 }, (_, i) => String(i));
  const payloads = ids.map((id) => handOver(Buffer.from(seededBytes(id, BYTES))));
  await Promise.all(ids.map((nodeId, i) => call(WriteChunk, { nodeId, symbols: payloads[i] })));
  expect(signals.filter((signal) => signal === shared)).toHaveLength(8);
  const parts = await Promise.all(ids.map((nodeId) => call(ReadChunk, { nodeId })));
  expect(parts.map(({ bytes }, i) => bytes.equals(seededBytes(ids[i], BYTES)))).not.toContain(
    false,
  );
  expect(new Set([...payloads, ...stored.values()].map(({ length }) => length))).toEqual(
    new Set([0]),
  );
});

it("answers with a large payload that was asked for as a small one", async () => {
  const { call, stored, signals } = await peers();
  signals.length = 0;
  while (signals.length < 2 || signals.at(-1) !== signals.at(-2)) {
    stored.set("a", Buffer.from(seededBytes("a", BYTES)));
    const { bytes } = await call(ReadChunk, { nodeId: "a" }, { small: true });
    expect(bytes.equals(seededBytes("a", BYTES))).toBe(true);
  }
});

it("sends nothing in place of a payload that is gone", async () => {
  const { call, stored } = await peers();
  const symbols = handOver(Buffer.alloc(BYTES));
  const sent = call(WriteChunk, { nodeId: "a", symbols }, { large: false });
  release(symbols);
  await expect(sent).rejects.toThrow();
  expect(stored.has("a")).toBe(false);
});

it("cuts the stream off after a call is given up, once its neighbours have their answers", async () => {
  let letGo;
  const slow = new Promise((resolve) => (letGo = resolve));
  const { call, shared } = await peers((id) => ({ slow, stuck: new Promise(() => {}) })[id]);
  const neighbour = call(ReadChunk, { nodeId: "slow" });
  await expect(call(ReadChunk, { nodeId: "stuck" }, { timeoutMs: 50 })).rejects.toMatchObject({
    code: "TIMEOUT",
  });
  expect(shared.aborted).toBe(false);
  letGo();
  expect((await neighbour).diskBytes).toBe(7);
  await expect.poll(() => shared.aborted, POLL).toBe(true);
});

it("sends calls alone, where none waits for another, for as long as they are slow", async () => {
  const { call, signals, clock } = await peers((id) => {
    if (id === "slow") clock.mockReturnValue(performance.now() + 300);
  });
  signals.length = 0;
  for (let i = 0; i < 6; i++) await call(ReadChunk, { nodeId: "slow" });
  expect(new Set(signals).size).toBe(6);
});

it("holds each call to its own method's limit", async () => {
  const { call } = await peers();
  await expect(call(ReadChunk, { nodeId: "a".repeat(BYTES) })).rejects.toMatchObject({
    code: "INVALID_ARGUMENT",
    message: expect.stringContaining("too large"),
  });
});

it("makes every call alone to a node of a release without the lane", async () => {
  const [server, received] = [new Server(), []];
  server.addService(StorageService, {
    WriteChunk: (frames, respond) =>
      frames.on("data", ({ symbols }) => received.push(symbols)).on("end", () => respond(null, {})),
  });
  const port = await new Promise((resolve) =>
    server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (_, at) => resolve(at)),
  );
  onTestFinished(() => server.forceShutdown());
  const connections = caller();
  for (let i = 0; i < 6; i++) {
    const symbols = handOver(Buffer.from(seededBytes(i, BYTES)));
    await connections.call(`127.0.0.1:${port}`, WriteChunk, { symbols }, LARGE);
    expect(received[i].equals(seededBytes(i, BYTES))).toBe(true);
  }
});

it("gives a large payload in a batch of small ones memory of its own", () => {
  const { responseSerialize, responseDeserialize } = SMALL_LANE.method;
  const answers = [BYTES, 9].map((length) => ({ response: Buffer.alloc(length) }));
  const [large, small] = SMALL_LANE.unpack(
    "answers",
    responseDeserialize(responseSerialize({ answers })),
  );
  expect([large.response.length, large.response.buffer === small.response.buffer]).toEqual([
    BYTES,
    false,
  ]);
});
