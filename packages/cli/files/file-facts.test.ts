import { expect, it } from "vitest";
import { factsOfObject, secondsOf, withExecutable } from "./file-facts.js";

const modifiedAt = new Date(5000);
const factsOf = (metadata) => factsOfObject({ metadata, modifiedAt });

it.each([
  [0n, "0"],
  [1_000_000_000_000_000_000n, "1000000000"],
  [1_683_820_451_523_399_602n, "1683820451.523399602"],
  [10_050_000_000n, "10.05"],
  [-500_000_000n, "-0.5"],
])("writes %s ns as %s, and reads that back", (ns, mtime) => {
  expect([secondsOf(ns), factsOf({ mtime }).modifiedNs]).toEqual([mtime, ns]);
});

it("takes the time of the put, and no mode, where the metadata is not rclone's", () => {
  for (const metadata of [
    {},
    { mtime: "yesterday", mode: "rwx" },
    { mtime: "9".repeat(30), mode: "" },
  ])
    expect(factsOf(metadata)).toEqual({ modifiedNs: 5_000_000_000n, mode: undefined });
});

it("takes no set-user-id bit from an object", () => {
  expect(factsOf({ mode: "104755" }).mode).toBe(0o755);
});

it.each([
  [0o640, 0o755, 0o750],
  [0o755, 0o600, 0o644],
  [0o744, 0o755, 0o744],
  [0o755, undefined, 0o755],
])("changes only the executable bits of mode %i for a source of %s", (mode, source, result) => {
  expect(withExecutable(mode, source)).toBe(result);
});
