import type { TicketUse } from "../../../packages/credentials/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { Roster } from "../policy/roster.js";
import { refOf } from "../state/segments.js";

/** Services need no ticket, so `use` is for clients alone. */
export function addressesOf(
  { secrets }: Context,
  roster: Roster,
  segmentId: string,
  placements: readonly wire.Placement[],
  use?: TicketUse,
): wire.ChunkAddress[] {
  return placements.map((placement) => {
    const { index, id, nodeId, damaged, codeState } = placement;
    return {
      index,
      placementId: id,
      nodeId,
      address: roster.get(nodeId)?.record.report.address ?? "",
      ticket: use ? secrets.ticket(use, nodeId, refOf(segmentId, placement)) : "",
      doubtful: damaged || roster.liveness(nodeId) !== "up",
      codeState,
    };
  });
}
