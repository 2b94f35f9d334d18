// Several clients that write all the time, and check each other's writes. Nothing is retried here.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";

const SIZES = [0, 700, 40_000, 9, 300_001];
/** Between steps, a client rests this many times as long as its round took, to spare the CPU. */
const REST_FACTOR = 8;
const WAKE_EVERY_MS = 20;

export class Traffic {
  #clients;
  #digests;
  #step = "start";
  #finishedSteps = new Map();
  #writes = 0;
  #stopped = false;
  #pressing = false;
  #failure;
  #loops;

  /**
   * Each client has a `name`, `put`, `delete` and `digest`. `digests` maps buckets to maps from keys
   * to digests, and is kept up to date.
   */
  constructor(clients, digests) {
    this.#clients = clients;
    this.#digests = digests;
    this.#loops = clients.map((_, i) =>
      this.#loop(i).catch((cause) => {
        this.#failure ??= new Error(`at "${this.#step}": ${cause.message}`, { cause });
      }),
    );
  }

  /** Resolves once every client has begun and finished a round since the call. */
  async completesRound(step) {
    this.#step = step;
    const hasFinished = (client) => this.#finishedSteps.get(client) === step;
    await eventually(() => this.#failure || this.#clients.every(hasFinished), { everyMs: 20 });
    if (this.#failure) throw this.#failure;
  }

  /** Runs `action` while every client has requests under way, and then completes a round. */
  async presses(step, action) {
    this.#pressing = true;
    await sleep(2 * WAKE_EVERY_MS);
    await action();
    this.#pressing = false;
    await this.completesRound(step);
  }

  /** Rejects if any request has failed. */
  async stop() {
    this.#stopped = true;
    await Promise.all(this.#loops);
    if (this.#failure) throw this.#failure;
  }

  async #loop(index) {
    const buckets = [...this.#digests.keys()];
    const client = this.#clients[index];
    const others = this.#clients.filter((other) => other !== client);
    for (let round = 0; !this.#stopped && !this.#failure; round++) {
      const [step, startedAtMs] = [this.#step, performance.now()];
      const bucket = buckets[(index + round) % buckets.length];
      const other = others[Math.floor(round / buckets.length) % others.length];
      // An object from every step stays to the end.
      await this.#put(client, bucket, `${step}/${client.name}`);
      const key = `brief/${client.name}`;
      await this.#put(other, bucket, key);
      await this.#put(client, bucket, key);
      await client.delete(bucket, key);
      this.#digests.get(bucket).delete(key);
      await this.#check(bucket, key);
      this.#finishedSteps.set(client, step);
      const restUntilMs = performance.now() + REST_FACTOR * (performance.now() - startedAtMs);
      const mayRest = () => step === this.#step && !this.#pressing && !this.#stopped;
      while (mayRest() && performance.now() < restUntilMs) await sleep(WAKE_EVERY_MS);
    }
  }

  async #put(client, bucket, key) {
    const write = this.#writes++;
    const bytes = seededBytes(write, SIZES[write % SIZES.length]);
    await client.put(bucket, key, bytes);
    this.#digests.get(bucket).set(key, sha256(bytes));
    await this.#check(bucket, key);
  }

  async #check(bucket, key) {
    const expected = this.#digests.get(bucket).get(key);
    const check = async ({ name, digest }) =>
      assert.equal(await digest(bucket, key), expected, `${name} misread ${bucket}/${key}`);
    await Promise.all(this.#clients.map(check));
  }
}
