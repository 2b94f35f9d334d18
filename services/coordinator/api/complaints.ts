/** Records the nodes that clients and agents could not use, although their heartbeats arrive. */
import type { Context } from "../context.js";
import { recentComplaints } from "../policy/roster.js";
import { Nodes } from "../state/tables.js";
import type { View } from "../state/view.js";

/** A node that has been up for less than this may have failed only because it was restarting. */
const STEADY_MS = 3000;
const MAX_NODES = 64;

/** Any client can complain, so complaints give a warning and never take a node out of use. */
export async function complain(
  { db, timing }: Context,
  { roster, ages }: View,
  nodeIds: readonly string[],
): Promise<void> {
  const ids = [...new Set(nodeIds.slice(0, MAX_NODES))].filter((id) => {
    const record = roster.get(id)?.record;
    return (
      (ages.get(id)?.steadyMs ?? 0) >= STEADY_MS && record?.complaints?.lastBeat !== record?.beat
    );
  });
  if (ids.length === 0) return;
  await db
    .transact(
      async (tx) => {
        for (const node of await Promise.all(ids.map((id) => tx.peek(Nodes, id)))) {
          if (!node || node.complaints?.lastBeat === node.beat) continue;
          const complaints = { count: recentComplaints(node, timing) + 1, lastBeat: node.beat };
          tx.put(Nodes, node.id, { ...node, complaints });
        }
      },
      { skipIfUnchanged: true },
    )
    .catch(() => {});
}
