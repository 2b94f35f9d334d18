import { expect, it } from "vitest";
import { checkAttributes, messageCodec } from "./index.js";

const codec = messageCodec("Attributes");
const entries = (count, name, value = "") => new Array(count).fill({ name, value });

it.each([
  ["one long value", { metadata: entries(1, "a", "x".repeat(8191)) }],
  ["a thousand entries", { metadata: entries(1024, "name", "text") }],
  ["empty values", { metadata: entries(1024, "8 bytes!") }],
])("takes 8 KiB of text as %s", (_, fields) => {
  expect(() => checkAttributes(codec.create(fields))).not.toThrow();
});

it.each([
  [{ headers: entries(200_000, "") }, "cannot be empty"],
  [{ metadata: entries(1, "") }, "cannot be empty"],
  [{ headers: entries(8192, "a") }, "stored in at most 16384 bytes"],
  [{ metadata: entries(8192, "a") }, "stored in at most 16384 bytes"],
  [{ etag: "x".repeat(8193) }, "at most 8192 bytes"],
])("refuses attributes that would make a large record (%#)", (fields, words) => {
  expect(() => checkAttributes(codec.create(fields))).toThrow(words);
});

it("holds a part to less, so that a page of parts fits in a message", () => {
  const attributes = codec.create({ headers: entries(1024, "name", "text") });
  expect(() => checkAttributes(attributes, "part")).toThrow("stored in at most 8192 bytes");
});

it("keeps no field that it does not know, and so could not bound", () => {
  const foreign = messageCodec("ChunkFrame").encode({ trailer: Buffer.alloc(100_000) });
  expect(codec.encode(codec.decode(foreign)).length).toBeLessThan(10);
});
