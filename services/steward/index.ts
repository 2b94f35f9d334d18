/** Lets Kubernetes stop only the pods that the data can spare. It keeps no state. */
import { childController, repeat } from "../../packages/cancellation/index.js";
import { asRegrowError } from "../../packages/errors/index.js";
import type { wire } from "../../packages/protocol/index.js";
import { AdminService, Connections, CoordinatorLink } from "../../packages/rpc/index.js";
import type { RunningService, ServiceOptions } from "../../packages/service/index.js";
import type { Logger } from "../../packages/telemetry/index.js";
import { budgetOf } from "./budget.js";
import { isReady, Kubernetes, type Pod, podsOf, type Workload } from "./kubernetes.js";
import { planStops, STATEFUL_SETS, type Stop } from "./rollout.js";

const EVERY_MS = 2000;
const STATUS_TIMEOUT_MS = 5000;
const WORKLOADS = [...STATEFUL_SETS, "s3"];

export interface StewardOptions extends ServiceOptions {
  readonly endpoint: string;
}

export async function startSteward(options: StewardOptions): Promise<RunningService> {
  const { secrets, tls, metrics, log } = options;
  const stop = childController();
  const connections = new Connections(() => secrets.adminToken(), tls);
  const link = new CoordinatorLink(connections, options.endpoint);
  const limits = {
    signal: stop.signal,
    retryMs: STATUS_TIMEOUT_MS,
    attemptTimeoutMs: STATUS_TIMEOUT_MS,
  };
  const steward = new Steward(new Kubernetes(), log, () =>
    link.call(AdminService.GetStatus, {}, limits),
  );
  const gauge = (name: string, help: string, read: (workload: Workload) => number): void =>
    metrics.gauge(
      name,
      help,
      () => steward.workloads.map((each) => [each.metadata.name, read(each)] as const),
      ["workload"],
    );
  gauge("pods_wanted", "The pods that a workload should have.", ({ spec }) => spec.replicas);
  gauge("pods_ready", "Its pods that are ready.", ({ metadata }) => steward.ready(metadata.name));
  const running = steward.run(stop.signal);
  return {
    details: {},
    isReady: () => steward.inTouch,
    async close() {
      stop.abort();
      await running;
      connections.close();
    },
  };
}

class Steward {
  /** Kubernetes answered in the latest round. */
  inTouch = false;
  workloads: readonly Workload[] = [];
  #pods: readonly Pod[] = [];
  readonly #kubernetes: Kubernetes;
  readonly #log: Logger;
  readonly #readStatus: () => Promise<wire.Status>;
  /** By subject, so that what lasts is logged once. */
  readonly #said = new Map<string, string>();

  constructor(kubernetes: Kubernetes, log: Logger, readStatus: () => Promise<wire.Status>) {
    this.#kubernetes = kubernetes;
    this.#log = log;
    this.#readStatus = readStatus;
  }

  ready(workload: string): number {
    return podsOf(workload, this.#pods).filter(isReady).length;
  }

  async run(signal: AbortSignal): Promise<void> {
    await repeat(
      signal,
      () => this.#round(signal),
      (error) => {
        [this.inTouch, this.workloads] = [false, []];
        this.#say("kubernetes", asRegrowError(error).message);
        return EVERY_MS;
      },
    );
    // Nobody would close the budget if the data were to need that.
    await this.#setBudget("the steward is not running", { minAvailable: null }).catch(() => {});
  }

  async #round(signal: AbortSignal): Promise<number> {
    const kubernetes = this.#kubernetes;
    const status = await this.#readStatus().catch((error) =>
      this.#say("status", asRegrowError(error).message),
    );
    if (status) this.#say("status", "");
    const sets = await kubernetes.workloads("statefulsets");
    const all = [...sets, ...(await kubernetes.workloads("deployments"))];
    this.#pods = await kubernetes.pods();
    this.workloads = all.filter(({ metadata }) => WORKLOADS.includes(metadata.name));
    signal.throwIfAborted();

    const { hold, spec } = budgetOf(status, this.ready("storage"));
    await this.#setBudget(hold, spec);
    this.inTouch = true;
    this.#say("kubernetes", "");
    const { stops, waiting } = planStops(sets, this.#pods, Date.now());
    this.#say("update", waiting && `the update waits for ${waiting}`);
    const refusals = await Promise.all(stops.map((stop) => this.#stop(stop)));
    this.#say("refusals", refusals.filter(Boolean).join("; "));
    return EVERY_MS;
  }

  async #setBudget(hold: string, spec: object): Promise<void> {
    const metadata = { annotations: { "regrow/hold": hold || null } };
    await this.#kubernetes.patchBudget("storage", { metadata, spec });
    this.#say("budget", hold ? `no storage pod may stop: ${hold}` : "one storage pod may stop");
  }

  /** Resolves to why the pod was not stopped, if it was not. */
  async #stop({ pod, how, why }: Stop): Promise<string> {
    try {
      if (how === "evict") await this.#kubernetes.evict(pod);
      else await this.#kubernetes.delete(pod, how === "forget" ? 0 : undefined);
    } catch (error) {
      return asRegrowError(error).message;
    }
    this.#log.info({ pod: pod.metadata.name, why }, "pod stopped");
    return "";
  }

  #say(subject: string, text: string): undefined {
    if (text && text !== this.#said.get(subject)) this.#log.info({ subject }, text);
    this.#said.set(subject, text);
  }
}
