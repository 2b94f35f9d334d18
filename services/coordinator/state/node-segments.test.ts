import { expect, it } from "vitest";
import { scratchFolders } from "../../../test/support/segments.js";
import { openDatabase, storeSegments } from "../../../test/support/stored-segments.js";
import { cursorAfter, sampleSegmentsOn, segmentsOn } from "./node-segments.js";

const newFolder = scratchFolders();

/** Some of the first release, one large group, and more small ones than a page takes. */
async function setUp() {
  const db = await openDatabase(newFolder());
  const segments = await storeSegments(db, 600, (i) =>
    i < 100 ? {} : { indexedByGroup: true, group: i < 300 ? 40 : 1 + (i % 90) },
  );
  const own = segments.filter(({ chunks }) => chunks.some(({ nodeId }) => nodeId === "n3"));
  return { db, own: own.map(({ id }) => id).sort() };
}

async function walk(db, limit, from = "") {
  const found = [];
  let cursor = from;
  do {
    const { ids, next } = await segmentsOn(db, "n3", cursor, limit);
    expect(ids.length).toBeLessThanOrEqual(limit);
    found.push(...ids);
    cursor = next;
  } while (cursor);
  return found;
}

it("gives each of a node's segments once, in one order, whatever the size of a page", async () => {
  const { db, own } = await setUp();
  const order = await walk(db, 1000);
  expect(order.toSorted()).toEqual(own);
  for (const limit of [1, 7, 64]) expect(await walk(db, limit)).toEqual(order);
  expect(await segmentsOn(db, "absent", "", 10)).toEqual({ ids: [], next: "" });
});

it("goes on after any segment, or from its page if it has gone", async () => {
  const { db } = await setUp();
  const order = await walk(db, 1000);
  for (const at of [3, 150, order.length - 1]) {
    expect(await walk(db, 50, await cursorAfter(db, order[at], ""))).toEqual(order.slice(at + 1));
  }
  const page = await cursorAfter(db, order[150], "");
  expect(await cursorAfter(db, "0".repeat(32), page)).toBe(page);
});

it("keeps one index entry for a segment with a group, and one for each chunk of an older one", async () => {
  const { db } = await setUp();
  const entries = await Promise.all(["G/", "i/"].map((index) => db.ids(index, { limit: 9999 })));
  expect(entries.map(({ length }) => length)).toEqual([500, 300]);
});

it("samples all over a node's groups", async () => {
  const { db, own } = await setUp();
  expect((await sampleSegmentsOn(db, "n3", 1000)).toSorted()).toEqual(own);
  const sample = await sampleSegmentsOn(db, "n3", 20);
  expect(own).toEqual(expect.arrayContaining(sample));
  expect(sample.length).toBeLessThan(own.length / 2);
});
