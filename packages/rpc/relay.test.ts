import { expect, it } from "vitest";
import { Secrets } from "../credentials/index.js";
import { RegrowError } from "../errors/index.js";
import { StorageService } from "./index.js";
import { caller, PATIENT, SECRET, serve } from "./testing/peers.mjs";

const SMALL = { ...PATIENT, small: true };

/** Relayed calls share their stream's signal, which tells them from calls that came alone. */
async function busyPeers(work = () => {}, options = {}, token = undefined) {
  const signals = new Set();
  const answer = async ({ nodeId }, call) => {
    signals.add(call.signal);
    await work(nodeId);
    return { bytes: Buffer.from(`${nodeId} ${call.requestId}`) };
  };
  const handlers = {
    ReadChunk: answer,
    async WriteChunk(frames, call) {
      for await (const frame of frames) await answer(frame, call);
      return {};
    },
    async *ProjectChunk(request, call) {
      yield await answer(request, call);
    },
  };
  const { server, address } = await serve(handlers, { maxCalls: 1000, ...options });
  const connections = caller(token);
  const call = (nodeId, more, method = "ReadChunk") =>
    connections.call(address, StorageService[method], { nodeId }, { ...SMALL, ...more });
  await call("first");
  signals.clear();
  return { call, signals, server };
}

it("gives each of many small calls its own answer, over one stream", async () => {
  const { call, signals } = await busyPeers();
  const ids = Array.from({ length: 400 }, (_, i) => String(i));
  const answers = await Promise.all([
    ...ids.map((id) => call(id, { requestId: `r${id}` }, id % 2 ? "ReadChunk" : "ProjectChunk")),
    call("frame", {}, "WriteChunk"),
  ]);
  expect(answers.slice(0, -1).map(({ bytes }) => String(bytes))).toEqual(
    ids.map((id) => `${id} r${id}`),
  );
  expect(signals.size).toBe(1);
});

it("fails, times out and cancels one call, and not its neighbours", async () => {
  const { call, signals } = await busyPeers((id) => {
    if (id === "bad") throw new RegrowError("DAMAGED", "é");
    if (id === "stuck") return new Promise(() => {});
  });
  const cancel = new AbortController();
  const calls = [
    call("bad"),
    call("stuck", { timeoutMs: 200 }),
    call("stuck", { signal: cancel.signal }),
    call("good"),
  ];
  cancel.abort();
  const outcomes = await Promise.allSettled(calls);
  expect(outcomes.map(({ reason }) => reason?.code)).toEqual([
    "DAMAGED",
    "TIMEOUT",
    "CANCELLED",
    undefined,
  ]);
  expect([outcomes[0].reason.message, signals.size]).toEqual(["é", 1]);
});

it("authenticates each call by its own token", async () => {
  const secrets = new Secrets({ secret: SECRET });
  const guard = ({ kind }) => {
    if (kind !== "service") throw new RegrowError("PERMISSION_DENIED", kind);
  };
  const { call } = await busyPeers(undefined, { secrets, guard }, secrets.serviceToken());
  const outcomes = await Promise.allSettled([
    call("a"),
    call("b", { token: "wrong" }),
    call("c", { token: secrets.adminToken() }),
  ]);
  expect(outcomes.map(({ reason }) => reason?.code)).toEqual([
    undefined,
    "UNAUTHENTICATED",
    "PERMISSION_DENIED",
  ]);
});

it("makes the calls alone, and once, if the stream is not let in", async () => {
  const seen = [];
  let revoked = false;
  const authenticate = async (token) => {
    if (revoked && token === "old") throw new RegrowError("UNAUTHENTICATED", "revoked");
    return { kind: "service" };
  };
  const { call } = await busyPeers((id) => seen.push(id), { authenticate }, "old");
  revoked = true;
  await Promise.all(["a", "b"].map((id) => call(id, { token: "new" })));
  expect(seen.sort()).toEqual(["a", "b", "first"]);
});

it("answers the calls under way when the server shuts down", async () => {
  let closed;
  const peers = await busyPeers(async (id) => {
    if (id !== "last") return;
    closed = peers.server.close();
    await new Promise((resolve) => setTimeout(resolve, 50));
  });
  expect(String((await peers.call("last")).bytes)).toMatch(/^last/);
  await closed;
});
