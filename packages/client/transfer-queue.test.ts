import { setImmediate } from "node:timers/promises";
import { expect, it } from "vitest";
import { TransferQueue } from "./transfer-queue.js";

it("runs 128 at once, in order, and loses no place to a failure or a cancellation", async () => {
  const [transfers, cancel, started] = [new TransferQueue(), new AbortController(), []];
  let [running, most] = [0, 0];
  const round = (count) =>
    Promise.allSettled(
      Array.from({ length: count }, (_, i) =>
        transfers.run(i === 200 ? cancel.signal : new AbortController().signal, async () => {
          started.push(i);
          most = Math.max(most, ++running);
          await setImmediate();
          running--;
          if (i % 2) throw new Error("failed");
        }),
      ),
    );
  const first = round(10_129);
  cancel.abort();
  const outcomes = await first;
  expect([outcomes[200].reason.code, outcomes.at(-1).reason.code]).toEqual([
    "CANCELLED",
    "OVERLOADED",
  ]);
  expect(started).toEqual(Array.from({ length: 10_128 }, (_, i) => i).filter((i) => i !== 200));
  most = 0;
  await round(199);
  expect(most).toBe(128);
});
