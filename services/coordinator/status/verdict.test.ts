import { describe, expect, it } from "vitest";
import { messageCodec } from "../../../packages/protocol/index.js";
import { verdictOf } from "./verdict.js";

/** Each of `states` is the liveness of a node that holds chunks. */
function judged(states, margin, fields = {}) {
  const status = messageCodec("Status").create({
    health: states.every((state) => state === "up") ? "healthy" : "degraded",
    nodes: states.map((state, i) => ({ id: String(i), state, chunks: 5 })),
    margins: [{ margin, segments: 5 }],
    repair: {},
    ...fields,
  });
  return verdictOf(status, { liveness: (id) => states[id] });
}

describe("the verdict", () => {
  it("takes each silent node off the margin", () => {
    expect(judged(["up"], 2)).toMatchObject({
      level: "good",
      detail: expect.stringContaining("2 more nodes"),
    });
    expect(judged(["suspect"], 2).detail).toContain("loss of 1 more node.");
    expect(judged(["suspect", "suspect"], 2).headline).toBe("Your data is at risk");
    expect(judged(["suspect", "suspect"], 1).headline).toBe("Some data may be out of reach");
  });

  it("counts a dead node once, before and after its repairs are queued", () => {
    expect(judged(["dead"], 2).detail).toContain("loss of 1 more node.");
    expect(judged(["dead"], 1, { repair: { pending: 2 } }).detail).toContain(
      "loss of 1 more node.",
    );
  });

  it("does not call data safe while a node is still looking for its chunks", () => {
    const nodes = [{ id: "0", chunks: 5, report: { auditing: true } }];
    expect(judged(["up"], 2, { nodes }).headline).toBe("Your data is being checked");
  });

  it("puts a needed recovery before all else", () => {
    const { level, concerns } = judged(["up"], 2, {
      needsRecovery: "it is empty",
      warnings: ["w"],
      repair: { held: "h" },
    });
    expect(level).toBe("critical");
    expect(concerns.map(({ title }) => title)).toEqual([
      "Recovery needed",
      "Repair held",
      "Warning",
    ]);
  });

  it("names a lost object once, and counts the segments that are not listed", () => {
    const problem = { bucket: "b", key: "k", reason: "too few" };
    const { concerns } = judged(["dead"], -1, {
      unrecoverable: ["s1", "s2"].map((segmentId) => ({ ...problem, segmentId })),
      repair: { unrecoverable: 9 },
    });
    expect(concerns.map(({ key, text }) => [key, text])).toEqual([
      ["k", "too few"],
      ["", "7 more segments, not listed"],
    ]);
  });
});
