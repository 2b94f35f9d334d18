// A metadata store that behaves as the Redis one does, and that can be lost, rolled back or filled.
import { built } from "../support/product.mjs";
import { world } from "./world.mjs";

const text = (key) => key.toString("latin1");

export class Store {
  /** It stands in the network as a machine of its own. */
  machine = { name: "store" };
  keys = [];
  values = new Map();
  sequence = 0;
  full = false;
  /** Hears of each key that a batch has changed. */
  onChange = () => {};

  snapshot() {
    return { keys: [...this.keys], values: new Map(this.values), sequence: this.sequence };
  }

  restore(snapshot = { keys: [], values: new Map(), sequence: 0 }) {
    Object.assign(this, snapshot);
  }

  /** The keys in `start <= key < end`. */
  between(start, end, limit = Infinity) {
    const first = this.#indexOf(start);
    return this.keys.slice(first, Math.min(first + limit, this.#indexOf(end)));
  }

  count(key) {
    return Number(this.values.get(key)?.toString() ?? 0);
  }

  holds({ kind, key, value, start, end }) {
    if (kind === "empty") return this.between(text(start), text(end), 1).length === 0;
    const stored = this.values.get(text(key));
    return stored && value ? stored.equals(value) : stored === value;
  }

  apply(changes) {
    const { appendedKey } = built("metadata", "store");
    const changed = changes.map(({ kind, key, value, amount = 1 }) => {
      const name = text(key);
      if (kind === "put" || kind === "delete") return this.#set(name, value);
      const count = this.count(name) + amount;
      if (kind === "append") this.#set(text(appendedKey(key, count)), value);
      return this.#set(name, count === 0 ? undefined : Buffer.from(String(count)));
    });
    if (changes.length > 0) this.sequence++;
    for (const key of changed) this.onChange(key);
  }

  #set(key, value) {
    const known = this.values.has(key);
    if (value && !known) this.keys.splice(this.#indexOf(key), 0, key);
    if (!value && known) this.keys.splice(this.#indexOf(key), 1);
    if (value) this.values.set(key, value);
    else this.values.delete(key);
    return key;
  }

  #indexOf(key) {
    let [low, high] = [0, this.keys.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.keys[middle] < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** One coordinator's connection. */
export async function openMetadata() {
  const { MetadataError } = built("metadata", "store");
  const { store, network, random } = world;
  const { machine } = world.current;
  let floor = 0;
  const call = (work, writes = false) =>
    new Promise((resolve, reject) => {
      const fail = () => reject(new MetadataError("no answer", { outcomeUnknown: writes }));
      if (network.isCut(machine, store.machine)) return void world.after(2000, fail);
      const mishap = random.chance(0.1) ? network.mishap() : undefined;
      world.after(random.between(0.1, 1), () => {
        if (mishap === "lost") return fail();
        try {
          const result = work();
          if (mishap === "reply lost") fail();
          else if (mishap) world.after(random.below(1000), () => resolve(result));
          else resolve(result);
        } catch (error) {
          reject(error);
        }
      });
    });
  return {
    get: (keys) => call(() => keys.map((key) => store.values.get(text(key)))),
    range: (start, end, limit) =>
      call(() =>
        store
          .between(text(start), text(end), limit)
          .map((key) => ({ key: Buffer.from(key, "latin1"), value: store.values.get(key) })),
      ),
    commit: ({ conditions, changes, essential }) =>
      call(() => {
        if (store.full && !essential && changes.length > 0) {
          throw new MetadataError("the store is full");
        }
        if (store.sequence < floor) throw new MetadataError("the store has lost writes");
        const holds = conditions.every((condition) => store.holds(condition));
        if (holds) store.apply(changes);
        floor = store.sequence;
        return holds;
      }, true),
    sequence: () => call(() => (floor = store.sequence)),
    incidents: () => ({ reconnects: 0, losses: 0 }),
    hazards: () => call(() => (store.full ? ["the metadata store is full"] : [])),
    async close() {},
  };
}
