import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { Server } from "@grpc/grpc-js";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { seededBytes } from "../../test/support/random.mjs";
import { choosePatches, PATCHES, TESTED_VERSION } from "./grpc-patches.js";

const MiB = 1 << 20;
const installed = createRequire(import.meta.url)("@grpc/grpc-js/package.json");
let warn;

beforeEach(() => {
  warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
});
afterEach(() => vi.restoreAllMocks());

it("is written for the one version of grpc-js that package.json allows", () => {
  const { dependencies } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url)));
  expect([dependencies["@grpc/grpc-js"], installed.version]).toEqual([
    TESTED_VERSION,
    TESTED_VERSION,
  ]);
  expect([...choosePatches(TESTED_VERSION, undefined)]).toEqual(PATCHES);
  expect(warn).not.toHaveBeenCalled();
});

it("applies only the patches that REGROW_GRPC_PATCHES names, and reports an unknown name", () => {
  expect([...choosePatches(TESTED_VERSION, "decoder, window")]).toEqual(["window", "decoder"]);
  expect(choosePatches("1.99.0", "none").size).toBe(0);
  expect(warn).not.toHaveBeenCalled();
  expect([...choosePatches(TESTED_VERSION, "window,widow")]).toEqual(["window"]);
  expect(warn).toHaveBeenCalledWith(expect.stringContaining('names "widow"'));
});

it("applies none to a grpc-js of the right version that lacks a member", ({ onTestFinished }) => {
  const { createHttp2Server } = Server.prototype;
  onTestFinished(() => void Object.assign(Server.prototype, { createHttp2Server }));
  delete Server.prototype.createHttp2Server;
  expect(choosePatches(TESTED_VERSION, undefined).size).toBe(0);
});

describe("under another version of grpc-js", () => {
  let [peers, StorageService, MessageReader] = [];
  beforeEach(async () => {
    vi.resetModules();
    installed.version = "1.99.0";
    try {
      peers = await import("./testing/peers.mjs");
      ({ StorageService } = await import("./index.js"));
      ({ MessageReader } = await import("./message-reader.js"));
    } finally {
      installed.version = TESTED_VERSION;
    }
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/has 1\.99\.0.*public interface/)]]);
  });

  it("carries large payloads by the public interface alone, also through both relays", async () => {
    const { ReadChunk, WriteChunk } = StorageService;
    const symbols = seededBytes("unpatched", 3_000_001);
    const reads = vi.spyOn(MessageReader.prototype, "write");
    const received = [];
    const { address } = await peers.serve({
      async WriteChunk(frames) {
        for await (const frame of frames) received.push(frame.symbols.equals(symbols));
        return {};
      },
      ReadChunk: async () => ({ bytes: symbols }),
    });
    const connections = peers.caller();
    for (const lane of ["large", "large", "large", "small", "small", "small"]) {
      const options = { ...peers.PATIENT, [lane]: true };
      await connections.call(address, WriteChunk, { symbols }, options);
      const { bytes } = await connections.call(address, ReadChunk, {}, options);
      expect(bytes.equals(symbols)).toBe(true);
    }
    expect(received).toEqual(Array(6).fill(true));
    expect(reads).not.toHaveBeenCalled();
    const [settings] = await once(peers.http2Session(address), "remoteSettings");
    expect(settings.initialWindowSize).toBe(65_535);
  });

  it("still refuses a request that is too large for its method", async () => {
    const { address } = await peers.serve(peers.doing(() => {}));
    const request = { nodeId: "a".repeat(MiB) };
    await expect(
      peers.caller().call(address, StorageService.ReadChunk, request, peers.PATIENT),
    ).rejects.toMatchObject({
      code: "INVALID_ARGUMENT",
      message: expect.stringContaining("too large"),
    });
  });
});
