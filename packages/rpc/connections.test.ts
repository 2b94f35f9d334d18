import { getEventListeners, once } from "node:events";
import { inspect } from "node:util";
import { describe, expect, it } from "vitest";
import { freePort } from "../../test/support/redis-process.mjs";
import { RegrowError } from "../errors/index.js";
import { ObjectsService, StorageService } from "./index.js";
import { caller, doing, KINDS, PATIENT, POLL, serve } from "./testing/peers.mjs";

/** A server whose calls last until they are cancelled. */
async function serveForever() {
  const signals = [];
  const wait = async ({ signal }) => {
    signals.push(signal);
    if (!signal.aborted) await once(signal, "abort");
  };
  return { signals, ...(await serve(doing(wait))) };
}

describe.each(Object.entries(KINDS))("a call of the kind %s", (_, call) => {
  async function failureFor(thrown) {
    const { address, logged } = await serve(doing(() => Promise.reject(thrown)));
    return { logged, error: await call(caller(), address).catch((error) => error) };
  }

  it("brings an error's code and text across, whatever the characters", async () => {
    const message = 'no "ключ/鍵/🔑" at 100%, %41\n\tor \0 here';
    const { error } = await failureFor(new RegrowError("NO_SUCH_KEY", message));
    expect(error).toBeInstanceOf(RegrowError);
    expect(error).toMatchObject({ code: "NO_SUCH_KEY", message });
  });

  it("keeps the code and both ends of a very long message, and logs no more", async () => {
    for (const filler of ["鍵", "🔑", "\ud800"]) {
      const message = `first${filler.repeat(100_000)}last`;
      const { error, logged } = await failureFor(new RegrowError("CONFLICT", message));
      expect(error.code).toBe("CONFLICT");
      expect(error.message).toMatch(/^first.{1000,3000}last$/);
      expect(logged[0].msg.length).toBeLessThanOrEqual(3000);
    }
  });

  it("calls a bug INTERNAL, and logs its stack", async () => {
    const { error, logged } = await failureFor(new TypeError("oops"));
    expect(error).toMatchObject({ code: "INTERNAL", message: "oops" });
    expect(logged[0].err.stack).toContain("connections.test.ts");
  });

  it("ends at its deadline, on both sides", async () => {
    const { address, signals } = await serveForever();
    const [connections, { signal }] = [caller(), new AbortController()];
    // On a busy machine, a short deadline may pass before the call arrives.
    for (let timeoutMs = 50; signals.length === 0; timeoutMs *= 2) {
      const failed = call(connections, address, { timeoutMs, signal });
      await expect(failed).rejects.toMatchObject({ code: "TIMEOUT" });
    }
    await expect.poll(() => signals[0].aborted, POLL).toBe(true);
    expect(getEventListeners(signal, "abort")).toEqual([]);
  });

  it("is cancelled by its signal, on both sides", async () => {
    const { address, signals } = await serveForever();
    const [connections, controller] = [caller(), new AbortController()];
    const options = { ...PATIENT, signal: controller.signal };
    const failed = call(connections, address, options).catch((error) => error);
    await expect.poll(() => signals.length, POLL).toBe(1);
    controller.abort("a reason");
    expect(await failed).toMatchObject({ code: "CANCELLED", cause: "a reason" });
    await expect.poll(() => signals[0].aborted, POLL).toBe(true);
    await expect(call(connections, address, options)).rejects.toMatchObject({ code: "CANCELLED" });
    expect(getEventListeners(controller.signal, "abort")).toEqual([]);
  });

  it("leaves no listener after a success, a refusal or a closed port", async () => {
    const [connections, { signal }] = [caller(), new AbortController()];
    const options = { ...PATIENT, signal };
    await call(connections, (await serve(doing(() => {}))).address, options);
    const full = await serve({}, { maxCalls: 0 });
    await expect(call(connections, full.address, options)).rejects.toThrow("limit of 0 calls");
    const nobody = `127.0.0.1:${await freePort()}`;
    await expect(call(connections, nobody, options)).rejects.toMatchObject({
      code: "UNAVAILABLE",
      message: `cannot reach ${nobody} (ECONNREFUSED)`,
    });
    expect(getEventListeners(signal, "abort")).toEqual([]);
  });

  it("refuses a token that no header can carry, without repeating it", async () => {
    const { address } = await serve(doing(() => {}));
    const error = await call(caller("hunter2\n"), address).catch((error) => error);
    expect(error.code).toBe("INVALID_ARGUMENT");
    expect(inspect(error)).not.toContain("hunter2");
  });
});

it("holds an endless download back for a slow reader, and ends it when the reader leaves", async () => {
  let [sent, ended] = [0, false];
  const { address } = await serve({
    ...doing(() => {}),
    async *ProjectChunk() {
      try {
        for (; ; sent++) yield { bytes: Buffer.alloc(1 << 20) };
      } finally {
        ended = true;
      }
    },
  });
  const connections = caller();
  for await (const _ of connections.download(address, StorageService.ProjectChunk, {}, PATIENT)) {
    for (let trip = 0; trip < 100; trip++) await KINDS.unary(connections, address);
    break;
  }
  expect(sent).toBeLessThan(40);
  await expect.poll(() => ended, POLL).toBe(true);
});

it("fails a download that breaks off, and never ends it as if it were whole", async () => {
  const { address } = await serve({
    async *ProjectChunk() {
      yield {};
      throw new RegrowError("DAMAGED", "stripe 1");
    },
  });
  await expect(KINDS.download(caller(), address)).rejects.toMatchObject({ code: "DAMAGED" });
});

it("says so when another kind of service has the address", async () => {
  const { address } = await serve({});
  await expect(caller().call(address, ObjectsService.ListBuckets, {}, PATIENT)).rejects.toThrow(
    "is not the regrow service that was expected",
  );
});

it("passes a request id on, and makes the call without one that is unfit", async () => {
  const ids = [];
  const { address } = await serve(doing(({ requestId }) => void ids.push(requestId)));
  for (const requestId of ["abc", "x".repeat(100), "é\n"])
    await KINDS.unary(caller(), address, { ...PATIENT, requestId });
  expect(ids).toEqual(["abc", "x".repeat(64), undefined]);
});
