import { expect, it } from "vitest";
import { seededBytes } from "../../test/support/random.mjs";
import { StorageService } from "./index.js";
import { caller, PATIENT, serve } from "./testing/peers.mjs";

it("carries a large payload both ways, with the fields beside it", async () => {
  const symbols = seededBytes("payloads", 3_000_001);
  let received;
  const { address } = await serve({
    async WriteChunk(frames) {
      for await (const frame of frames) received = frame;
      return {};
    },
    ReadChunk: async () => ({ bytes: received.symbols, table: received.trailer, diskBytes: 7 }),
  });
  const connections = caller();
  const upload = connections.upload(address, StorageService.WriteChunk, PATIENT);
  await upload.finish({ symbols, trailer: Buffer.from("end") });
  // The last ones go by the relay.
  for (const small of [false, true, true, true]) {
    const part = await connections.call(
      address,
      StorageService.ReadChunk,
      {},
      { ...PATIENT, small },
    );
    expect([part.bytes.equals(symbols), String(part.table), part.diskBytes]).toEqual([
      true,
      "end",
      7,
    ]);
  }
});
