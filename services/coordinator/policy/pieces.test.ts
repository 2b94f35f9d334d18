import { expect, it } from "vitest";
import { dead, plain } from "../../../test/support/rosters.js";
import { mergedEnd, needlessLogs, nextRange, pieceCode, rangeOf } from "./pieces.js";

const piece = (bytes, tolerance = 4) => ({ bytes, tolerance });
const isWeak = ({ tolerance }) => tolerance < 4;

it.each([
  ["as many copies as keepers", plain(20), 2, "rs:k=1,r=4"],
  ["more for a higher tolerance", plain(20), 5, "rs:k=1,r=10"],
  ["one on each node of a small cluster", plain(3), 2, "rs:k=1,r=2"],
  ["two where the other nodes are dead", plain(4, dead(0, 1)), 2, "rs:k=1,r=1"],
  ["none on a single node", plain(1), 2, undefined],
  [
    "none while too few answer for a recovery to be sure of one",
    plain(5, { 0: { silentMs: 9000 }, 1: { silentMs: 9000 }, 2: { silentMs: 9000 } }),
    2,
    undefined,
  ],
])("gives a piece %s", (_, roster, tolerance, spec) => {
  expect(pieceCode(roster, tolerance, 1000)?.spec).toBe(spec);
});

it("drops only the log pieces from before the oldest change that a checkpoint lacks", () => {
  const logs = [10, 20, 30].map((through) => ({ through }));
  const needless = (...marks) =>
    needlessLogs(
      marks.map((changedBy) => ({ changedBy })),
      logs,
    );
  expect([needless(0, 0), needless(30, 20), needless(0, 10), needless(15)]).toEqual([3, 1, 0, 1]);
});

it("rewrites a range only if it lacks a sound checkpoint, or holds up a log that is long", () => {
  const ranges = [0, 20, 10].map((changedBy) => ({ piece: piece(100), changedBy }));
  const next = (some, ...logs) =>
    nextRange(
      some,
      logs.map((log, i) => ({ through: 10 * (i + 1), piece: log })),
      100,
      isWeak,
    );
  expect(next(ranges, piece(70), piece(70))).toBe(-1);
  expect(next(ranges, piece(80), piece(80))).toBe(2);
  expect(next(ranges, piece(70), piece(70, 2))).toBe(2);
  expect(next([ranges[0], { piece: null }])).toBe(1);
  expect(next([ranges[0], { piece: piece(100, 2) }])).toBe(1);
});

it("merges small ranges up to half a piece", () => {
  const ranges = [10, 20, 20, 20, 90].map((bytes) => ({ piece: piece(bytes) }));
  expect([0, 3, 4].map((first) => mergedEnd(ranges, first, 100))).toEqual([3, 4, 5]);
});

it("finds a key's range by bytes, and not by UTF-16", () => {
  const starts = ["", "o/b/\uffff", "o/b/😀"].map((text) => Buffer.from(text));
  const keys = ["a", "o/b/\uffff", "o/b/\uffffz", "o/b/😀", "s"];
  expect(keys.map((key) => rangeOf(starts, Buffer.from(key)))).toEqual([0, 1, 1, 2, 2]);
});
