/**
 * Tells a journal of format 2 from one of format 1, which the first release would take it for: it
 * would drop each slice from its extent, and then serve the wrong bytes. The notice is a cluster
 * record. That release copies it into the store with the rest, and can then only refuse the store.
 */
import type { Change } from "../../../packages/metadata/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { Cluster, type Journaled, METADATA_FORMAT, outboxEntry } from "../state/tables.js";

const KEY = Buffer.from(Cluster.prefix);

/** For a snapshot. A later release finds a recovery that was cut short, and can run it again. */
export function formatNotice({ id, epoch }: wire.ClusterRecord): Journaled {
  const fence = "an earlier release began a recovery";
  const record = { format: METADATA_FORMAT, id, epoch, fence, rebuilding: "earlier" };
  return { key: KEY, value: Cluster.codec.encode(record), deleted: false };
}

/** For the copies that exist. */
export function appendNotice(cluster: wire.ClusterRecord): Change {
  return outboxEntry([formatNotice(cluster)]);
}

export function isNotice({ key }: Journaled): boolean {
  return key.equals(KEY);
}
