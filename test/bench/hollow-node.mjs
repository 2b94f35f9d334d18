// A storage node with nothing in it but its transport: it drops what it is sent, and reads memory.
import { pino } from "pino";
import { built } from "../support/product.mjs";

const { release, tuneProcess } = built("memory");
const { Secrets } = built("credentials");
const { StorageService } = built("rpc");
const { Metrics } = built("telemetry");
const { RpcServer } = built("rpc", "serving");

tuneProcess();
const bytes = Buffer.alloc(Number(process.argv[2]), 1);
const server = new RpcServer({
  log: pino({ level: "silent" }),
  metrics: new Metrics(),
  secrets: new Secrets({}),
  maxCalls: 512,
});
server.add(StorageService, {
  async WriteChunk(frames) {
    for await (const { symbols } of frames) release(symbols);
    return {};
  },
  ReadChunk: async ({ ranges }) => ({ bytes: bytes.subarray(0, ranges[0]?.length) }),
});
process.on("disconnect", () => process.exit());
process.send(await server.listen("127.0.0.1:0"));
