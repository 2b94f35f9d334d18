import { expect, it } from "vitest";
import { seededRandom } from "../../test/support/random.mjs";
import { MessageReader } from "./message-reader.js";

function framed(body) {
  return Buffer.concat([Buffer.of(0, 0, 0, body.length >> 8, body.length & 255), body]);
}

it("finds the same messages wherever the stream is cut, and keeps none of its pieces", () => {
  const random = seededRandom("messages");
  for (let trial = 0; trial < 100; trial++) {
    const sent = Array.from({ length: 8 }, () => framed(random.bytes(random.pick([0, 1, 5, 300]))));
    const [reader, stream, found] = [new MessageReader(300), Buffer.concat(sent), []];
    for (let at = 0; at < stream.length; ) {
      const piece = stream.subarray(at, at + random.pick([0, 1, 4, 5, 6, 700]));
      found.push(...reader.write(piece));
      at += piece.fill(0xff).length;
    }
    expect(found).toEqual(sent);
  }
});

it("refuses a long message by its prefix, and takes nothing after that", () => {
  const reader = new MessageReader(300);
  const write = (piece) => () => reader.write(piece);
  expect(write(framed(Buffer.alloc(301)).subarray(0, 5))).toThrow("(301 vs 300)");
  expect(write(framed(Buffer.alloc(1)))).toThrow("(301 vs 300)");
});
