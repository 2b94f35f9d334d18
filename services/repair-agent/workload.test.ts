import { afterEach, expect, it, vi } from "vitest";
import { ROOM, Workload } from "./workload.js";

afterEach(() => vi.restoreAllMocks());

it("runs what fits, and then the most urgent of what waits", async () => {
  const [workload, started, first] = [new Workload(), [], {}];
  first.promise = new Promise((resolve) => (first.resolve = resolve));
  const run = (name, priority, work = async () => true) =>
    workload.run(priority, ROOM, () => started.push(name) && work());
  const all = [run("first", 2, () => first.promise), run("move", 300), run("endangered", 0)];
  await new Promise(setImmediate);
  expect([started, workload.wanted]).toEqual([["first"], 0]);
  first.resolve(true);
  await Promise.all(all);
  expect([started, workload.idle]).toEqual([["first", "endangered", "move"], true]);
});

it("leases ahead only as much as it has lately done well, up to a bound", async () => {
  const now = vi.spyOn(performance, "now").mockReturnValue(0);
  const workload = new Workload();
  await workload.run(0, 16, async () => false);
  expect(workload.wanted).toBe(ROOM);
  await workload.run(0, 16, async () => true);
  expect(workload.wanted).toBe(ROOM + 16);
  for (let i = 0; i < 100; i++) await workload.run(0, 16, async () => true);
  expect(workload.wanted).toBe(256);
  now.mockReturnValue(600);
  expect(workload.wanted).toBe(ROOM);
});
