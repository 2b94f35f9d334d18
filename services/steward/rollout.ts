/**
 * Chooses the pods to stop for an update, for a lower count, and after the death of a host. The
 * StatefulSet controller would ask no budget, so an admission policy forbids it to stop a pod.
 */
import { isReady, type Pod, podsOf, readySinceMs, type Workload } from "./kubernetes.js";

/** In the order in which they are updated. */
export const STATEFUL_SETS = ["redis", "coordinator", "storage"];
/** A kubelet that runs has ended a pod this long after its grace period. */
const STRANDED_MS = 10_000;

export interface Stop {
  readonly pod: Pod;
  /** Only an eviction asks the budget. To forget a pod is not to wait for its kubelet. */
  readonly how: "evict" | "delete" | "forget";
  readonly why: string;
}

export interface Plan {
  readonly stops: readonly Stop[];
  /** What an update is waiting for, if one is. */
  readonly waiting: string;
}

export function planStops(all: readonly Workload[], pods: readonly Pod[], nowMs: number): Plan {
  const sets = STATEFUL_SETS.flatMap((name) => all.filter((set) => set.metadata.name === name));
  const stops = [...stranded(pods, nowMs), ...sets.flatMap((set) => surplus(set, pods))];
  let waiting = "";
  for (const { outdated, obstacle } of sets.map((set) => progressOf(set, pods, nowMs))) {
    waiting ||= obstacle;
    if (outdated.length === 0) continue;
    if (waiting) return { stops, waiting };
    // One that is not ready goes first: the update may be its cure, and it closes the budget.
    const pod = outdated.find((each) => !isReady(each)) ?? outdated[0];
    return { stops: [...stops, { pod, how: "evict", why: "outdated" }], waiting };
  }
  return { stops, waiting: "" };
}

/** Kubernetes never replaces a StatefulSet's pod on a dead host. A coordinator is safe to run twice. */
function stranded(pods: readonly Pod[], nowMs: number): Stop[] {
  return podsOf("coordinator", pods)
    .filter(({ metadata }) => Date.parse(metadata.deletionTimestamp ?? "") + STRANDED_MS < nowMs)
    .map((pod) => ({ pod, how: "forget", why: "its host does not answer" }));
}

function surplus({ metadata, spec: { replicas } }: Workload, pods: readonly Pod[]): Stop[] {
  const extra = fromTheLast(podsOf(metadata.name, pods)).filter(
    (pod) => ordinalOf(pod) >= replicas && !pod.metadata.deletionTimestamp,
  );
  // No budget allows the last pods to go, and a count of 0 can mean nothing else.
  if (replicas === 0) return extra.map((pod) => ({ pod, how: "delete", why: "the count is 0" }));
  return extra.slice(0, 1).map((pod) => ({ pod, how: "evict", why: "the count is lower" }));
}

/** The pods to replace, and what an update of this set or of a later one must wait for. */
function progressOf(
  { metadata, spec, status }: Workload,
  pods: readonly Pod[],
  nowMs: number,
): { outdated: Pod[]; obstacle: string } {
  const own = fromTheLast(podsOf(metadata.name, pods)).filter((p) => ordinalOf(p) < spec.replicas);
  const updated = own.filter(
    (pod) => pod.metadata.labels["controller-revision-hash"] === status.updateRevision,
  );
  const { type, rollingUpdate } = spec.updateStrategy ?? {};
  const first = type === "OnDelete" ? Infinity : (rollingUpdate?.partition ?? 0);
  const stopping = own.find((pod) => pod.metadata.deletionTimestamp);
  // So a release that does not start costs one pod, even after that pod's chunks have been rebuilt.
  const minReadyMs = 1000 * (spec.minReadySeconds ?? 0);
  const unproven = updated.find((pod) => readySinceMs(pod) + minReadyMs > nowMs);
  return {
    outdated: own.filter((pod) => !updated.includes(pod) && ordinalOf(pod) >= first),
    obstacle:
      (status.observedGeneration !== metadata.generation && `the changes to ${metadata.name}`) ||
      (own.length < spec.replicas && `a missing pod of ${metadata.name}`) ||
      (stopping && `${stopping.metadata.name} to stop`) ||
      (unproven && `${unproven.metadata.name} to be ready`) ||
      "",
  };
}

function ordinalOf({ metadata }: Pod): number {
  return Number(metadata.name.split("-").at(-1));
}

function fromTheLast(pods: readonly Pod[]): Pod[] {
  return pods.toSorted((a, b) => ordinalOf(b) - ordinalOf(a));
}
