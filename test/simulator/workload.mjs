// Clients that put, copy, get and delete, and that know which answers are right.
// Each key has one client, so its acknowledged writes have an order.
import { world } from "./world.mjs";

export const BUCKET = "bucket";
export const SEGMENT_BYTES = 64 << 10;
const CLIENTS = 2;
const KEYS_EACH = 3;
/** These are written once, so that they meet every fault of the run. */
const RESTING_KEYS = 3;
const ABSENT = { label: "nothing" };

class Key {
  /** What the key was known to hold, each with the journal's position at the time. */
  known = [{ value: ABSENT, position: 0 }];
  /** Writes that failed, or that a loss of the store has put in doubt, may show at any time. */
  uncertain = new Set();

  constructor(name) {
    this.name = name;
  }

  get possible() {
    return [this.known.at(-1).value, ...this.uncertain];
  }
}

export class Workload {
  /** A coordinator has outlived a rollback, and answers from the old store until it notices. */
  unguarded = false;
  acknowledged = 0;
  #product;
  #client;
  #census;
  #keys;
  #writes = 0;
  #running = [];
  #stopping = false;

  constructor(product, client, census) {
    this.#product = product;
    this.#client = client;
    this.#census = census;
    const length = CLIENTS * KEYS_EACH + RESTING_KEYS;
    this.#keys = Array.from({ length }, (_, i) => new Key(`key-${i}`));
  }

  async start() {
    await Promise.all(this.#keys.map((key) => this.#put(key)));
    this.#running = Array.from({ length: CLIENTS }, (_, i) =>
      this.#work(this.#keys.slice(i * KEYS_EACH, (i + 1) * KEYS_EACH)).catch((e) => world.stop(e)),
    );
  }

  async stop() {
    this.#stopping = true;
    await Promise.all(this.#running);
  }

  /** A recovery keeps every write up to the position `held`, and may keep later ones. */
  doubtWritesAfter(held) {
    for (const key of this.#keys) {
      const safe = key.known.findLastIndex(({ position }) => position <= held);
      for (const { value } of key.known.slice(safe)) key.uncertain.add(value);
      key.writing?.forEach((value) => void key.uncertain.add(value));
      key.known = [{ value: key.known[safe].value, position: 0 }];
    }
  }

  /** Every get must succeed, and the listing must agree with them. */
  async verify() {
    const values = await Promise.all(this.#keys.map((key) => this.#get(key, true)));
    const present = this.#keys.filter((_, i) => values[i] !== ABSENT).map(({ name }) => name);
    const listed = [];
    for await (const { key } of this.#client.list(BUCKET)) listed.push(key);
    if (listed.join() !== present.join()) throw new Error(`${listed} are listed, not ${present}`);
  }

  async #work(keys) {
    const { random } = world;
    while (!this.#stopping) {
      const [key, draw] = [random.pick(keys), random.fraction()];
      if (draw < 0.1) await Promise.all(keys.map((each) => this.#put(each)));
      else if (draw < 0.2) await this.#copy(random.pick(keys), key);
      else if (draw < 0.45) await this.#put(key);
      else if (draw < 0.6) await this.#write(key, ABSENT, this.#client.delete(BUCKET, key.name));
      else await this.#get(key);
      await world.sleep(random.between(0, 2500));
    }
  }

  #put(key) {
    const { random } = world;
    const label = `write ${++this.#writes}`;
    const length = random.chance(0.05) ? SEGMENT_BYTES + 100 : 20 + random.below(3000);
    const bytes = Buffer.alloc(
      length,
      Buffer.concat([Buffer.from(label), random.fill(Buffer.alloc(50))]),
    );
    return this.#write(key, { label, bytes }, this.#client.put(BUCKET, key.name, bytes));
  }

  /** As the S3 gateway does it. The value is whatever the source's version holds. */
  async #copy(source, key) {
    const { session } = this.#client;
    const { ObjectsService: calls, newId } = this.#product;
    const found = await this.#read(source).catch((error) => void expected(error));
    const value = found && source.possible.find(({ bytes }) => bytes?.equals(found.bytes));
    if (!value) return;
    const named = { bucket: BUCKET, key: key.name, contentId: newId("content") };
    const from = {
      size: found.bytes.length,
      source: { key: source.name, contentId: found.version },
    };
    const request = session.run(undefined, async (operation) => {
      await session.call(calls.OpenEmptyUpload, named, operation);
      await session.call(calls.CommitObject, { ...named, ...from }, operation);
    });
    await this.#write(key, value, request);
  }

  async #read(key) {
    const { body, version } = await this.#client.get(BUCKET, key.name);
    return { version, bytes: Buffer.concat(await body.toArray()) };
  }

  async #write(key, value, request) {
    key.writing = [value];
    const unguarded = this.unguarded;
    const failure = await request.then(() => undefined, expected);
    key.writing = undefined;
    world.note(`${key.name} := ${value.label}: ${failure?.message ?? "acknowledged"}`);
    if (failure || unguarded || this.unguarded) return void key.uncertain.add(value);
    key.known.push({ value, position: this.#census.position });
    this.acknowledged++;
  }

  async #get(key, mustSucceed = false) {
    const unguarded = this.unguarded;
    let bytes;
    try {
      ({ bytes } = await this.#read(key));
    } catch (error) {
      if (expected(error).code !== "NO_SUCH_KEY") {
        if (mustSucceed) throw new Error(`${key.name} cannot be read: ${error.message}`);
        return undefined;
      }
    }
    const { possible } = key;
    const found = possible.find((value) => (bytes ? value.bytes?.equals(bytes) : value === ABSENT));
    if (found || unguarded || this.unguarded) return found;
    const got = bytes ? /^write \d+/.exec(bytes.toString("latin1"))?.[0] : ABSENT.label;
    throw new Error(
      `${key.name} gives ${got}, not ${[...new Set(possible)].map((v) => v.label).join(" or ")}`,
    );
  }
}

/** A request may fail under a fault, but only with one of the product's own errors. */
export function expected(error) {
  if (error.name !== "RegrowError" || error.code === "INTERNAL") world.stop(error);
  return error;
}
