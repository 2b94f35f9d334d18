import { getEventListeners } from "node:events";
import { setImmediate, setTimeout } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, it } from "vitest";
import { childController, pause, untilAborted } from "./index.js";

it("releases a parent when its children end, also after a garbage collection", async () => {
  const parent = childController();
  const children = Array.from({ length: 20 }, () => childController(parent.signal));
  await setImmediate();
  setFlagsFromString("--expose-gc");
  runInNewContext("gc")();
  for (const child of children) child.abort();
  expect(getEventListeners(parent.signal, "abort")).toEqual([]);
});

it("aborts a child with any parent, and lets go of the others", () => {
  const [a, b] = [new AbortController(), new AbortController()];
  const child = childController(a.signal, undefined, b.signal);
  b.abort(new DOMException("late", "TimeoutError"));
  expect(child.signal.reason.code).toBe("TIMEOUT");
  expect(childController(a.signal, b.signal, a.signal).signal.aborted).toBe(true);
  expect(getEventListeners(a.signal, "abort")).toEqual([]);
});

it("pauses for longer than one timer can", async () => {
  const controller = new AbortController();
  const paused = pause(2 ** 32, controller.signal).catch((error) => error.code);
  await setTimeout(20);
  controller.abort();
  expect(await paused).toBe("CANCELLED");
});

it("stops waiting for work on an abort, and leaves no listener otherwise", async () => {
  const controller = new AbortController();
  expect(await untilAborted(Promise.resolve(1), controller.signal)).toBe(1);
  await setImmediate();
  expect(getEventListeners(controller.signal, "abort")).toEqual([]);
  const waiting = untilAborted(new Promise(() => {}), controller.signal);
  controller.abort();
  await expect(waiting).rejects.toMatchObject({ code: "CANCELLED" });
});
