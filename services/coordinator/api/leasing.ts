/** Hands queued work to the agents that ask. Each has a queue of its own. */
import { LRUCache } from "lru-cache";
import { childController, OVER } from "../../../packages/cancellation/index.js";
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
import { Counter, Index, Pace, queueHints, queueRank, Segments } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import type { View } from "../state/view.js";
import { addressesOf } from "./addresses.js";
import { grantPacking, isPackingDue } from "./packing.js";

/** An idle agent's call is held this long, so that it costs next to no traffic. */
const HOLD_MS = 20_000;
const QUEUE_PAGE = 32;
const PAGES_PER_TRY = 4;
/** So an agent runs four jobs of a whole stripe at once. More heal no faster, and delay gets. */
const WEIGHT_BYTES = 512 << 10;
/** A job's weight follows its segment's size up to these; a recode holds all of it in memory. */
const MAX_WEIGHT = 16;
const RECODE_WEIGHT = 32;
/** An agent with room looks several times in this span, so one that has not is busy or gone. */
const ASKING_MS = 2000;
const MAX_ASKING = 10_000;

interface Grant {
  readonly jobs: wire.JobInput[];
  /** A job had to wait for the bandwidth limits. */
  readonly paced: boolean;
}

/**
 * A hold spares the repair of what absent nodes will bring back. They will not bring the chunks that
 * puts left out meanwhile, so those are filled in once no node is silent.
 */
function fillsUnderHold({ roster }: View): boolean {
  return roster.members.every(({ liveness }) => liveness !== "suspect");
}

/** The ids of those queue entries that are not pausing after a failure. */
function dueIds(entries: readonly { id: string; value: Buffer }[]): string[] {
  return entries.flatMap(({ id: key, value }) => {
    // A pause longer than any that is set comes of a clock that has stepped back.
    const waitMs = queueHints.decode(value).notBeforeMs - Date.now();
    return waitMs <= 0 || waitMs > MAX_RETRY_MS ? [key.split("/")[1]] : [];
  });
}

export class Leasing {
  readonly #context: Context;
  /** The id of each one's node, by the function that wakes it. */
  readonly #waiting = new Map<() => void, string>();
  /** Where each agent's search goes on, so that work that has to wait cannot hide the rest. */
  readonly #cursors = new Map<string, string>();
  readonly #asking = new LRUCache<string, true>({ max: MAX_ASKING, ttl: ASKING_MS });
  /** Grants of packing, and those under a bandwidth limit, would all fight over the same records. */
  #turn: Promise<unknown> = Promise.resolve();

  constructor(context: Context) {
    this.#context = context;
    // One listener for all: adding one to a signal takes as long as its list is.
    context.stopping.addEventListener("abort", () => {
      for (const wake of this.#waiting.keys()) wake();
    });
  }

  /** Lets the waiting agents look again, if there is anything to look at. */
  async wakeIfQueued(): Promise<void> {
    const { db } = this.#context;
    if (this.#waiting.size === 0) return;
    const [busy, packing] = await Promise.all([
      db.ids(Counter.queued, { limit: MAX_ASKING }).then((ids) => new Set(ids)),
      isPackingDue(db),
    ]);
    const everyone = !db.upgraded && !(await db.isEmpty(Index.queue));
    for (const [i, [wake, nodeId]] of [...this.#waiting].entries()) {
      // Any agent can pack, so one is enough: that which has waited longest.
      if (everyone || busy.has(nodeId) || (packing && i === 0)) wake();
    }
  }

  async leaseJobs(
    { nodeId, room, packs }: wire.LeaseJobsRequest,
    call: CallContext,
  ): Promise<wire.LeaseJobsResponseInput> {
    checkId("node", nodeId);
    const over = childController(call.signal);
    const timer = setTimeout(() => over.abort(OVER), HOLD_MS);
    try {
      while (!over.signal.aborted && !this.#context.stopping.aborted) {
        this.#asking.set(nodeId, true);
        const granted = await this.#try(nodeId, room, packs, over.signal);
        if (granted) return granted;
        await this.#sleep(nodeId, over.signal);
      }
      return {};
    } finally {
      clearTimeout(timer);
      over.abort(OVER);
    }
  }

  #sleep(nodeId: string, signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.#waiting.delete(wake);
        signal.removeEventListener("abort", wake);
        resolve();
      };
      this.#waiting.set(wake, nodeId);
      signal.addEventListener("abort", wake);
      if (signal.aborted || this.#context.stopping.aborted) wake();
    });
  }

  async #try(
    nodeId: string,
    room: number,
    packs: boolean,
    signal: AbortSignal,
  ): Promise<wire.LeaseJobsResponseInput | undefined> {
    const view = await this.#context.views.current();
    const agent = view.roster.get(nodeId);
    if (view.fence || !view.vouchedFor || agent?.liveness !== "up" || !agent.open) return undefined;
    const tryQueue = (): Promise<Grant> => this.#tryQueue(agent, room, view);
    const grant = await (isLimited(view.settings) ? this.#inTurn(tryQueue, signal) : tryQueue());
    if (grant?.jobs.length) return { jobs: grant.jobs };
    if (!packs || grant?.paced) return undefined;
    const packing = await this.#inTurn(() => grantPacking(this.#context, agent, view), signal);
    return packing && { packing };
  }

  #inTurn<T>(grant: () => Promise<T>, signal: AbortSignal): Promise<T | undefined> {
    const attempt = this.#turn.then(() => (signal.aborted ? undefined : grant()));
    this.#turn = attempt.catch(() => {});
    return attempt;
  }

  async #tryQueue(agent: Member, room: number, view: View): Promise<Grant> {
    const [{ db }, nodeId] = [this.#context, agent.id];
    const before = view.hold
      ? queueRank(fillsUnderHold(view) ? FIRST_MOVE_PRIORITY : 1)
      : undefined;
    const queue = db.upgraded ? Index.queueOf(nodeId) : Index.queue;
    for (let page = 0, after: string | undefined; page < PAGES_PER_TRY; page++) {
      const entries = await db.scan(queue, { after, before, limit: QUEUE_PAGE });
      const ids = dueIds(entries);
      const grant = await db.transact((tx) => this.#grant(tx, ids, agent, room, view), {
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
      const plan = planJob(review);
      if (plan?.agent !== agent) continue;
      if (isLimited(settings)) {
        const pace = charge(await tx.get(Pace), plan, settings, Date.now());
        paced = !pace || (await this.#mustYield(tx, plan, segment.work.priority, view));
        if (paced) break;
        tx.put(Pace, "", pace);
      }
      const job = this.#lease(tx, segment, plan, roster);
      jobs.push(job);
      left -= job.weight;
    }
    return { jobs, paced };
  }

  /**
   * Whether an agent that is asking for work could start a more urgent job now, on bandwidth that
   * this one would take. Work that nobody asks for, or that keeps failing, holds nothing up.
   */
  async #mustYield(
    tx: Transaction,
    job: JobPlan,
    priority: number,
    { roster, settings }: View,
  ): Promise<boolean> {
    const ahead = { before: queueRank(priority), limit: QUEUE_PAGE };
    const ids = dueIds(await this.#context.db.scan(Index.queue, ahead));
    const [pace, ...segments] = await Promise.all([
      tx.get(Pace),
      ...ids.map((id) => tx.peek(Segments, id)),
    ]);
    return segments.some((segment) => {
      if (segment?.work?.state !== "QUEUED" || segment.work.attempts > 1) return false;
      const plan = planJob(new Review(segment, roster));
      if (!plan || !this.#asking.has(plan.agent.id) || !compete(settings, job, plan)) return false;
      return charge(pace, plan, settings, Date.now());
    });
  }

  #lease(
    tx: Transaction,
    segment: Segment,
    plan: JobPlan,
    roster: View["roster"],
  ): wire.JobInput & { weight: number } {
    const context = this.#context;
    const { id, layout, seal, chunks } = segment;
    const nowMs = Date.now();
    const leaseMs = context.timing.jobLeaseMs;
    const lease = {
      jobId: newId("job"),
      agentNode: plan.agent.id,
      startedAtMs: nowMs,
      expiresAtMs: nowMs + leaseMs,
      helperNodes: [...plan.sent.keys()],
      plannedBytes: plannedBytes(plan),
      ...crossingBytes(plan, roster),
      fallback: plan.fallback,
      layout: plan.layout ?? null,
    };
    const reserved = plan.targets.map(({ index, node }) => newPlacement(index, node.id));
    const work: wire.Work = { ...(segment.work as wire.Work), state: "LEASED", lease };
    saveSegment(tx, id, { ...segment, reserved, work });
    const involved = [...lease.helperNodes, ...reserved.map(({ nodeId }) => nodeId)];
    const weight = Math.ceil(layout.dataBytes / WEIGHT_BYTES);
    return {
      id: lease.jobId,
      kind: plan.kind,
      weight: Math.min(weight, plan.layout ? RECODE_WEIGHT : MAX_WEIGHT),
      leaseMs,
      priority: work.priority,
      segment: { id, layout, seal, chunks: addressesOf(context, roster, id, chunks) },
      targets: addressesOf(context, roster, id, reserved),
      helpers: [...plan.helpers],
      newLayout: plan.layout,
      spinning: involved.some((nodeId) => roster.get(nodeId)?.record.report.rotational),
    };
  }
}
