import { promises as dns } from "node:dns";
import { once } from "node:events";
import { createServer } from "node:net";
import { afterEach, expect, it, onTestFinished, vi } from "vitest";
import { startTcpProxy } from "../../test/support/tcp-proxy.mjs";
import { childController } from "../cancellation/index.js";
import { StorageService } from "./index.js";
import { caller, doing, KINDS, PATIENT, POLL, serve } from "./testing/peers.mjs";

afterEach(() => {
  vi.restoreAllMocks();
});

it.runIf(process.platform === "linux")("follows a name whose old address is silent", async () => {
  const port = (await serve(doing(() => {}))).address.split(":")[1];
  const silent = createServer((socket) => socket.unref()).listen(port, "127.0.0.2");
  onTestFinished(() => void silent.close());
  await once(silent, "listening");
  const leadTo = (address) => vi.spyOn(dns, "lookup").mockResolvedValue([{ address, family: 4 }]);
  const connections = caller();
  const call = () => KINDS.unary(connections, `pod.test:${port}`);

  leadTo("127.0.0.2");
  const stuck = call().catch((error) => error);
  await once(silent, "connection");
  leadTo("127.0.0.1");
  expect(await stuck).toMatchObject({
    code: "UNAVAILABLE",
    message: `cannot reach pod.test:${port} (no connection was made in time)`,
  });
  await call();
});

it("spares a long call when many beside it are cancelled, and closes what it leaves", async () => {
  let [arrive, finish] = [];
  const handlers = {
    ReadChunk: () => new Promise(() => arrive()),
    Describe: () => new Promise((resolve) => (finish = resolve)),
  };
  const server = await serve(handlers, { maxCalls: 5000 });
  const proxy = await startTcpProxy(Number(server.address.split(":")[1]));
  onTestFinished(() => proxy.stop());
  const links = new Set();
  proxy.onRequest = (_, link) => links.add(link);
  const [connections, address] = [caller(), `127.0.0.1:${proxy.port}`];

  const long = connections.call(address, StorageService.Describe, {}, PATIENT);
  for (let round = 0; round < 15; round++) {
    const controller = childController();
    let arrived = 0;
    arrive = () => ++arrived === 100 && controller.abort();
    const options = { ...PATIENT, signal: controller.signal };
    const calls = Array.from({ length: 100 }, () => KINDS.unary(connections, address, options));
    for (const { reason } of await Promise.allSettled(calls)) expect(reason.code).toBe("CANCELLED");
  }
  finish({ nodeId: "done" });
  expect(await long).toMatchObject({ nodeId: "done" });
  expect(links.size).toBe(4);
  await expect
    .poll(() => [...links].filter(({ client }) => !client.destroyed).length, POLL)
    .toBe(1);
});

it("does not give a connection up because this process stalled while it was being made", async () => {
  const { address } = await serve(doing(() => {}));
  const answer = KINDS.unary(caller(), address);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5500);
  await expect(answer).resolves.toMatchObject({ diskBytes: 0 });
});
