import { describe, expect, test } from "vitest";
import { seededRandom } from "../../test/support/random.mjs";
import { addonFile, loadAddon } from "../addon/index.js";
import { scheduleProgram } from "./schedule.js";
import { guarded, randomCase, step, term } from "./testing/cases.mjs";

const RANDOM_PROGRAMS = Number(process.env.REGROW_TEST_PROGRAMS ?? 100);
const EDGES = [0, 1, 2, 4, 5, -1, -2, -3, 63, 64, 65, 65_536, 65_537, 2 ** 31 - 1, -(2 ** 31)];

const paths = Object.values(loadAddon(addonFile("kernel")).paths);

function damage(schedule, random) {
  const words = schedule.slice(0, random.below(10) ? undefined : random.below(schedule.length));
  for (let count = 1 + random.below(3); count > 0; count--) {
    const at = random.below(words.length);
    words[at] = random.pick([random.pick(EDGES), words[at] + random.pick(EDGES), random.below(30)]);
  }
  return words;
}

describe("the binding, with no TypeScript checks before it", () => {
  test("refuses a damaged schedule, or runs it within the outputs and on the caller's bytes alone", () => {
    const counts = { refused: 0, ran: 0 };
    for (let seed = 1; seed <= RANDOM_PROGRAMS; seed++) {
      const given = randomCase(seed);
      if (given.symbolBytes > 10_000) continue;
      const random = seededRandom(`damage ${seed}`);
      const schedule = scheduleProgram(given.program);
      // All sums of zeros are zero, so any other byte in an output came from somewhere else.
      const inputs = given.inputs.map(({ length }) => new Uint8Array(length));
      const lengths = [
        ...given.outputs.map(({ length }) => length),
        random.pick([0, 999, 200_000]),
      ];
      const written = lengths.map((length) => guarded(Buffer.alloc(length), random));
      const buffers = written.map(({ buffer }) => buffer);
      for (let round = 0; round < 60; round++) {
        const symbolBytes = random.below(20) ? given.symbolBytes : random.pick(EDGES);
        const words = damage(schedule, random);
        try {
          const needed = random.pick(paths)(
            words,
            symbolBytes,
            buffers.at(-1),
            inputs.length,
            ...inputs,
            ...buffers.slice(0, -1),
          );
          if (needed <= lengths.at(-1)) counts.ran++;
        } catch {
          counts.refused++;
        }
      }
      expect(
        written.every(({ intact }) => intact()),
        `seed ${seed}`,
      ).toBe(true);
      expect(
        buffers.every((each) => each.equals(Buffer.alloc(each.length))),
        `seed ${seed}`,
      ).toBe(true);
    }
    expect(Math.min(counts.ran, counts.refused)).toBeGreaterThan(RANDOM_PROGRAMS);
  });

  const [run] = paths;
  const copyTo = (slot) =>
    scheduleProgram({
      inputs: [[0]],
      outputs: [[0]],
      scratch: [],
      blocks: [{ tickBytes: 0, steps: [step(slot, [term(0)])] }],
    });
  const validCall = () => [copyTo(1), 8, new Uint8Array(), 1, new Uint8Array(8), new Uint8Array(8)];

  test("refuses an argument of the wrong kind", () => {
    expect(run(...validCall())).toBe(0);
    expect(() => run()).toThrow();
    expect(() => run(...validCall(), ...Array(1023).fill(new Uint8Array()))).toThrow(
      "number of arguments",
    );
    const wrong = [undefined, null, "8", 8n, {}, [1], new Int8Array(8), new Float64Array(8), -1];
    for (const index of validCall().keys()) {
      for (const value of wrong) expect(() => run(...validCall().with(index, value))).toThrow();
    }
  });

  test("refuses to write an input", () => {
    expect(() => run(...validCall().with(0, copyTo(0)))).toThrow("writes an input");
  });

  test("refuses a schedule that could change after its check", () => {
    const call = validCall();
    const inside = new Uint8Array(call[0].buffer, 4, 8);
    expect(() => run(...call.with(5, inside))).toThrow("output overlaps the schedule");
    expect(() => run(...call.with(2, inside))).toThrow("scratch overlaps the schedule");
    const shared = new Int32Array(new SharedArrayBuffer(call[0].byteLength));
    shared.set(call[0]);
    expect(() => run(...call.with(0, shared))).toThrow("unshared");
  });

  test("refuses a buffer whose memory has been taken away", () => {
    const call = validCall();
    structuredClone(call[5].buffer, { transfer: [call[5].buffer] });
    expect(() => run(...call)).toThrow("not as long as its slots");
  });
});
