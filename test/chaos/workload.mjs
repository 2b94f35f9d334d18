// The operations of a run. Which are called, and in what order, depends on the seed alone.
import { setTimeout as sleep } from "node:timers/promises";
import { seededRandom } from "../support/random.mjs";

/** Objects past this size have several segments. */
export const SEGMENT_BYTES = 256 << 10;
/** For one key in each run, so that a segment has several stripes. */
const LARGE = { key: "kept/large", bytes: 4_500_000 };
const SIZES = [
  { weight: 2, least: 0, most: 1 },
  { weight: 6, least: 1, most: 1000 },
  { weight: 8, least: 1000, most: 100_000 },
  { weight: 1, least: SEGMENT_BYTES - 1, most: SEGMENT_BYTES + 2 },
  { weight: 3, least: SEGMENT_BYTES, most: 3 * SEGMENT_BYTES },
  // In one segment, with chunks large enough to bypass the page cache and be released by hand.
  { weight: 3, least: 4 * SEGMENT_BYTES, most: 6 * SEGMENT_BYTES, whole: true },
];
const KINDS = [
  { weight: 7, kind: "put" },
  { weight: 2, kind: "delete" },
  { weight: 4, kind: "get" },
  { weight: 3, kind: "range" },
  { weight: 2, kind: "list" },
];
/** Hot keys are fought over. Kept ones are written once, so no overwrite can hide their loss. */
const GROUPS = [
  { weight: 4, prefix: "hot/", keys: 3 },
  { weight: 3, prefix: "warm/", keys: 16 },
  { weight: 3, prefix: "kept/" },
];
const FIRST_KEPT = 8;
const MAX_KEPT = 200;
const MAX_BURST = 4;
const BURST_SPREAD_MS = 60;
const MAX_UNDER_WAY = 16;

export class Workload {
  #client;
  #wholeClient;
  #history;
  #random;
  #kept = [];
  #written = new Set();
  #calls = new Set();
  #hold;

  /** `wholeClient` has segments of the default size. */
  constructor(client, wholeClient, history, seed) {
    this.#client = client;
    this.#wholeClient = wholeClient;
    this.#history = history;
    this.#random = seededRandom(`${seed} workload`);
  }

  /** Gives the first faults something to hit. */
  async prepare() {
    await this.#wholeClient.put(LARGE.key, LARGE.bytes);
    this.#kept.push(LARGE.key);
    for (let i = 0; i < FIRST_KEPT; i++) await this.#plan("put", this.#keptKey("put"))();
  }

  /** Calls about `rate` operations a second, in bursts on one key, until `signal` aborts. */
  async run(rate, signal) {
    const random = this.#random;
    const calls = this.#calls;
    while (!signal.aborted) {
      while (this.#hold) await this.#hold;
      const group = this.#draw(GROUPS);
      const shared = group.keys && `${group.prefix}${random.below(group.keys)}`;
      const count = 1 + random.below(MAX_BURST);
      for (let i = 0; i < count; i++) {
        const { kind } = this.#draw(KINDS);
        const call = shared ? this.#plan(kind, shared) : this.#planKept(kind);
        const done = sleep(random.below(BURST_SPREAD_MS))
          .then(call)
          .then(() => calls.delete(done));
        calls.add(done);
      }
      await sleep((2 * random.fraction() * count * 1000) / rate);
      while (calls.size > MAX_UNDER_WAY - MAX_BURST) await Promise.race(calls);
    }
    await Promise.all(calls);
  }

  /** No operation is under way while `work` runs. */
  async holding(work) {
    const done = Promise.all(this.#calls).then(work);
    this.#hold = done.catch(() => {});
    await done.finally(() => {
      this.#hold = undefined;
    });
  }

  #planKept(drawn) {
    const full = drawn === "put" && this.#kept.length >= MAX_KEPT;
    const kind = drawn === "delete" || full ? "range" : drawn;
    return this.#plan(kind, this.#keptKey(kind));
  }

  #keptKey(kind) {
    if (kind !== "put") return this.#random.pick(this.#kept);
    this.#kept.push(`kept/${this.#kept.length}`);
    return this.#kept.at(-1);
  }

  /** Draws all that the operation needs now, so that timing cannot change later draws. */
  #plan(kind, key) {
    const [client, random] = [this.#client, this.#random];
    if (kind === "delete") return () => client.delete(key);
    if (kind === "get") return () => client.get(key);
    if (kind === "list") {
      const prefix = random.pick(["", key.slice(0, key.indexOf("/") + 1), key]);
      return () => client.list(prefix);
    }
    if (kind === "range") {
      const [from, span] = [random.fraction(), random.fraction() ** 3];
      const verify = random.below(4) === 0;
      return () => this.#getRange(key, { from, span, verify });
    }
    const { least, most, whole } = this.#draw(SIZES);
    let size = least + random.below(most - least);
    while (this.#written.has(`${key} ${size}`)) size++;
    this.#written.add(`${key} ${size}`);
    return () => (whole ? this.#wholeClient : client).put(key, size);
  }

  async #getRange(key, { from, span, verify }) {
    const size = (await this.#client.head(key)).seen?.[key];
    if (!size) return;
    const start = Math.floor(from * size);
    const range = { start, end: start + Math.floor(span * size) };
    const { error } = await this.#client.get(key, { range, verify });
    if (error?.code !== "INVALID_RANGE") return;
    // That is right only if a shorter object has taken its place.
    if ((await this.#client.head(key)).seen?.[key] === size)
      this.#history.problem("failed-read", `get ${key} refused a range that it has`, key);
  }

  #draw(choices) {
    return this.#random.pick(choices.flatMap((choice) => Array(choice.weight).fill(choice)));
  }
}
