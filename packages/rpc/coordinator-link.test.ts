import { expect, it, onTestFinished } from "vitest";
import { freePort } from "../../test/support/redis-process.mjs";
import { startTcpProxy } from "../../test/support/tcp-proxy.mjs";
import { RegrowError } from "../errors/index.js";
import { CoordinatorLink, StorageService } from "./index.js";
import { caller, serve } from "./testing/peers.mjs";

/** It answers with its name, after failing once with each code in `refusals`. */
async function coordinator(name, refusals = []) {
  const state = { calls: 0, refusals };
  const Describe = async () => {
    state.calls++;
    if (refusals.length > 0) throw new RegrowError(refusals.shift(), `${name} refuses`);
    return { nodeId: name };
  };
  return Object.assign(state, await serve({ Describe }));
}

/** While `paused`, it accepts connections and bytes and answers nothing, like a stopped process. */
async function pausable({ address }) {
  const proxy = await startTcpProxy(Number(address.split(":")[1]));
  onTestFinished(() => proxy.stop());
  const held = [];
  const state = {
    address: `127.0.0.1:${proxy.port}`,
    paused: false,
    resume() {
      state.paused = false;
      for (const [data, link] of held.splice(0)) link.server.write(data);
    },
  };
  proxy.onRequest = (data, link) => !state.paused || !held.push([data, link]);
  return state;
}

function linkTo(...peers) {
  const connections = caller();
  const tried = [];
  const recording = {
    call(address, ...rest) {
      tried.push(address);
      return connections.call(address, ...rest);
    },
  };
  const link = new CoordinatorLink(recording, peers.map(({ address }) => address).join(", "));
  const ask = async (options) => (await link.call(StorageService.Describe, {}, options)).nodeId;
  return { ask, tried };
}

it("passes over a dead coordinator, and stays with the one that answered", async () => {
  const [dead, b] = [{ address: `127.0.0.1:${await freePort()}` }, await coordinator("b")];
  const { ask, tried } = linkTo(dead, b);
  expect([await ask(), await ask()]).toEqual(["b", "b"]);
  expect(tried).toEqual([dead.address, b.address, b.address]);
});

it.each(["before", "after"])("waits only once for one paused %s connecting", async (when) => {
  const [a, b] = [await pausable(await coordinator("a")), await coordinator("b")];
  const { ask, tried } = linkTo(a, b);
  if (when === "after") expect(await ask()).toBe("a");
  a.paused = true;
  expect(await ask({ attemptTimeoutMs: 1000 })).toBe("b");
  tried.length = 0;
  b.refusals.push("OVERLOADED");
  expect(await ask()).toBe("b");
  expect(tried).toEqual([b.address, b.address]);

  a.resume();
  await b.server.close();
  expect(await ask({ retryMs: 0 })).toBe("a");
});

it("repeats a call while its refusal may pass, and no other", async () => {
  const a = await coordinator("a", ["UNAVAILABLE", "OVERLOADED", "TIMEOUT"]);
  const { ask } = linkTo(a);
  expect(await ask()).toBe("a");
  a.refusals.push("PERMISSION_DENIED");
  await expect(ask()).rejects.toMatchObject({ code: "PERMISSION_DENIED" });
  expect(a.calls).toBe(5);
});

it("tries each coordinator once before it gives up", async () => {
  const peers = await Promise.all([..."abc"].map((name) => coordinator(name, ["UNAVAILABLE"])));
  await expect(linkTo(...peers).ask({ retryMs: 0 })).rejects.toThrow("c refuses");
  expect(peers.map(({ calls }) => calls)).toEqual([1, 1, 1]);
});

it("stops trying when its signal aborts", async () => {
  const { ask } = linkTo({ address: `127.0.0.1:${await freePort()}` });
  const options = { signal: AbortSignal.timeout(100), retryMs: Infinity };
  await expect(ask(options)).rejects.toMatchObject({ code: "TIMEOUT" });
});

it("refuses an endpoint that is not host:port", () => {
  for (const endpoint of [
    "",
    "host",
    "a:1,",
    "redis://a:1",
    "http://a:1/b",
    "a:70000",
    "unix:/tmp/x",
  ])
    expect(() => new CoordinatorLink(caller(), endpoint)).toThrow("is not host:port");
});

it("takes URLs, and sends no token in the clear to one that asks for TLS", () => {
  const link = (endpoint) => new CoordinatorLink(caller(), endpoint);
  expect(link("http://a:1/, GRPC://[::1]:2").addresses).toEqual(["a:1", "[::1]:2"]);
  for (const endpoint of ["https://a:1", "a:1,grpcs://b:2"])
    expect(() => link(endpoint)).toThrow("asks for TLS: give the cluster's authority as --tls-ca");
  expect(() => link("http://me:hunter2@a:1")).toThrow(/^the endpoint "http:\/\/...@a:1" is not/);
});
