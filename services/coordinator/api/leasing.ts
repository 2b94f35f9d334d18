/** Hands queued work to the agents that ask. An agent takes only chunks meant for its own node. */
import { LRUCache } from "lru-cache";
import { childController } from "../../../packages/cancellation/index.js";
import { checkId, newId, type wire } from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import { crossingBytes, type JobPlan, planJob, plannedBytes } from "../policy/job-plan.js";
import { charge, compete, isLimited } from "../policy/pace.js";
import type { Segment } from "../policy/records.js";
import { FIRST_MOVE_PRIORITY, Review } from "../policy/review.js";
import type { Member } from "../policy/roster.js";
import { MAX_RETRY_MS } from "../policy/timing.js";
import { newPlacement, saveReviewed, saveSegment } from "../state/segments.js";
import { Index, Pace, queueHints, queueRank, Segments } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import type { View } from "../state/view.js";
import { addressesOf } from "./addresses.js";
import { grantPacking, isPackingDue } from "./packing.js";

/** An idle agent's call is held this long, so that it costs next to no traffic. */
const HOLD_MS = 20_000;
const QUEUE_PAGE = 32;
const PAGES_PER_TRY = 4;
/** A job weighs its segment's size in MiB, within these bounds; a recode holds all of it in memory. */
const MAX_WEIGHT = 16;
const RECODE_WEIGHT = 32;
/** An agent with room looks several times in this span, so one that has not is busy or gone. */
const ASKING_MS = 2000;
const MAX_ASKING = 10_000;
/** For each more urgent segment. A large cluster has hundreds, and they all share its helpers. */
const NEWCOMERS_TRIED = 4;

interface Grant {
  readonly jobs: wire.JobInput[];
  /** A job had to wait for the bandwidth limits. */
  readonly paced: boolean;
}

interface Queued {
  readonly id: string;
  readonly priority: number;
  readonly barredNodes: readonly string[];
}

/**
 * A hold spares the repair of what absent nodes will bring back. They will not bring the chunks that
 * puts left out meanwhile, so those are filled in once no node is silent.
 */
function fillsUnderHold({ roster }: View): boolean {
  return roster.members.every(({ liveness }) => liveness !== "suspect");
}

export class Leasing {
  readonly #context: Context;
  readonly #waiting = new Set<() => void>();
  /** Where each agent's search goes on, so that work meant for others cannot hide its own. */
  readonly #cursors = new Map<string, string>();
  readonly #asking = new LRUCache<string, true>({ max: MAX_ASKING, ttl: ASKING_MS });
  /** Grants run one at a time here, or they would all fight over the head of the queue. */
  #turn: Promise<unknown> = Promise.resolve();

  constructor(context: Context) {
    this.#context = context;
  }

  /** Lets the waiting agents look again, if there is anything to look at. */
  async wakeIfQueued(): Promise<void> {
    const { db } = this.#context;
    if (this.#waiting.size === 0) return;
    const [idle, packing] = await Promise.all([db.isEmpty(Index.queue), isPackingDue(db)]);
    // Any agent can pack, so one is enough: that which has waited longest.
    for (const wake of [...this.#waiting].slice(0, idle ? Number(packing) : undefined)) wake();
  }

  async leaseJobs(
    { nodeId, room, packs }: wire.LeaseJobsRequest,
    call: CallContext,
  ): Promise<wire.LeaseJobsResponseInput> {
    checkId("node", nodeId);
    const over = childController(call.signal, this.#context.stopping);
    const timer = setTimeout(() => over.abort(), HOLD_MS);
    try {
      while (!over.signal.aborted) {
        this.#asking.set(nodeId, true);
        const attempt = this.#turn.then(() =>
          over.signal.aborted ? undefined : this.#try(nodeId, room, packs),
        );
        this.#turn = attempt.catch(() => {});
        const granted = await attempt;
        if (granted) return granted;
        await this.#sleep(over.signal);
      }
      return {};
    } finally {
      clearTimeout(timer);
      over.abort();
    }
  }

  #sleep(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.#waiting.delete(wake);
        signal.removeEventListener("abort", wake);
        resolve();
      };
      this.#waiting.add(wake);
      signal.addEventListener("abort", wake);
      if (signal.aborted) wake();
    });
  }

  async #try(
    nodeId: string,
    room: number,
    packs: boolean,
  ): Promise<wire.LeaseJobsResponseInput | undefined> {
    const view = await this.#context.views.current();
    const agent = view.roster.get(nodeId);
    if (view.fence || !view.vouchedFor || agent?.liveness !== "up" || !agent.open) return undefined;
    const { jobs, paced } = await this.#tryQueue(agent, room, view);
    if (jobs.length > 0) return { jobs };
    const packing = packs && !paced && (await grantPacking(this.#context, agent, view));
    return packing ? { packing } : undefined;
  }

  async #tryQueue(agent: Member, room: number, view: View): Promise<Grant> {
    const [{ db }, nodeId] = [this.#context, agent.id];
    const before = view.hold
      ? queueRank(fillsUnderHold(view) ? FIRST_MOVE_PRIORITY : 1)
      : undefined;
    const head: Queued[] = [];
    for (let page = 0, after: string | undefined; page < PAGES_PER_TRY; page++) {
      const entries = await db.scan(Index.queue, { after, before, limit: QUEUE_PAGE });
      const due = entries.flatMap(({ id: key, value }) => {
        const { barredNodes, notBeforeMs } = queueHints.decode(value);
        const [rank, id] = key.split("/");
        // A pause longer than any that is set comes of a clock that has stepped back.
        const waitMs = notBeforeMs - Date.now();
        return waitMs <= 0 || waitMs > MAX_RETRY_MS
          ? [{ id, priority: Number(rank), barredNodes }]
          : [];
      });
      if (page === 0) head.push(...due);
      const ids = due
        .filter(({ barredNodes }) => !barredNodes.includes(nodeId))
        .map(({ id }) => id);
      const grant = await db.transact((tx) => this.#grant(tx, ids, head, agent, room, view), {
        skipIfUnchanged: true,
      });
      if (grant.jobs.length > 0 || grant.paced) return grant;
      if (entries.length < QUEUE_PAGE) {
        this.#cursors.delete(nodeId);
        break;
      }
      if (after !== undefined) this.#cursors.set(nodeId, after);
      after = (page === 0 && this.#cursors.get(nodeId)) || entries[entries.length - 1].id;
    }
    return { jobs: [], paced: false };
  }

  async #grant(
    tx: Transaction,
    ids: readonly string[],
    head: readonly Queued[],
    agent: Member,
    room: number,
    view: View,
  ): Promise<Grant> {
    const { roster, settings, hold } = view;
    const jobs: wire.JobInput[] = [];
    let [left, paced] = [room, false];
    // Every job weighs at least 1, so the first `room` are read together.
    await Promise.all(ids.slice(0, room).map((id) => tx.peek(Segments, id)));
    for (const id of ids) {
      if (left <= 0) break;
      const stored = await tx.peek(Segments, id);
      if (stored?.work?.state !== "QUEUED") continue;
      const segment = await saveReviewed(tx, stored, roster);
      if (segment.work?.state !== "QUEUED") continue;
      const review = new Review(segment, roster);
      const short = segment.chunks.length < review.code.n;
      if (hold && segment.work.priority > 0 && !(short && fillsUnderHold(view))) continue;
      const plan = planJob(review, agent, Math.random);
      if (!plan) continue;
      if (isLimited(settings)) {
        const pace = charge(await tx.get(Pace), plan, agent.id, settings, Date.now());
        const ahead = head.filter(
          ({ priority }) => priority < (segment.work as wire.Work).priority,
        );
        paced = !pace || (await this.#mustYield(tx, [plan, agent.id], ahead, view));
        if (paced) break;
        tx.put(Pace, "", pace);
      }
      const job = this.#lease(tx, segment, plan, agent, roster);
      jobs.push(job);
      left -= job.weight;
    }
    return { jobs, paced };
  }

  /**
   * Whether an agent that is asking for work could start one of these now, on bandwidth that the job
   * would take. Work that nobody asks for, or that keeps failing, holds nothing up.
   */
  async #mustYield(
    tx: Transaction,
    job: [plan: JobPlan, agentId: string],
    queued: readonly Queued[],
    { roster, settings }: View,
  ): Promise<boolean> {
    const [pace, ...segments] = await Promise.all([
      tx.get(Pace),
      ...queued.map(({ id }) => tx.peek(Segments, id)),
    ]);
    return segments.some((segment, i) => {
      if (segment?.work?.state !== "QUEUED" || segment.work.attempts > 1) return false;
      const review = new Review(segment, roster);
      return (review.need()?.chunks ?? [])
        .flatMap(({ newcomers }) => newcomers)
        .filter(({ id }) => this.#asking.has(id) && !queued[i].barredNodes.includes(id))
        .slice(0, NEWCOMERS_TRIED)
        .some((other) => {
          const plan = planJob(review, other, Math.random);
          if (!plan || !compete(settings, job, [plan, other.id])) return false;
          return charge(pace, plan, other.id, settings, Date.now());
        });
    });
  }

  #lease(
    tx: Transaction,
    segment: Segment,
    plan: JobPlan,
    agent: Member,
    roster: View["roster"],
  ): wire.JobInput & { weight: number } {
    const context = this.#context;
    const { id, layout, seal, chunks } = segment;
    const nowMs = Date.now();
    const leaseMs = context.timing.jobLeaseMs;
    const lease = {
      jobId: newId("job"),
      agentNode: agent.id,
      startedAtMs: nowMs,
      expiresAtMs: nowMs + leaseMs,
      helperNodes: [...plan.sent.keys()],
      plannedBytes: plannedBytes(plan),
      ...crossingBytes(plan, agent, roster),
      fallback: plan.fallback,
      layout: plan.layout ?? null,
    };
    const reserved = plan.targets.map(({ index, node }) => newPlacement(index, node.id));
    const work: wire.Work = { ...(segment.work as wire.Work), state: "LEASED", lease };
    saveSegment(tx, id, { ...segment, reserved, work });
    const mebibytes = Math.ceil(layout.dataBytes / 2 ** 20);
    return {
      id: lease.jobId,
      kind: plan.kind,
      weight: Math.min(mebibytes, plan.layout ? RECODE_WEIGHT : MAX_WEIGHT),
      leaseMs,
      segment: { id, layout, seal, chunks: addressesOf(context, roster, id, chunks) },
      targets: addressesOf(context, roster, id, reserved),
      helpers: [...plan.helpers],
      newLayout: plan.layout,
    };
  }
}
