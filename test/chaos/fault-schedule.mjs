// Deals faults from seeded decks, in lanes that run side by side, and holds each back until the
// data can bear it.
import { setTimeout as sleep } from "node:timers/promises";
import { seededRandom } from "../support/random.mjs";
import { takeCensus } from "./census.mjs";
import { copyFolder, FALSE_DISKS, makeReadOnly, rotJournal } from "./false-disks.mjs";
import { UNKNOWN_OUTCOME } from "./history.mjs";
import { CORRUPTIONS, CLOSURES as NODE_CLOSURES, OUTAGES as NODE_OUTAGES } from "./node-faults.mjs";
import { DEAD_AFTER_MS } from "./rig.mjs";
import {
  AGENT_FAULTS,
  CLOCK_FAULTS,
  COORDINATOR_FAULTS,
  POSTGRES_FAULTS,
  REDIS_FAULTS,
} from "./service-faults.mjs";
import { fillStore, STORE_LOSSES } from "./store-faults.mjs";

const OUTAGES = { ...NODE_OUTAGES, ...FALSE_DISKS };
const CLOSURES = { ...NODE_CLOSURES, "read-only": makeReadOnly };
const ON_REDIS = { ...REDIS_FAULTS, "fill-redis": fillStore };
const STORE_FAULTS = { ...ON_REDIS, ...POSTGRES_FAULTS };

/** With the longest rest between two faults. Those that lose something share a lane, to take turns. */
const LANES = [
  {
    faults: { ...OUTAGES, ...CORRUPTIONS, "rot-journal": rotJournal, ...STORE_LOSSES },
    restMs: 600,
  },
  { faults: CLOSURES, restMs: 15_000 },
  { faults: AGENT_FAULTS, restMs: 15_000 },
  { faults: COORDINATOR_FAULTS, restMs: 20_000 },
  { faults: STORE_FAULTS, restMs: 80_000 },
  { faults: CLOCK_FAULTS, restMs: 20_000 },
];
/** By the value of --metadata. A fault that none of these lists needs no server. */
export const FAULTS_OF_STORE = {
  sentinel: Object.keys({ ...ON_REDIS, ...STORE_LOSSES }),
  postgres: Object.keys({ ...POSTGRES_FAULTS, ...STORE_LOSSES }),
};
export const NEEDING_ROOT = ["unmount", "read-only"];
export const FAULT_KINDS = LANES.flatMap(({ faults }) => Object.keys(faults));

/** About half of all outages outlast the time after which a node counts as dead. */
const HOLD_MS = { least: 500, most: 2 * DEAD_AFTER_MS };
/** A caller's connection to a node that is back may still be waiting to try again. */
const RECONNECT_MS = 1500;
const RECOUNT_MS = 700;
const SCRUB_AFTER_MS = 2000;
const AIM = { waitMs: 1000, spreadMs: 40 };

export class FaultSchedule {
  /** How hard the run was: the outages that left some segment nothing to spare. */
  outagesAtLimit = 0;
  /** The segments that a census found with fewer than n chunks placed. */
  shortSegments = new Set();
  #rig;
  #history;
  #options;
  #healing = new Set();
  #lastOutageMs = 0;

  /** `maxBusy` is how many nodes may be closed to puts while a put can still succeed. */
  constructor(rig, history, { seed, kinds, maxBusy, signal, workload }) {
    this.#rig = rig;
    this.#history = history;
    this.#options = { seed, kinds, maxBusy, signal, workload };
  }

  /** The kinds that have yet to have an effect. */
  get owed() {
    const { faults } = this.#history;
    return this.#options.kinds.filter((kind) => !faults.some((f) => f.kind === kind && f.bit));
  }

  /** Resolves once the signal has aborted and every fault has been undone. */
  async run() {
    for (const node of this.#rig.nodes) copyFolder(node, node.snapshot);
    await Promise.all(LANES.map((lane, index) => this.#guard(this.#runLane(lane, index))));
    await Promise.all(this.#healing);
  }

  async #runLane({ faults, restMs }, index) {
    const { seed, kinds, signal, workload } = this.#options;
    const dealer = seededRandom(`${seed} lane ${index}`);
    const all = Object.keys(faults).filter((kind) => kinds.includes(kind));
    for (let deck = [], turn = 0; all.length > 0 && !signal.aborted; turn++) {
      if (deck.length === 0) {
        // Kinds that have had no effect yet come first.
        const { owed } = this;
        deck = dealer.shuffle(all).sort((a, b) => owed.includes(a) - owed.includes(b));
      }
      const kind = deck.pop();
      const random = seededRandom(`${seed} lane ${index} turn ${turn}`);
      // They also come sooner, so that a short run has every kind.
      const share = this.owed.includes(kind) ? random.fraction() / 8 : (1 + random.fraction()) / 2;
      await this.#rest(share * restMs);
      const holdMs = HOLD_MS.least + random.below(HOLD_MS.most - HOLD_MS.least);
      const deal = () =>
        this.#deal(kind, faults[kind], { rig: this.#rig, workload, random, holdMs });
      await (kind in STORE_FAULTS ? this.#rig.withStore(deal) : deal());
    }
  }

  async #deal(kind, act, strike) {
    const { random } = strike;
    const rig = this.#rig;
    const aimMs = random.below(AIM.spreadMs);
    const order = random.shuffle(rig.nodes);
    const isOutage = kind in OUTAGES;
    let node;
    if (isOutage || kind in CLOSURES) {
      while (rig.busy.size >= this.#options.maxBusy) if (!(await this.#rest(100))) return;
      node = order.find((candidate) => !rig.busy.has(candidate));
      rig.busy.add(node);
    }
    let segments;
    if (isOutage) segments = await this.#untilRoom((all) => all.every(hasRoom));
    if (kind in CORRUPTIONS) segments = await this.#untilRoom((all) => all.some(hasRoom));
    // At a light load, a fault at a random moment would seldom meet a write.
    if (!(kind in CORRUPTIONS)) await this.#history.nextPut(AIM.waitMs);
    if (!(await this.#rest(aimMs))) return;

    const done = this.#strike(kind, act, { ...strike, node, segments });
    if (!isOutage) return done;
    const isLastSpare = ({ margin, chunks }) =>
      margin === 1 && chunks.some((chunk) => chunk.sound && chunk.node === node);
    if (segments.some(isLastSpare)) this.outagesAtLimit++;
    const healing = this.#guard(done).then(() => this.#healing.delete(healing));
    this.#healing.add(healing);
  }

  async #strike(kind, act, strike) {
    const [rig, history, { node }] = [this.#rig, this.#history, strike];
    const fault = { kind, target: node?.name ?? "", startMs: history.nowMs };
    history.faults.push(fault);
    if (kind in OUTAGES) rig.away.add(node);
    const acting = act({ ...strike, fault });
    if (kind in OUTAGES) this.#lastOutageMs = history.nowMs;
    fault.bit = await acting;
    fault.endMs = history.nowMs;
    if (kind in OUTAGES) {
      await Promise.all([rig.rejoined(node), sleep(RECONNECT_MS)]);
      copyFolder(node, node.snapshot);
    }
    rig.away.delete(node);
    rig.busy.delete(node);
  }

  /**
   * A census that `suffices`, unless the run ends first. It misses puts that are under way, but one
   * that began after the last outage has no chunk on a node that is away, and is acknowledged only
   * if it can lose one more.
   */
  async #untilRoom(suffices) {
    const [rig, history] = [this.#rig, this.#history];
    await history.settled(({ kind, startMs }) => kind === "put" && startMs <= this.#lastOutageMs);
    let scrubAtMs = history.nowMs + SCRUB_AFTER_MS;
    do {
      try {
        const segments = await takeCensus(rig, history);
        for (const { id, code, chunks } of segments)
          if (chunks.length < code.n) this.shortSegments.add(id);
        if (suffices(segments)) {
          // These may be reading versions that had been replaced before the census.
          await history.settled(({ kind }) => kind === "get");
          return segments;
        }
        if (history.nowMs < scrubAtMs) continue;
        scrubAtMs = history.nowMs + 3 * SCRUB_AFTER_MS;
        await rig.admin.updateSettings({ requestScrub: true });
      } catch (error) {
        if (!UNKNOWN_OUTCOME.includes(error.code)) throw error;
      }
    } while (await this.#rest(RECOUNT_MS));
    return undefined;
  }

  /** False if the run has ended. */
  #rest(ms) {
    return sleep(ms, true, { signal: this.#options.signal }).catch(() => false);
  }

  #guard(promise) {
    return promise.catch((error) => this.#history.problem("fault-failed", error.stack));
  }
}

function hasRoom({ margin }) {
  return margin >= 1;
}
