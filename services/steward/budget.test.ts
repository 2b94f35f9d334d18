import { expect, it } from "vitest";
import { budgetOf } from "./budget.js";

const NOW_MS = 1e12;

const node = (state, more) => ({ id: state, state, chunks: 5, lastSeenMs: NOW_MS, ...more });
const statusWith = (others, more) => ({
  ...{ health: "healthy", nowMs: NOW_MS, journalLagMs: 2000, ...more },
  nodes: [...Array(6).fill(node("up")), ...others],
});

it.each([
  ["all is well", [node("up")], 7, 6],
  ["a pod has gone, and the status does not show it yet", [node("up")], 6, 6],
  ["a new disk has joined while its forerunner still counts as up", [node("up"), node("up")], 7, 7],
  ["a dead node's chunks are rebuilt", [node("dead", { chunks: 0 })], 6, 5],
  ["a drained node runs", [node("drained", { chunks: 0 })], 7, 6],
  ["a drained node has stopped", [node("drained", { chunks: 0, lastSeenMs: 0 })], 6, 5],
])("asks for one less than the nodes that run when %s", (_, others, readyPods, minAvailable) => {
  expect(budgetOf(statusWith(others), readyPods)).toMatchObject({
    hold: "",
    spec: { minAvailable },
  });
});

it.each([
  [/no coordinator/, undefined],
  [/is degraded/, statusWith([], { health: "degraded" })],
  [/is unavailable/, statusWith([], { health: "unavailable" })],
  [/does not answer/, statusWith([node("up"), node("suspect", { chunks: 0 })])],
  [/looking for its chunks/, statusWith([node("up", { report: { auditing: true } })])],
  [/are behind/, statusWith([node("up")], { journalLagMs: 60_000 })],
  [/ready pod is not up/, statusWith([node("dead", { chunks: 0 })])],
])("lets no ready pod go: %s", (reason, status) => {
  const { hold, spec } = budgetOf(status, 7);
  expect([hold, spec.minAvailable]).toEqual([expect.stringMatching(reason), null]);
});

it("protects a pod that is not ready only while it may be needed", () => {
  const policyWith = (other) => budgetOf(statusWith([other]), 6).spec.unhealthyPodEvictionPolicy;
  expect(policyWith(node("up", { report: { auditing: true } }))).toBe("IfHealthyBudget");
  expect(policyWith(node("suspect"))).toBe("AlwaysAllow");
  for (const status of [undefined, statusWith([], { needsRecovery: "it is empty", nodes: [] })]) {
    expect(budgetOf(status, 0).spec.unhealthyPodEvictionPolicy).toBe("IfHealthyBudget");
  }
});
