import type { Metrics } from "../../packages/telemetry/index.js";
import type { ChunkStore } from "./chunk-store.js";
import type { Disk } from "./disk.js";

const SPACE_EVERY_MS = 2000;

interface Node {
  readonly details: { nodeId: string; kernel: string };
  readonly disk: Disk;
  readonly store: ChunkStore;
}

/** `node` is asked each time, because a wipe replaces it. */
export function exportNodeMetrics(metrics: Metrics, node: () => Node, scrubEveryMs: number): void {
  const space = watchSpace(node);
  metrics.gauge(
    "node_info",
    "Always 1; ties this instance to its node's id.",
    () => [[node().details.nodeId, node().details.kernel, 1]],
    ["node", "kernel"],
  );
  metrics.gauge("disk_size_bytes", "The size of the node's file system.", () =>
    space("totalBytes"),
  );
  metrics.gauge("disk_free_bytes", "What is free of it.", () => space("freeBytes"));
  metrics.gauge("disk_failing", "1 if the node takes no writes because some have failed.", () =>
    Number(node().store.fault !== "" || node().disk.fault !== ""),
  );

  const state = (): Disk["state"] => node().disk.state;
  metrics.gauge(
    "scrub_progress_chunks",
    "Chunks checked so far by the scrub under way.",
    () => state().scrub.progress,
  );
  metrics.gauge(
    "scrub_last_chunks",
    "What the last finished scrub did.",
    () => [
      ["checked", state().scrub.checked],
      ["damaged", state().scrub.damaged],
      ["set_aside", state().scrub.setAside],
    ],
    ["result"],
  );
  metrics.gauge(
    "scrub_finished_timestamp_seconds",
    "When the last scrub finished; 0 before the first.",
    () => state().scrub.finishedAtMs / 1000,
  );
  metrics.gauge(
    "scrub_due_timestamp_seconds",
    "When the next scrub should start.",
    () => (state().pass.startedAtMs + scrubEveryMs) / 1000,
  );
  metrics.gauge("scrub_period_seconds", "From --scrub-every.", () => scrubEveryMs / 1000);
}

/** A scrape gets the last reading and starts the next, so a disk that hangs cannot hold it up. */
function watchSpace(node: () => Node): (field: "freeBytes" | "totalBytes") => number | [] {
  let last: Awaited<ReturnType<Disk["space"]>> | undefined;
  let dueAtMs = 0;
  const refresh = async (): Promise<void> => {
    dueAtMs = Infinity;
    last = await node()
      .disk.space()
      .catch(() => undefined);
    dueAtMs = performance.now() + SPACE_EVERY_MS;
  };
  void refresh();
  return (field) => {
    if (performance.now() >= dueAtMs) void refresh();
    return last?.[field] ?? [];
  };
}
