/** Works out the storage pods' disruption budget from the state of the data. */
import type { wire } from "../../packages/protocol/index.js";

/** A node that is being drained has the same state whether or not it runs. */
const HEARD_WITHIN_MS = 10_000;
const JOURNAL_LATE_MS = 10_000;

export interface Budget {
  /** Why no ready pod may stop, if none may. */
  readonly hold: string;
  readonly spec: {
    /** A budget with no number allows no eviction, however many pods there are. */
    readonly minAvailable: number | null;
    readonly unhealthyPodEvictionPolicy: "AlwaysAllow" | "IfHealthyBudget";
  };
}

/**
 * The budget is one less than the nodes that run, so Kubernetes closes it as soon as a pod goes. It
 * does not wait for the status to notice. A dead node stops counting once its chunks are rebuilt.
 */
export function budgetOf(status: wire.Status | undefined, readyPods: number): Budget {
  const running = (status?.nodes ?? []).filter(
    ({ state, lastSeenMs }) =>
      state === "up" ||
      (state.startsWith("drain") && (status as wire.Status).nowMs - lastSeenMs < HEARD_WITHIN_MS),
  ).length;
  const hold = status ? holdOf(status, readyPods > running) : "no coordinator gives the status";
  // A pod that is not ready may still be needed: its node may be auditing, its agent down, or its
  // journal awaited by a recovery.
  const mayBeNeeded = !status || status.needsRecovery || running > readyPods;
  return {
    hold,
    spec: {
      minAvailable: hold ? null : Math.max(1, running - 1),
      unhealthyPodEvictionPolicy: mayBeNeeded ? "IfHealthyBudget" : "AlwaysAllow",
    },
  };
}

function holdOf({ health, nodes, journalLagMs }: wire.Status, strayPods: boolean): string {
  const silent = nodes.find(({ state }) => state === "suspect");
  const auditing = nodes.find(({ chunks, report }) => chunks > 0 && report?.auditing);
  if (health !== "healthy") return `the cluster is ${health}`;
  if (silent) return `node ${silent.id} does not answer`;
  if (auditing) return `node ${auditing.id} is looking for its chunks`;
  if (journalLagMs > JOURNAL_LATE_MS) return "the nodes' copies of the metadata are behind";
  return strayPods ? "the node of a ready pod is not up" : "";
}
