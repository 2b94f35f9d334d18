import type { Secrets } from "../../packages/credentials/index.js";
import type { wire } from "../../packages/protocol/index.js";
import type { Connections } from "../../packages/rpc/index.js";
import type { Access, RulesCache } from "../../packages/rules/index.js";
import type { Logger } from "../../packages/telemetry/index.js";
import type { Timing } from "./policy/timing.js";
import type { Database } from "./state/database.js";
import type { Keyring } from "./state/keyring.js";
import type { RecoveryProgress } from "./state/recovery-progress.js";
import type { Views } from "./state/view.js";

/** What every part of a coordinator works with. */
export interface Context {
  readonly db: Database;
  readonly views: Views;
  readonly timing: Timing;
  /** Whether small objects are to be packed. Packs that exist are looked after either way. */
  readonly packing: boolean;
  readonly secrets: Secrets;
  readonly keyring: Keyring;
  readonly access: RulesCache<Access>;
  /** By bucket id, the bytes of quota that each of this coordinator's unfinished calls is granted. */
  readonly claims: Map<string, Set<Promise<number>>>;
  readonly connections: Connections;
  readonly log: Logger;
  readonly recovery: RecoveryProgress;
  runtime(): wire.Runtime;
  /** Aborts when the coordinator begins to shut down. */
  readonly stopping: AbortSignal;
}
