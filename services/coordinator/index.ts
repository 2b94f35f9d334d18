import { childController } from "../../packages/cancellation/index.js";
import { describeLocation } from "../../packages/metadata/index.js";
import { serviceConnections } from "../../packages/rpc/index.js";
import { RpcServer } from "../../packages/rpc/serving.js";
import {
  checkListenAddress,
  type RunningService,
  type ServiceOptions,
} from "../../packages/service/index.js";
import { AccessKeys } from "./api/keys.js";
import { Leasing } from "./api/leasing.js";
import { addRoutes } from "./api/routes.js";
import { Duties } from "./background/duties.js";
import { leaderDuties } from "./background/leader.js";
import type { Context } from "./context.js";
import { dashboardRoute } from "./dashboard/routes.js";
import { awaitJournal } from "./journal/publisher.js";
import { timingOf } from "./policy/timing.js";
import { Database } from "./state/database.js";
import { openStore, type StoreOptions } from "./state/open.js";
import { Views } from "./state/view.js";
import { Hazards } from "./status/hazards.js";
import { exportClusterMetrics } from "./status/metrics.js";
import { getStatus } from "./status/status.js";
import { promptly, StatusCache } from "./status/status-cache.js";

/** Each repair agent holds one call open. */
const MAX_CALLS = 8192;

export interface CoordinatorOptions extends ServiceOptions, Omit<StoreOptions, "tls"> {
  readonly listen: string;
  readonly deadAfterMs: number;
  readonly gcGraceMs: number;
  readonly multipartExpiryMs: number;
  readonly rebalanceAboveBytes: number;
}

export async function startCoordinator(options: CoordinatorOptions): Promise<RunningService> {
  const { log, secrets, listen } = options;
  checkListenAddress(listen, secrets);
  const store = await openStore(options, (text) => log.warn(text));
  const hazards = new Hazards(store, log);
  await hazards.current();
  const db = new Database(store);
  await db.checkSequence();

  const timing = timingOf(options);
  const stop = childController();
  const connections = serviceConnections(options);
  const views = new Views(db, timing);
  await views.fresh();
  const context: Context = { db, views, timing, secrets, connections, log, stopping: stop.signal };
  const keys = new AccessKeys(context);
  const leasing = new Leasing(context);
  const duties = new Duties(context);
  const server = new RpcServer({
    ...options,
    maxCalls: MAX_CALLS,
    authenticate: (token) => keys.authenticate(token),
  });
  const read = (): ReturnType<typeof getStatus> => getStatus(context, hazards);
  // Left to wait for a store that is away, a caller would time out first, and blame the coordinator.
  const status: typeof read = () => (duties.ready ? read() : promptly(read()));
  addRoutes(server, context, { keys, leasing, status });
  const statuses = new StatusCache(read);
  exportClusterMetrics(options.metrics, statuses);
  const route = await dashboardRoute({ context, keys, statuses, metrics: options.metrics });
  const address = await server.listen(listen);
  server.setServing(true);

  const running = duties.run(leaderDuties(context, options.rebalanceAboveBytes), () =>
    leasing.wakeIfQueued(),
  );
  return {
    details: { address, metadata: describeLocation(options.metadata) },
    isReady: () => duties.ready,
    route,
    async close() {
      if (duties.ready) await awaitJournal(context).catch(() => {});
      stop.abort();
      await Promise.all([server.close(), running]);
      connections.close();
      await store.close();
    },
  };
}
