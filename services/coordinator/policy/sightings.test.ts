import { expect, it } from "vitest";
import { Sightings } from "./sightings.js";

const DAY_MS = 86_400_000;

/** Looks each second. `beatAt` gives the time of the record's latest write. */
function watch(seconds, { beatAt, readerShiftAt = () => 0, writerShiftMs = 0 }) {
  const sightings = new Sightings(3000);
  for (let atMs = 1000; atMs <= 1000 * seconds; atMs += 1000) {
    const stamp = beatAt(atMs);
    const record = { id: "a", stamp, writtenAtMs: DAY_MS + stamp + writerShiftMs };
    sightings.observe([record], atMs, atMs, DAY_MS + atMs + readerShiftAt(atMs));
  }
  return sightings.age("a");
}

it.each([-DAY_MS, 0, DAY_MS])("measures a silence across a step of %i ms", (stepMs) => {
  const readerShiftAt = (atMs) => (atMs > 7000 ? stepMs : 0);
  expect(watch(20, { beatAt: (atMs) => Math.min(atMs, 5000), readerShiftAt }).silentMs).toBe(
    15_000,
  );
});

it.each([-20_000, 20_000])("finds a writer alive, and its clock off by %i ms", (writerShiftMs) => {
  const age = watch(10, { beatAt: (atMs) => atMs, writerShiftMs });
  expect(age).toMatchObject({ silentMs: 0, changed: true, skewMs: writerShiftMs });
});
