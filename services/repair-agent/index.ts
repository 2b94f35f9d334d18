import { existsSync } from "node:fs";
import { childController, repeat } from "../../packages/cancellation/index.js";
import { Session, Transport } from "../../packages/client/index.js";
import { CODE_GENERATION } from "../../packages/codes/index.js";
import { asRegrowError, type RegrowError } from "../../packages/errors/index.js";
import { activeKernel } from "../../packages/kernel/index.js";
import { LAST_SEGMENT_ID } from "../../packages/protocol/index.js";
import { ClusterService, StorageService, serviceConnections } from "../../packages/rpc/index.js";
import { RpcServer } from "../../packages/rpc/serving.js";
import {
  nodeSocketPath,
  type RunningService,
  runtimeOf,
  type ServiceOptions,
} from "../../packages/service/index.js";
import { runJob, type Workplace } from "./job-runner.js";
import { AgentMetrics, type JobKind } from "./metrics.js";
import { runPacking } from "./packing.js";
import { Reports } from "./reports.js";
import { ROOM, Workload } from "./workload.js";

const LEASE_TIMEOUT_MS = 30_000;
const PING_EVERY_MS = 1000;
const RETRY_MS = 250;
/** After this long without a coordinator it no longer counts as there, so its jobs go to others. */
const CUT_OFF_MS = 5000;
/** Jobs whose reports have not been answered hold no room, but cannot pile up beyond this. */
const MAX_UNREPORTED = 512;

export interface RepairAgentOptions extends ServiceOptions {
  /** The folder of the storage node that it serves, where it finds that node's socket. */
  readonly directory: string;
  readonly endpoint: string;
  /** For health checks. */
  readonly listen: string;
}

export async function startRepairAgent(options: RepairAgentOptions): Promise<RunningService> {
  const { log, listen } = options;
  const connections = serviceConnections(options);
  const session = new Session(new Transport(connections, options.endpoint));
  const server = new RpcServer({ ...options, maxCalls: 0 });
  const address = await server.listen(listen);
  const stop = childController();
  const reports = new Reports(session.transport.link, log, stop.signal);
  const workplace = { session, log, stopping: stop.signal, workload: new Workload(), reports };
  const metrics = new AgentMetrics(options.metrics, () => server.serving);
  const agent = new Agent(workplace, options, metrics, (ready) => server.setServing(ready));
  const running = agent.run();
  return {
    details: { address, kernel: activeKernel().name },
    isReady: () => server.serving,
    async close() {
      stop.abort();
      await Promise.all([server.close(), running]);
      connections.close();
    },
  };
}

/** The agent keeps trying whatever the cause, because it may have been started before its node. */
function whyNoNode(directory: string, { code, message }: RegrowError): string {
  const advice = "give the agent the same --dir as its storage node, and start that node";
  if (code === "UNAUTHENTICATED")
    return `the storage node in ${directory} refuses the agent: ${message}`;
  if (!existsSync(directory)) return `there is no folder ${directory}: ${advice}`;
  if (!existsSync(nodeSocketPath(directory)))
    return `no storage node runs in ${directory}: ${advice}`;
  return `the storage node in ${directory} does not answer: ${message}`;
}

/** Keeps in touch with its node, and asks for work whenever it has room. */
class Agent {
  readonly #workplace: Workplace;
  readonly #options: RepairAgentOptions;
  readonly #metrics: AgentMetrics;
  readonly #setReady: (ready: boolean) => void;
  readonly #jobs = new Set<Promise<void>>();
  /** Since when its calls for work have failed, if the last one did. */
  #failingSinceMs: number | undefined;
  #own: { nodeId: string; address: string } | undefined;
  #leasing: AbortController | undefined;
  #lastAbsence = "";

  constructor(
    workplace: Workplace,
    options: RepairAgentOptions,
    metrics: AgentMetrics,
    setReady: (ready: boolean) => void,
  ) {
    this.#workplace = workplace;
    this.#options = options;
    this.#metrics = metrics;
    this.#setReady = setReady;
  }

  async run(): Promise<void> {
    const { stopping, log } = this.#workplace;
    let lastComplaint = "";
    const complain = (thrown: unknown): number => {
      const { code, message } = asRegrowError(thrown);
      if (code !== "CANCELLED" && message !== lastComplaint) log.warn(`no work: ${message}`);
      if (code !== "CANCELLED") this.#failingSinceMs ??= performance.now();
      lastComplaint = message;
      return RETRY_MS;
    };
    const lose = (thrown: unknown): number => {
      const absence = whyNoNode(this.#options.directory, asRegrowError(thrown));
      if (absence !== this.#lastAbsence) log.warn(absence);
      this.#lastAbsence = absence;
      this.#meet(undefined);
      return RETRY_MS;
    };
    await Promise.all([
      repeat(stopping, () => this.#ping(), lose),
      repeat(stopping, () => this.#lease(), complain),
    ]);
    await Promise.all(this.#jobs);
  }

  async #ping(): Promise<number> {
    const { session, stopping: signal } = this.#workplace;
    const address = `unix:${nodeSocketPath(this.#options.directory)}`;
    const options = { signal, timeoutMs: 5 * PING_EVERY_MS };
    const fromAgent = performance.now() - (this.#failingSinceMs ?? Infinity) < CUT_OFF_MS;
    const agentRuntime = runtimeOf(this.#options, activeKernel().name);
    const { nodeId } = await session.nodes.connections.call(
      address,
      StorageService.Describe,
      { fromAgent, brief: true, codeGeneration: CODE_GENERATION, agentRuntime },
      options,
    );
    this.#meet({ nodeId, address });
    return PING_EVERY_MS;
  }

  #meet(own: { nodeId: string; address: string } | undefined): void {
    if (own?.nodeId === this.#own?.nodeId) return;
    this.#own = own;
    this.#leasing?.abort();
    this.#setReady(own !== undefined);
    if (!own) return;
    this.#lastAbsence = "";
    this.#workplace.log.info({ nodeId: own.nodeId }, "found its node");
  }

  async #lease(): Promise<number> {
    const [own, { session, log, stopping, workload }] = [this.#own, this.#workplace];
    if (!own) return RETRY_MS / 5;
    const { wanted } = workload;
    if (wanted === 0 || this.#jobs.size >= MAX_UNREPORTED) {
      await (wanted === 0 ? workload.nextEnd() : Promise.race(this.#jobs));
      return 0;
    }
    const { nodeId } = own;
    if (this.#failingSinceMs !== undefined) {
      // A call for work may be held. Every release answers this one at once, from its store.
      const brief = { signal: stopping, retryMs: 0, attemptTimeoutMs: CUT_OFF_MS };
      await session.call(
        ClusterService.ListPlacements,
        { nodeId, afterSegment: LAST_SEGMENT_ID },
        brief,
      );
      this.#failingSinceMs = undefined;
    }
    this.#leasing = childController(stopping);
    const options = {
      signal: this.#leasing.signal,
      retryMs: 0,
      attemptTimeoutMs: LEASE_TIMEOUT_MS,
    };
    const request = { nodeId, room: wanted, packs: true };
    const { jobs, packing } = await session
      .call(ClusterService.LeaseJobs, request, options)
      .finally(() => this.#leasing?.abort());
    for (const job of jobs) this.#track(job.kind, runJob(this.#workplace, job, own));
    if (packing) {
      const pack = (): Promise<boolean> =>
        runPacking(session, packing, log, stopping).then(() => false);
      // It takes all the room, and another pack would only lie claimed behind it.
      await this.#metrics.track("PACK", workload.run(0, ROOM, pack));
    }
    return jobs.length > 0 || packing ? 0 : RETRY_MS;
  }

  #track(kind: JobKind, job: Promise<void>): void {
    const done: Promise<void> = this.#metrics
      .track(kind, job)
      .finally(() => this.#jobs.delete(done));
    this.#jobs.add(done);
  }
}
