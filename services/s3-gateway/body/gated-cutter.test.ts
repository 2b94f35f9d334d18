import { setImmediate } from "node:timers/promises";
import { expect, it } from "vitest";
import { childController } from "../../../packages/cancellation/index.js";
import { Admission } from "../http/admission.js";
import { GatedCutter } from "./gated-cutter.js";

const SEGMENT_BYTES = 1 << 20;

async function* segments(count) {
  for (let i = 0; i < count; i++) yield Buffer.alloc(SEGMENT_BYTES);
}

it("gives the turn to another upload once a segment is sent, or the put has ended", async () => {
  const gate = new Admission(1);
  const [first, second] = [2, 1].map(
    (count) => new GatedCutter(segments(count), SEGMENT_BYTES, gate, childController().signal),
  );
  await first.next();
  const cut = [];
  second.next().then(() => cut.push("second"));
  first.next().then(() => cut.push("first"));
  for (const [step, expected] of [
    [() => first.sent(SEGMENT_BYTES - 1), []],
    [() => first.sent(SEGMENT_BYTES), ["second"]],
    [() => second.close(), ["second", "first"]],
    [() => first.close(), ["second", "first"]],
  ]) {
    step();
    await setImmediate();
    expect(cut).toEqual(expected);
  }
  expect(gate.usedShare).toBe(0);
});
