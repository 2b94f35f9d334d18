import { childController, pause, untilAborted } from "../../packages/cancellation/index.js";
import type { SecretFile } from "../../packages/credentials/index.js";
import { describeLocation, MetadataError } from "../../packages/metadata/index.js";
import { serviceConnections } from "../../packages/rpc/index.js";
import { RpcServer } from "../../packages/rpc/serving.js";
import {
  checkListenAddress,
  type RunningService,
  runtimeOf,
  type ServiceOptions,
} from "../../packages/service/index.js";
import type { Tls } from "../../packages/tls/index.js";
import { accessCache } from "./api/authorizing.js";
import { AccessKeys } from "./api/keys.js";
import { Leasing } from "./api/leasing.js";
import { addRoutes } from "./api/routes.js";
import { Duties } from "./background/duties.js";
import { type DutySizes, leaderDuties } from "./background/leader.js";
import type { Context } from "./context.js";
import { dashboardRoute } from "./dashboard/routes.js";
import { awaitJournal } from "./journal/publisher.js";
import { type ChosenTiming, type Timing, timingOf } from "./policy/timing.js";
import { Database } from "./state/database.js";
import { Keyring } from "./state/keyring.js";
import { openStore, type StoreOptions, storeTrust } from "./state/open.js";
import { RecoveryProgress } from "./state/recovery-progress.js";
import { Views } from "./state/view.js";
import { Hazards } from "./status/hazards.js";
import { exportClusterMetrics } from "./status/metrics.js";
import { getStatus } from "./status/status.js";
import { promptly, StatusCache } from "./status/status-cache.js";
import { exportStoreMetrics } from "./status/store-metrics.js";

/** Each repair agent holds one call open. */
const MAX_CALLS = 8192;
const STORE_RETRY_MS = 1000;

export interface CoordinatorOptions
  extends ServiceOptions,
    ChosenTiming,
    DutySizes,
    Omit<StoreOptions, "tls"> {
  readonly listen: string;
  readonly packing: boolean;
  readonly masterKeys?: SecretFile;
}

export async function startCoordinator(options: CoordinatorOptions): Promise<RunningService> {
  const { log, secrets, listen, packing } = options;
  checkListenAddress(listen, secrets);
  let statuses: StatusCache | undefined;
  exportClusterMetrics(options.metrics, () => statuses);
  const timing = timingOf(options);
  const trust = storeTrust(options);
  const { db, views, hazards } = await awaitStore(options, () => readStore(options, timing, trust));
  exportStoreMetrics(options.metrics, db, trust);

  const stop = childController();
  const connections = serviceConnections(options);
  const context: Context = {
    db,
    views,
    timing,
    packing,
    secrets,
    keyring: new Keyring(db, options.masterKeys),
    access: accessCache(db),
    claims: new Map(),
    connections,
    log,
    recovery: new RecoveryProgress(log),
    runtime: () => runtimeOf(options),
    stopping: stop.signal,
  };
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
  statuses = new StatusCache(read);
  const route = await dashboardRoute({ context, keys, statuses, metrics: options.metrics });
  const address = await server.listen(listen);
  server.setServing(true);

  const running = duties.run(leaderDuties(context, options), () => leasing.wakeIfQueued());
  return {
    details: { address, metadata: describeLocation(options.metadata) },
    isReady: () => duties.ready,
    route,
    async close() {
      if (duties.ready) await awaitJournal(context).catch(() => {});
      stop.abort();
      await Promise.all([server.close(), running]);
      connections.close();
      await db.store.close();
    },
  };
}

/** Opens the store, and reads all that a coordinator needs before it serves. */
async function readStore(
  options: CoordinatorOptions,
  timing: Timing,
  trust: Tls | undefined,
): Promise<{ db: Database; views: Views; hazards: Hazards }> {
  const { log } = options;
  const store = await openStore(options, (text) => log.warn(text), trust);
  try {
    const db = new Database(store);
    await db.checkSequence();
    const views = new Views(db, timing);
    await views.fresh();
    // Last, so that attempts which fail do not each log the hazards.
    const hazards = new Hazards(store, log);
    await hazards.current();
    return { db, views, hazards };
  } catch (error) {
    await store.close();
    throw error;
  }
}

/** Repeats `read` while the store is away. A supervisor would wait ever longer after each exit. */
async function awaitStore<T extends { db: Database }>(
  { log, stopRequested = childController().signal }: ServiceOptions,
  read: () => Promise<T>,
): Promise<T> {
  for (let logged = ""; ; await pause(STORE_RETRY_MS, stopRequested)) {
    const reading = read();
    try {
      return await untilAborted(reading, stopRequested);
    } catch (error) {
      // A reading that was abandoned may yet succeed.
      reading.then(({ db }) => db.store.close()).catch(() => {});
      if (!(error instanceof MetadataError && error.transient)) throw error;
      if (error.message !== logged) log.warn(`waiting for the metadata store: ${error.message}`);
      logged = error.message;
    }
  }
}
