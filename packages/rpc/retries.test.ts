import { once } from "node:events";
import { constants, createServer } from "node:http2";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { StorageService } from "./index.js";
import { caller, http2Session, PATIENT } from "./testing/peers.mjs";
import { RETRY_BYTES } from "./transport.js";

const { WriteChunk } = StorageService;
const MiB = 1 << 20;
const EMPTY_MESSAGE = Buffer.alloc(5);

/** Leaves its first stream to `first`, and answers the others. `received` has their lengths. */
async function serveRaw(first = undefined) {
  const received = [];
  const server = createServer().on("stream", (stream) => {
    stream.on("error", () => {});
    const own = first;
    first = undefined;
    if (own) return own(stream);
    let bytes = 0;
    stream.on("data", ({ length }) => (bytes += length));
    stream.on("end", () => {
      received.push(bytes);
      stream.respond({ "content-type": "application/grpc" }, { waitForTrailers: true });
      stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": 0 }));
      stream.end(EMPTY_MESSAGE);
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { address: `127.0.0.1:${server.address().port}`, received };
}

const refuse = (stream) => stream.close(constants.NGHTTP2_REFUSED_STREAM);

describe.each([
  ["a small call", [100]],
  ["a call with half a stripe", [2 * MiB + 4096]],
  ["an upload", [MiB, MiB]],
])("%s", (_, sizes) => {
  const frames = sizes.map((size) => ({ symbols: Buffer.alloc(size) }));
  const sent = frames.reduce(
    (sum, frame) => sum + 5 + WriteChunk.requestSerialize(frame).length,
    0,
  );
  async function write(address, connections = caller()) {
    if (frames.length === 1) return connections.call(address, WriteChunk, frames[0], PATIENT);
    const upload = connections.upload(address, WriteChunk, PATIENT);
    await upload.send(frames[0]);
    return upload.finish(frames[1]);
  }

  it("is sent again if it never left", async () => {
    const { address, received } = await serveRaw();
    vi.spyOn(Object.getPrototypeOf(http2Session(address)), "request").mockImplementationOnce(() => {
      throw new Error("New streams cannot be created after receiving a GOAWAY");
    });
    onTestFinished(() => vi.restoreAllMocks());
    await write(address);
    expect(received).toEqual([sent]);
  });

  it("is sent again if its stream is refused", async () => {
    const { address, received } = await serveRaw(refuse);
    await write(address);
    expect(received).toEqual([sent]);
  });

  it("is sent again if it crosses a GOAWAY", async () => {
    let session;
    const { address, received } = await serveRaw((stream) => {
      session = stream.session;
      stream.close(constants.NGHTTP2_INTERNAL_ERROR);
    });
    const connections = caller();
    await connections.call(address, WriteChunk, {}, PATIENT).catch(() => {});
    session.goaway(constants.NGHTTP2_NO_ERROR, 1);
    await write(address, connections);
    expect(received).toEqual([sent]);
  });

  it("is not sent again if it may have run", async () => {
    const { address, received } = await serveRaw((stream) => stream.session.destroy());
    await expect(write(address)).rejects.toMatchObject({ code: "UNAVAILABLE" });
    expect(received).toEqual([]);
  });
});

it("keeps no more than the start of a long upload", async () => {
  const { address, received } = await serveRaw((stream) => {
    let bytes = 0;
    stream.on("data", ({ length }) => {
      bytes += length;
      if (bytes > RETRY_BYTES + MiB) refuse(stream);
    });
  });
  const upload = caller().upload(address, WriteChunk, PATIENT);
  const writing = async () => {
    for (let i = 0; i < 4; i++) await upload.send({ symbols: Buffer.alloc(MiB) });
    await upload.finish({});
  };
  await expect(writing()).rejects.toMatchObject({ code: "UNAVAILABLE" });
  expect(received).toEqual([]);
});
