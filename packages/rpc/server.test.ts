import { once } from "node:events";
import { constants } from "node:http2";
import { status } from "@grpc/grpc-js";
import { service as health } from "grpc-health-check";
import { describe, expect, it } from "vitest";
import { requireService, Secrets } from "../credentials/index.js";
import { MAX_HEALTH_CALLS } from "./admission.js";
import { StorageService } from "./index.js";
import {
  announce,
  caller,
  doing,
  http2Session,
  KINDS,
  PATIENT,
  POLL,
  SECRET,
  serve,
} from "./testing/peers.mjs";

const { ReadChunk, ProjectChunk, WriteChunk } = StorageService;
const secrets = new Secrets({ secret: SECRET });

/** Calls of `wait` last until `open`. */
function latch() {
  const waiting = [];
  let isOpen = false;
  return {
    waiting,
    wait: () => (isOpen ? undefined : new Promise((resolve) => waiting.push(resolve))),
    open() {
      isOpen = true;
      for (const resolve of waiting) resolve();
    },
  };
}

describe("admission", () => {
  it.each([ReadChunk.path, ProjectChunk.path, WriteChunk.path])(
    "refuses a stranger at %s before the message has come",
    async (path) => {
      const { address } = await serve({}, { secrets, guard: requireService });
      const session = http2Session(address);
      const refusal = async (headers) =>
        (await announce(session, path, 1000, headers).answer)["regrow-error"];
      expect(await refusal()).toBe("UNAUTHENTICATED");
      const authorization = `Bearer ${secrets.adminToken()}`;
      expect(await refusal({ authorization })).toBe("PERMISSION_DENIED");
    },
  );

  it.each(Object.entries(KINDS))("refuses a call too many of the kind %s", async (_, call) => {
    const work = latch();
    const { address } = await serve(doing(work.wait), { maxCalls: 2 });
    const connections = caller();
    const held = [call(connections, address), call(connections, address)];
    await expect.poll(() => work.waiting.length, POLL).toBe(2);
    await expect(call(connections, address)).rejects.toMatchObject({ code: "OVERLOADED" });
    work.open();
    await Promise.all(held);
    await Promise.all([call(connections, address), call(connections, address)]);
  });

  it("counts a cancelled call for as long as its handler works", async () => {
    const work = latch();
    const { address } = await serve(doing(work.wait), { maxCalls: 1 });
    const [connections, controller] = [caller(), new AbortController()];
    const held = KINDS.unary(connections, address, { ...PATIENT, signal: controller.signal });
    await expect.poll(() => work.waiting.length, POLL).toBe(1);
    controller.abort();
    await expect(held).rejects.toMatchObject({ code: "CANCELLED" });
    await expect(KINDS.unary(connections, address)).rejects.toMatchObject({ code: "OVERLOADED" });
    work.open();
    await KINDS.unary(connections, address);
  });

  it.each([
    ["before its message", ReadChunk.path, false],
    ["during authentication", WriteChunk.path, true],
  ])("frees the place of a caller who leaves %s", async (_, path, slow) => {
    const lookUp = latch();
    let handled = 0;
    const authenticate = async () => (await lookUp.wait()) ?? { kind: "service" };
    const handlers = doing(() => void handled++);
    const { address } = await serve(handlers, { maxCalls: 1, authenticate });
    const session = http2Session(address);
    const { stream } = announce(session, path, 1000);
    await expect.poll(() => lookUp.waiting.length, POLL).toBe(1);
    if (!slow) lookUp.open();
    expect((await announce(session, path, 0).answer)["regrow-error"]).toBe("OVERLOADED");
    stream.close(constants.NGHTTP2_CANCEL);
    await once(stream, "close");
    await new Promise((resolve) => session.ping(resolve));
    await new Promise((resolve) => session.ping(resolve));
    lookUp.open();
    await KINDS.unary(caller(), address);
    expect(handled).toBe(1);
  });
});

describe("health", () => {
  it("answers anyone, also at the limit of calls", async () => {
    const { server, address } = await serve({}, { secrets, maxCalls: 0 });
    const ask = (method, request = {}) => caller().call(address, method, request, PATIENT);
    expect(await ask(health.Check)).toEqual({ status: "NOT_SERVING" });
    server.setServing(true);
    expect(await ask(health.Check)).toEqual({ status: "SERVING" });
    expect(await ask(health.List)).toEqual({ statuses: { "": { status: "SERVING" } } });
    await expect(ask(health.Check, { service: "other" })).rejects.toMatchObject({
      cause: { code: status.NOT_FOUND },
    });
  });

  it("tells a watcher of each change, and ends the watch at shutdown", async () => {
    const { server, address } = await serve({});
    const seen = [];
    for await (const answer of caller().download(address, health.Watch, {}, PATIENT)) {
      if (seen.push(answer.status) === 1) for (const _ of [1, 2]) server.setServing(true);
      else void server.close();
    }
    expect(seen).toEqual(["NOT_SERVING", "SERVING", "NOT_SERVING"]);
  });

  it("bounds its calls apart from the others", async () => {
    const { address } = await serve(doing(() => {}));
    const session = http2Session(address);
    for (let i = 0; i < MAX_HEALTH_CALLS; i++) announce(session, health.Watch.path, 10);
    const headers = await announce(session, health.Watch.path, 10).answer;
    expect(headers["regrow-error"]).toBe("OVERLOADED");
    const connections = caller();
    await KINDS.unary(connections, address);
    session.destroy();
    await expect
      .poll(() => connections.call(address, health.Check, {}, PATIENT), POLL)
      .toBeTruthy();
  });
});

describe("shutdown", () => {
  it("lets calls under way finish, and takes no new one", async () => {
    const work = latch();
    const { server, address } = await serve(doing(work.wait));
    const calls = Object.values(KINDS).map((call) => call(caller(), address));
    await expect.poll(() => work.waiting.length, POLL).toBe(3);
    const closed = server.close();
    await expect(KINDS.unary(caller(), address)).rejects.toMatchObject({ code: "UNAVAILABLE" });
    work.open();
    expect(await Promise.all(calls)).toHaveLength(3);
    await closed;
  });

  it("cuts off calls that do not finish, so that their callers try elsewhere", async () => {
    const work = latch();
    const { server, address } = await serve(doing(work.wait));
    const calls = Object.values(KINDS).map((call) => call(caller(), address).catch((e) => e.code));
    await expect.poll(() => work.waiting.length, POLL).toBe(3);
    await server.close();
    expect(await Promise.all(calls)).toEqual(["UNAVAILABLE", "UNAVAILABLE", "UNAVAILABLE"]);
  });
});

it("names the cause when its port is taken", async () => {
  const { address } = await serve({});
  await expect(serve({}, { listen: address })).rejects.toThrow(`${address} (EADDRINUSE)`);
});
