import { expect, it } from "vitest";
import { planStops } from "./rollout.js";

const NOW_MS = Date.parse("2030-01-01");

const ago = (seconds) => new Date(NOW_MS - 1000 * seconds).toISOString();

function set(name, replicas, spec = {}, observedGeneration = 2) {
  return {
    metadata: { name, generation: 2 },
    spec: { replicas, minReadySeconds: 30, ...spec },
    status: { observedGeneration, updateRevision: "new" },
  };
}

/** Each is a revision, then any of: down, fresh (just ready), stopping, stranded. */
function pods(name, ...states) {
  return states.map((state, i) => {
    const [revision, condition] = state.split(" ");
    const labels = { "app.kubernetes.io/name": name, "controller-revision-hash": revision };
    const deletionTimestamp = { stopping: ago(-20), stranded: ago(60) }[condition];
    const status = condition === "down" ? "False" : "True";
    const lastTransitionTime = ago(condition === "fresh" ? 5 : 600);
    return {
      metadata: { name: `${name}-${i}`, labels, deletionTimestamp },
      status: { conditions: [{ type: "Ready", status, lastTransitionTime }] },
    };
  });
}

function plan(sets, all) {
  const { stops, waiting } = planStops(sets, all, NOW_MS);
  return [...stops.map(({ how, pod }) => `${how} ${pod.metadata.name}`), waiting].filter(Boolean);
}

it.each([
  [["new", "new", "new down"], []],
  [["old", "old", "old"], ["evict storage-2"]],
  [["old", "old", "new"], ["evict storage-1"]],
  [["old down", "old", "new"], ["evict storage-0"]],
  [["old", "old", "new fresh"], ["storage-2 to be ready"]],
  [["old", "old down", "new down"], ["storage-2 to be ready"]],
  [["old stranded", "old", "old"], ["storage-0 to stop"]],
  [["old", "old"], ["a missing pod of storage"]],
  [Array(12).fill("new"), ["evict storage-11"]],
])("of three storage pods that are %j: %j", (states, expected) => {
  expect(plan([set("storage", 3)], pods("storage", ...states))).toEqual(expected);
});

it("updates the coordinators first, whatever the order of the list", () => {
  const sets = [set("storage", 1), set("coordinator", 2)];
  const withCoordinators = (...states) =>
    plan(sets, [...pods("storage", "old"), ...pods("coordinator", ...states)]);
  expect(withCoordinators("old", "old")).toEqual(["evict coordinator-1"]);
  expect(withCoordinators("old", "new down")).toEqual(["coordinator-1 to be ready"]);
  expect(withCoordinators("new down", "new")).toEqual(["coordinator-0 to be ready"]);
  expect(withCoordinators("new", "new")).toEqual(["evict storage-0"]);
});

it("forgets a coordinator on a dead host, and no pod that has a volume", () => {
  const all = ["coordinator", "redis", "storage"].flatMap((name) =>
    pods(name, "new stopping", "new stranded"),
  );
  expect(plan([], all)).toEqual(["forget coordinator-1"]);
});

it("keeps to the StatefulSet's own strategy, and to a status that is current", () => {
  const planFor = (...args) => plan([set("storage", 2, ...args)], pods("storage", "old", "new"));
  expect(planFor({ updateStrategy: { type: "OnDelete" } })).toEqual([]);
  expect(planFor({ updateStrategy: { rollingUpdate: { partition: 1 } } })).toEqual([]);
  expect(planFor({}, 1)).toEqual(["the changes to storage"]);
});

it("stops all at a count of 0, and leaves other StatefulSets alone", () => {
  const all = [...pods("redis", "old", "old"), ...pods("other", "old")];
  expect(plan([set("redis", 0), set("other", 0)], all)).toEqual([
    "delete redis-1",
    "delete redis-0",
  ]);
});
