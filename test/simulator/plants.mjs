// Faults to put back in the built code, to show that the simulator finds them.
// Each edit is a file under dist/, a text in it, and what replaces that text.
const COORDINATOR = "services/coordinator";

export const PLANTS = {
  /** A chunk goes once its order is older than the journal's last stamp, by two different clocks. */
  "delete-by-clock": [
    [
      `${COORDINATOR}/api/deletions.js`,
      "({ beforePosition }) => (beforePosition",
      "({ beforePosition, createdAtMs }) => createdAtMs < journal.publishedAtMs || (beforePosition",
    ],
  ],
  /** A restored machine serves requests on the word of its own disk. */
  "no-quorum": [[`${COORDINATOR}/state/view.js`, "if (keepers.length === 0)", "if (true)"]],
  /** A flipped bit in state.json is believed. */
  "no-checksum": [
    ["services/storage-node/checked-json.js", "return checksum === ", "return true || "],
  ],
  /** Two nodes may run with one identity. */
  "accept-clones": [
    [`${COORDINATOR}/api/membership.js`, "return other?.instance === instance", "return false"],
  ],
  /** A node takes a new identity in a folder whose disk is not mounted. */
  "ignore-mounts": [
    [`${COORDINATOR}/api/membership.js`, "if (!earlier)", "if (true)"],
    ["services/storage-node/disk.js", "if (now === mountPoint)", "if (true)"],
  ],
  /** Health comes from heartbeats alone. */
  "heartbeats-only": [
    [`${COORDINATOR}/background/probes.js`, "const MIN_FAILURES = 3", "const MIN_FAILURES = 1e9"],
    [`${COORDINATOR}/api/complaints.js`, "if (ids.length === 0)", "if (true)"],
  ],
  /** A deleted object's bytes are reaped although a copy shares them. */
  "forget-copies": [
    [`${COORDINATOR}/api/copies.js`, "if (copy === undefined) {", "return false; {"],
  ],
  /** A pack is dropped as soon as any member leaves it. */
  "drop-packs-early": [[`${COORDINATOR}/state/packs.js`, "pack.liveBytes - slice.size", "0"]],
  /** The journal's log is dropped although the ranges' checkpoints lack its changes. */
  "drop-logs-early": [[`${COORDINATOR}/policy/pieces.js`, "through < neededFrom", "true"]],
  /** A node's silence is measured by the time of day. */
  "silence-by-clock": [
    [
      `${COORDINATOR}/state/view.js`,
      "lastSeenMs: Math.max(0, nowMs - ages.get(node.id).silentMs),",
      "",
    ],
  ],
};
