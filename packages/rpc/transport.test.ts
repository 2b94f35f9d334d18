import { once } from "node:events";
import { createServer } from "node:http2";
import { gzipSync } from "node:zlib";
import { status } from "@grpc/grpc-js";
import { expect, it, onTestFinished, vi } from "vitest";
import { StorageService } from "./index.js";
import { MessageReader } from "./message-reader.js";
import { handOver } from "./payloads.js";
import {
  announce,
  caller,
  doing,
  http2Session,
  KINDS,
  PATIENT,
  POLL,
  serve,
} from "./testing/peers.mjs";
import { MAX_STREAMS, WINDOW_BYTES } from "./transport.js";

const { ReadChunk, WriteChunk } = StorageService;
const MiB = 1 << 20;

it("opens a server's stream window and its session window, and bounds its streams", async () => {
  const session = http2Session((await serve({})).address);
  const [settings] = await once(session, "remoteSettings");
  expect(WINDOW_BYTES).toBeGreaterThanOrEqual(8 * MiB);
  expect(settings.initialWindowSize).toBe(WINDOW_BYTES);
  expect(settings.maxConcurrentStreams).toBe(MAX_STREAMS);
  await expect.poll(() => session.state.remoteWindowSize, POLL).toBe(WINDOW_BYTES);
});

it("opens both of a client's windows", async () => {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  KINDS.unary(caller(), `127.0.0.1:${server.address().port}`).catch(() => {});
  const [{ session }] = await once(server, "stream");
  onTestFinished(() => session.destroy());
  expect(session.remoteSettings.initialWindowSize).toBe(WINDOW_BYTES);
  await expect.poll(() => session.state.remoteWindowSize, POLL).toBe(WINDOW_BYTES);
});

it.each([
  [ReadChunk.path, MiB],
  [WriteChunk.path, 12 * MiB],
  ["/regrow.v1.Relay/Calls", MiB],
  ["/grpc.health.v1.Health/Check", 1024],
  ["/grpc.health.v1.Health/Watch", 1024],
])("refuses a request to %s of over %i bytes on its length alone", async (path, limit) => {
  const { address } = await serve({ WriteChunk: (frames) => frames.next() });
  const headers = await announce(http2Session(address), path, limit + 1).answer;
  expect(Number(headers["grpc-status"])).toBe(status.RESOURCE_EXHAUSTED);
  expect(decodeURI(headers["grpc-message"])).toContain(`vs ${limit})`);
});

it("refuses a compressed request that would grow past the limit", async () => {
  const { address } = await serve(doing(() => {}));
  const packed = gzipSync(ReadChunk.requestSerialize({ nodeId: "a".repeat(2 * MiB) }));
  const prefix = Buffer.of(1, 0, 0, packed.length >> 8, packed.length & 255);
  const stream = http2Session(address).request({
    ":method": "POST",
    ":path": ReadChunk.path,
    "content-type": "application/grpc",
    "grpc-encoding": "gzip",
  });
  const [headers] = await once(stream.end(Buffer.concat([prefix, packed])), "response");
  expect(Number(headers["grpc-status"])).toBe(status.RESOURCE_EXHAUSTED);
});

it("reads both ends' messages itself", async () => {
  const { address } = await serve({ ReadChunk: async () => ({ bytes: Buffer.alloc(MiB) }) });
  const reads = vi.spyOn(MessageReader.prototype, "write");
  onTestFinished(() => vi.restoreAllMocks());
  await caller().call(address, ReadChunk, {}, PATIENT);
  expect(new Set(reads.mock.contexts).size).toBe(2);
});

it("frees the copies of large messages, but for those that grpc-js may need again", async () => {
  const symbols = Buffer.alloc(MiB, 1);
  const received = [];
  const { address } = await serve({
    async WriteChunk(frames) {
      for await (const frame of frames) received.push(frame.symbols.equals(symbols));
      return {};
    },
  });
  const copies = vi.spyOn(Buffer.prototype, "copy");
  onTestFinished(() => vi.restoreAllMocks());
  const upload = caller().upload(address, WriteChunk, PATIENT);
  for (let i = 0; i < 5; i++) await upload.send({ symbols: handOver(Buffer.from(symbols)) });
  await upload.finish();
  expect(received).toEqual(Array(5).fill(true));
  const { calls, contexts, results } = copies.mock;
  const sent = calls.filter((_, i) => results[i].value >= MiB && contexts[i].length === 0);
  expect(sent.map(([target]) => Math.floor(target.length / MiB))).toEqual([1, 1, 0, 0, 1]);
});

it("carries large frames, and calls a message past its limit the caller's fault", async () => {
  let received = 0;
  const { address } = await serve({
    async WriteChunk(frames) {
      for await (const { symbols } of frames) received += symbols.length;
      return {};
    },
  });
  const connections = caller();
  const write = (bytes) =>
    connections.upload(address, WriteChunk, PATIENT).finish({ symbols: Buffer.alloc(bytes) });
  await write(11 * MiB);
  expect(received).toBe(11 * MiB);
  const tooLarge = { code: "INVALID_ARGUMENT", message: expect.stringContaining("too large") };
  await expect(write(13 * MiB)).rejects.toMatchObject(tooLarge);
  await expect(
    connections.call(address, ReadChunk, { nodeId: "a".repeat(MiB) }, PATIENT),
  ).rejects.toMatchObject(tooLarge);
});
