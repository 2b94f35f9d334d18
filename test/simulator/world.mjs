// Simulated time. Everything that happens is an event of one process, and events run in time order.

const realSetImmediate = globalThis.setImmediate;
/** Node runs every pending promise callback between two immediates, so each event gets its own. */
const EVENTS_PER_TURN = 512;
const START_OF_DAY_MS = Date.UTC(2030, 0, 1);

/** The world of the seed that is running. */
export let world;

export class World {
  nowMs = 0;
  events = 0;
  /** The process whose code is running. */
  current;
  #heap = [];
  #order = 0;
  #ended = false;
  #end;

  constructor(seed) {
    this.random = fastRandom(seed);
    world = this;
  }

  /** The time of day on the current process's machine. */
  get timeOfDayMs() {
    return Math.floor(START_OF_DAY_MS + this.nowMs + (this.current?.machine.skewMs ?? 0));
  }

  /** Clearing the event's `action` cancels it. */
  after(delayMs, action, process = this.current) {
    const event = { atMs: this.nowMs + delayMs, order: this.#order++, action, process };
    const heap = this.#heap;
    let i = heap.length;
    for (let up = (i - 1) >> 1; i > 0 && precedes(event, heap[up]); up = (i - 1) >> 1) {
      heap[i] = heap[up];
      i = up;
    }
    heap[i] = event;
    return event;
  }

  sleep(ms) {
    return new Promise((resolve) => this.after(ms, resolve));
  }

  /** Runs `main` in the process, and resolves to the error that ended the run, if one did. */
  run(process, main, limitMs) {
    return new Promise((resolve) => {
      this.#end = resolve;
      const stop = (error) => this.stop(error);
      this.after(0, () => main().then(() => stop(), stop), process);
      this.after(limitMs, () => stop(new Error(`the run goes on after ${limitMs} ms`)), process);
      const step = () => this.#step();
      const turn = () => {
        if (this.#ended) return;
        for (let i = 0; i < EVENTS_PER_TURN; i++) realSetImmediate(step);
        realSetImmediate(turn);
      };
      turn();
    });
  }

  stop(error) {
    if (this.#ended) return;
    this.#ended = true;
    // What the last event has set going must not spill into the next seed.
    realSetImmediate(() => this.#end(error));
  }

  #step() {
    while (!this.#ended) {
      const event = this.#pop();
      const { action, process } = event;
      if (!action || !process.alive) continue;
      this.nowMs = Math.max(this.nowMs, event.atMs);
      if (process.held) {
        process.held.push(event);
        continue;
      }
      this.current = process;
      this.events++;
      try {
        action();
      } catch (error) {
        this.stop(error);
      }
      return;
    }
  }

  #pop() {
    const heap = this.#heap;
    const [first, last] = [heap[0], heap.pop()];
    let i = 0;
    for (let child = 1; child < heap.length; child = 2 * i + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1], heap[child])) child++;
      if (!precedes(heap[child], last)) break;
      heap[i] = heap[child];
      i = child;
    }
    if (heap.length > 0) heap[i] = last;
    return first;
  }
}

function precedes(a, b) {
  return a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);
}

export class Process {
  alive = true;
  /** Its events wait here while it is paused. */
  held;
  /** What its peers notice when it is killed. */
  onKill = new Set();

  constructor(name, machine) {
    this.name = name;
    this.machine = machine;
  }

  kill() {
    this.alive = false;
    for (const notice of this.onKill) notice();
    this.onKill.clear();
  }

  pause() {
    this.held ??= [];
  }

  resume() {
    const held = this.held ?? [];
    this.held = undefined;
    for (const event of held) world.after(0, () => event.action?.(), this);
  }
}

/** A xorshift generator: the cipher behind the other tests' choices would take most of a run. */
function fastRandom(seed) {
  let [x, y, z, w] = [Math.imul(seed + 1, 0x9e3779b1), 0x2545f491, 0x1b873593, seed ^ 0x5bd1e995];
  const fraction = () => {
    const t = x ^ (x << 11);
    x = y;
    y = z;
    z = w;
    w = w ^ (w >>> 19) ^ t ^ (t >>> 8);
    return (w >>> 0) / 2 ** 32;
  };
  for (let i = 0; i < 32; i++) fraction();
  const below = (bound) => Math.floor(fraction() * bound);
  const fill = (bytes) => {
    for (let i = 0; i < bytes.length; i++) bytes[i] = below(256);
    return bytes;
  };
  return {
    fraction,
    below,
    fill,
    between: (least, most) => least + fraction() * (most - least),
    chance: (probability) => fraction() < probability,
    pick: (items) => items[below(items.length)],
  };
}
