/** What an operator asks of a cluster, and the waiting that some of it takes. */
import { randomBytes } from "node:crypto";
import { childController, pause, repeat } from "../cancellation/index.js";
import { RegrowError, recoveryAdvice } from "../errors/index.js";
import { objectName, type wire } from "../protocol/index.js";
import { AdminService, type Method } from "../rpc/index.js";
import { type Compaction, compact } from "./compact.js";
import type { Session } from "./session.js";

const POLL_MS = 200;
const PROGRESS_MS = 1000;
const RECOVER_TIMEOUT_MS = 24 * 3_600_000;
const MAX_TIMER_MS = 2 ** 31 - 1;

export interface WaitOptions {
  readonly timeoutMs?: number;
  readonly onWait?: (reason: string) => void;
  readonly onStatus?: (status: wire.Status) => void;
}

export class Admin {
  readonly #session: Session;
  readonly #signal: AbortSignal | undefined;

  constructor(session: Session, signal?: AbortSignal) {
    this.#session = session;
    this.#signal = signal;
  }

  status(): Promise<wire.Status> {
    return this.#call(AdminService.GetStatus, {});
  }

  updateSettings(changes: wire.UpdateSettingsRequestInput): Promise<wire.Settings> {
    return this.#call(AdminService.UpdateSettings, changes);
  }

  /** 0 lifts the quota. */
  async setBucketQuota(name: string, quotaBytes: number): Promise<void> {
    await this.#call(AdminService.SetBucketQuota, { name, quotaBytes });
  }

  async setNodeDuty(nodeId: string, duty: wire.NodeRecord["duty"]): Promise<void> {
    await this.#call(AdminService.SetNodeDuty, { nodeId, duty });
  }

  async approveRepair(): Promise<void> {
    await this.#call(AdminService.ApproveRepair, {});
  }

  /** `from` names the copy to use, as `regrow recover --from` does. */
  async recover(
    force: boolean,
    from = "",
    onProgress?: (text: string) => void,
  ): Promise<wire.RecoverResponse> {
    // Finds a coordinator that answers, since the long call itself is made only once.
    await this.status();
    const options = { signal: this.#signal, retryMs: 0, attemptTimeoutMs: RECOVER_TIMEOUT_MS };
    const over = childController(this.#signal);
    const watch = async (): Promise<number> => {
      const { recoveryProgress } = await this.#session.call(
        AdminService.GetStatus,
        {},
        { signal: over.signal },
      );
      if (recoveryProgress && !over.signal.aborted) onProgress?.(recoveryProgress);
      return PROGRESS_MS;
    };
    if (onProgress) void repeat(over.signal, watch, () => PROGRESS_MS);
    return this.#session
      .call(AdminService.Recover, { force, from }, options)
      .finally(() => over.abort());
  }

  createKey(key: Pick<wire.KeyRecord, "name" | "grants" | "expiresAtMs">): Promise<wire.KeyRecord> {
    const id = `RG${randomBytes(9).toString("hex").toUpperCase()}`;
    return this.#call(AdminService.CreateKey, {
      ...key,
      id,
      secret: randomBytes(20).toString("hex"),
    });
  }

  async listKeys(): Promise<wire.KeyRecord[]> {
    return (await this.#call(AdminService.ListKeys, {})).keys;
  }

  async revokeKey(id: string): Promise<void> {
    await this.#call(AdminService.RevokeKey, { id });
  }

  rotateMasterKey(force = false): Promise<wire.RotateMasterKeyResponse> {
    return this.#call(AdminService.RotateMasterKey, { force });
  }

  /**
   * Until every chunk is on a node heard from since the call, and no work is pending. Moves and
   * recodes that are being held back are not waited for.
   */
  waitUntilWhole(options: WaitOptions = {}): Promise<wire.Status> {
    const firstBeats = new Map<string, number>();
    return this.waitUntil((status) => {
      for (const { id, beat } of status.nodes)
        firstBeats.set(id, Math.min(beat, firstBeats.get(id) ?? beat));
      // The first new heartbeat may have left its node before the call.
      const unheard = status.nodes.filter(
        ({ id, chunks, beat, report }) =>
          chunks > 0 && (beat < (firstBeats.get(id) as number) + 2 || report?.auditing),
      );
      const { held, pending } = status.repair as wire.RepairStatus;
      const onlyHeld = held && pending === 0 && !status.needsRecovery;
      const obstacle =
        (onlyHeld ? "" : pendingWork(status)) ||
        (unheard.length > 0 &&
          `node ${unheard.map(({ id }) => id).join(", ")} has not been heard from`) ||
        (status.health !== "healthy" &&
          status.nodes.length > 0 &&
          `the cluster is ${status.health}`);
      return obstacle ? withTroubles(obstacle, status) : "";
    }, options);
  }

  async drain(nodeId: string, options: WaitOptions = {}): Promise<void> {
    await this.setNodeDuty(nodeId, "DRAINING");
    await this.waitUntil((status) => {
      const node = status.nodes.find(({ id }) => id === nodeId);
      if (!node || node.state === "drained") return "";
      if (node.state === "up")
        throw new RegrowError("CONFLICT", `the drain of node ${nodeId} was called off`);
      return `node ${nodeId} holds ${node.chunks} chunks; ${pendingWork(status) || "deleting its files"}`;
    }, options);
  }

  /** Returns the nodes' reports. Dead nodes are left out. */
  async scrub(options: WaitOptions = {}): Promise<wire.NodeStatus[]> {
    const { scrubRequest } = await this.updateSettings({ requestScrub: true });
    const isDone = ({ report }: wire.NodeStatus): boolean =>
      (report?.scrub?.request ?? 0) >= scrubRequest;
    const { nodes } = await this.waitUntil((status) => {
      // A node without chunks still has its journal, and stray files, to check.
      const busy = status.nodes.filter(
        (node) =>
          (node.chunks > 0 || node.state === "up") && node.state !== "dead" && !isDone(node),
      );
      const progress = busy.map(
        ({ id, chunks, report }) =>
          `node ${id} is at ${report?.scrub?.progress} of ${chunks} chunks`,
      );
      return busy.length > 0 ? withTroubles(progress.join(", "), status) : "";
    }, options);
    return nodes.filter(isDone);
  }

  async rebalance(options: WaitOptions = {}): Promise<void> {
    await this.updateSettings({ rebalancing: true });
    await this.waitUntil(
      (status) => (status.settings?.rebalancing ? pendingWork(status) || "planning moves" : ""),
      options,
    );
  }

  /** Packs small objects and drops dead bytes now. An empty name means every bucket. */
  compact(bucket = "", options: WaitOptions = {}): Promise<Compaction> {
    return this.#waiting(options, (signal, onWait) =>
      compact(this.#session, bucket, signal, onWait),
    );
  }

  /** `obstacle` says what is still to be waited for, or is empty. */
  waitUntil(obstacle: (status: wire.Status) => string, options: WaitOptions): Promise<wire.Status> {
    return this.#waiting(options, async (signal, onWait) => {
      const onRetry = ({ message }: Error): void =>
        onWait(`no coordinator answers with a status: ${message}`);
      // With a time limit, a coordinator that is away is one more thing to wait for.
      const patience = options.timeoutMs !== undefined && { retryMs: Infinity };
      for (;;) {
        const settings = { signal, onRetry, ...patience };
        const status = await this.#session.call(AdminService.GetStatus, {}, settings);
        options.onStatus?.(status);
        const reason = obstacle(status);
        if (!reason) return status;
        onWait(reason);
        await pause(POLL_MS, signal);
      }
    });
  }

  /** Runs `work` under the time limit. A timeout names what was last being waited for. */
  async #waiting<T>(
    { timeoutMs, onWait }: WaitOptions,
    work: (signal: AbortSignal, onWait: (reason: string) => void) => Promise<T>,
  ): Promise<T> {
    const limit = childController(this.#signal);
    const timer =
      timeoutMs === undefined
        ? undefined
        : setTimeout(() => limit.abort(), Math.min(timeoutMs, MAX_TIMER_MS));
    let reason = "no coordinator answers";
    try {
      return await work(limit.signal, (latest) => {
        reason = latest;
        onWait?.(reason);
      });
    } catch (cause) {
      if (!limit.signal.aborted || this.#signal?.aborted) throw cause;
      throw new RegrowError("TIMEOUT", `timed out: ${reason}`, { cause });
    } finally {
      clearTimeout(timer);
      limit.abort();
    }
  }

  #call<Request, Response>(
    method: Method<Request, Response>,
    request: NoInfer<Request>,
  ): Promise<Response> {
    return this.#session.run(this.#signal, (operation) =>
      this.#session.call(method, request, operation),
    );
  }
}

function withTroubles(obstacle: string, { troubles }: wire.Status): string {
  return [obstacle, ...troubles.map(({ text }) => text)].join("; ");
}

function pendingWork({ repair, needsRecovery, unrecoverable, blocked }: wire.Status): string {
  if (needsRecovery) return recoveryAdvice(needsRecovery);
  const { pending, pendingMoves, pendingRecodes, held } = repair as wire.RepairStatus;
  if (pending + pendingMoves + pendingRecodes === 0) return "";
  const [stuck] = [...unrecoverable, ...blocked];
  const why = stuck ? `${objectName(stuck.bucket, stuck.key)}: ${stuck.reason}` : held;
  return `${pending} repairs, ${pendingMoves} moves and ${pendingRecodes} recodes are pending${why && `; ${why}`}`;
}
