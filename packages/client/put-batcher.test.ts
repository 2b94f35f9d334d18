import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { PutBatcher } from "./put-batcher.js";

const attributes = { contentType: "", metadata: [], etag: "", headers: [] };
let batcher, batches, takesPacks;

beforeEach(() => {
  vi.useFakeTimers();
  [batcher, batches, takesPacks] = [new PutBatcher(), [], true];
});
afterEach(() => vi.useRealTimers());

/** Each batch is noted as its keys, and ends when the test calls its `finish`. */
function put(key, { lane = "a", bytes = 1, signal = new AbortController().signal } = {}) {
  const begin = (keys) => new Promise((finish) => batches.push({ keys, finish }));
  return batcher.add(
    lane,
    { key, data: Buffer.alloc(bytes), attributes, signal },
    {
      alone: () => begin(key),
      async together(puts) {
        if (!takesPacks) return false;
        await begin(puts.map((each) => each.key).join("+"));
        for (const each of puts) each.resolve(each.key);
        return true;
      },
    },
  );
}

async function begunAfter(ms) {
  await vi.advanceTimersByTimeAsync(ms);
  return batches.map(({ keys }) => keys);
}

it("starts a lone put without waiting, and gathers those that come while it is under way", async () => {
  put("1");
  expect(await begunAfter(0)).toEqual(["1"]);
  const later = [put("2"), put("3")];
  expect(await begunAfter(5)).toEqual(["1"]);
  batches[0].finish();
  expect(await begunAfter(1)).toEqual(["1", "2+3"]);
  batches[1].finish();
  expect(await Promise.all(later)).toEqual(["2", "3"]);
});

it("does not let a batch that is stuck hold the next one up for long", async () => {
  put("1");
  await begunAfter(0);
  put("2");
  expect(await begunAfter(20)).toEqual(["1", "2"]);
});

it("keeps lanes apart, and bounds a batch", async () => {
  for (const key of "12345") put(key, { bytes: 1_000_000 });
  put("6", { lane: "b" });
  expect((await begunAfter(20)).sort()).toEqual(["1+2+3+4", "5", "6"]);
});

it("leaves out a put that is cancelled, and the others go on", async () => {
  const cancel = new AbortController();
  const [cancelled] = [put("1", { signal: cancel.signal }), put("2"), put("3")];
  cancel.abort();
  await expect(cancelled).rejects.toMatchObject({ code: "CANCELLED" });
  expect(await begunAfter(0)).toEqual(["2+3"]);
});

it("sends each alone to a cluster that takes no packs", async () => {
  takesPacks = false;
  put("1");
  put("2");
  expect(await begunAfter(0)).toEqual(["1", "2"]);
  put("3");
  expect(batches).toHaveLength(3);
});
