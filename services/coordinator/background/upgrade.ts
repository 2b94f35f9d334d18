/**
 * Raises the metadata's format, which shuts coordinators of the first release out. Until then nodes
 * call each coordinator in turn, so an older one shows in their records.
 */
import { knowsPacks } from "../api/upgrade.js";
import type { Context } from "../context.js";
import { appendNotice } from "../journal/format-notice.js";
import { METADATA_FORMAT } from "../state/tables.js";
import type { Duty } from "./duties.js";

/** Enough for the nodes to have called every coordinator. */
const QUIET_HEARTBEATS = 15;
const UPGRADED_EVERY_MS = 10_000;

export function upgradeFormat({ db, views, timing, log }: Context): Duty {
  let quietSinceMs = Number.POSITIVE_INFINITY;
  return async ({ roster, settings }, { steadyMs }) => {
    if (db.upgraded) return UPGRADED_EVERY_MS;
    const nodes = roster.members.filter(({ liveness }) => liveness !== "dead");
    // During maintenance, the operator can still go back to the earlier release.
    const quiet = nodes.every(knowsPacks) && settings.maintenanceUntilMs <= roster.nowMs;
    quietSinceMs = quiet ? Math.min(quietSinceMs, performance.now()) : Number.POSITIVE_INFINITY;
    const quietMs = Math.min(steadyMs, performance.now() - quietSinceMs);
    if (quietMs >= QUIET_HEARTBEATS * timing.heartbeatMs && !db.cluster.fence) {
      const cluster = { ...db.cluster, format: METADATA_FORMAT };
      await db.pinned().replaceCluster(cluster, [], [appendNotice(cluster)]);
      log.info({ format: METADATA_FORMAT }, "metadata upgraded");
      await views.fresh();
    }
    return timing.heartbeatMs / 2;
  };
}
