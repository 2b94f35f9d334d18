/**
 * Gathers small puts as a database gathers commits for an fsync: while one batch is under way, the
 * next forms behind it. A put that finds none under way goes in the same turn of the event loop.
 */
import { abortError } from "../errors/index.js";
import { MAX_SHARED_PUTS, MAX_SHARED_TEXT_BYTES, textBytes, type wire } from "../protocol/index.js";

/** One stripe, so that each chunk travels in one message. */
const MAX_BATCH_BYTES = 4 << 20;
/** After this long a batch no longer waits for the one before it, which a slow node may hold up. */
const MAX_WAIT_MS = 20;
/** A cluster that has refused a pack is not offered another for this long. */
const REFUSED_MS = 10_000;

export interface SmallPut extends Pick<wire.CommitObjectRequestInput, "condition"> {
  readonly key: string;
  readonly attributes: wire.Attributes;
  readonly encryption: wire.Encryption | null;
  readonly data: Buffer;
  readonly signal: AbortSignal;
  /** Called before the commit. If it throws, this put fails. */
  onStored(): void;
}

/** A put in a batch. Once it is settled, by whatever, the batch leaves it out. */
export interface WaitingPut extends SmallPut {
  readonly settled: boolean;
  readonly outcome: Promise<unknown>;
  resolve(object: wire.ObjectInfo): void;
  reject(error: unknown): void;
}

export interface Ways {
  alone(): Promise<wire.ObjectInfo>;
  /** Settles each put, or resolves to false if the cluster refuses the pack and none took effect. */
  together(puts: readonly WaitingPut[]): Promise<boolean>;
}

type Entry = WaitingPut & Ways;

interface Lane {
  readonly id: string;
  waiting: Entry[];
  dataBytes: number;
  textBytes: number;
  underWay: number;
  timer?: NodeJS.Timeout;
}

export class PutBatcher {
  readonly #lanes = new Map<string, Lane>();
  #refusedAtMs = Number.NEGATIVE_INFINITY;

  /** Only puts of one lane, which stands for one bucket, user and kind of encryption, go together. */
  add(id: string, put: SmallPut, ways: Ways): Promise<wire.ObjectInfo> {
    if (performance.now() - this.#refusedAtMs < REFUSED_MS) return ways.alone();
    if (put.signal.aborted) return Promise.reject(abortError(put.signal));
    const lane = this.#lanes.get(id) ?? {
      id,
      waiting: [],
      dataBytes: 0,
      textBytes: 0,
      underWay: 0,
    };
    const text = textBytes(put.key, put.attributes);
    const full =
      lane.waiting.length === MAX_SHARED_PUTS ||
      lane.dataBytes + put.data.length > MAX_BATCH_BYTES ||
      lane.textBytes + text > MAX_SHARED_TEXT_BYTES;
    if (full) this.#start(lane);
    this.#lanes.set(id, lane);
    const entry = entryOf(put, ways);
    lane.dataBytes += put.data.length;
    lane.textBytes += text;
    if (lane.waiting.push(entry) === 1) {
      if (lane.underWay === 0) this.#startSoon(lane);
      else lane.timer = setTimeout(() => this.#start(lane), MAX_WAIT_MS);
    }
    return entry.outcome;
  }

  /** Callers whose puts have just ended get their next ones in first. */
  #startSoon(lane: Lane): void {
    setImmediate(() => this.#start(lane));
  }

  #start(lane: Lane): void {
    const entries = lane.waiting.filter(({ settled }) => !settled);
    clearTimeout(lane.timer);
    Object.assign(lane, { waiting: [], dataBytes: 0, textBytes: 0 });
    if (entries.length > 0) {
      lane.underWay++;
      void this.#run(entries).then(() => {
        lane.underWay--;
        if (lane.waiting.length > 0) this.#startSoon(lane);
        else this.#forgetIfIdle(lane);
      });
    }
    this.#forgetIfIdle(lane);
  }

  #forgetIfIdle(lane: Lane): void {
    if (lane.underWay === 0 && this.#lanes.get(lane.id) === lane) this.#lanes.delete(lane.id);
  }

  /** Never rejects. */
  async #run(entries: readonly Entry[]): Promise<void> {
    try {
      if (entries.length > 1) {
        if (await entries[0].together(entries)) return;
        this.#refusedAtMs = performance.now();
      }
      const open = entries.filter(({ settled }) => !settled);
      await Promise.all(open.map(({ alone, resolve, reject }) => alone().then(resolve, reject)));
    } catch (error) {
      for (const { reject } of entries) reject(error);
    }
  }
}

function entryOf(put: SmallPut, ways: Ways): Entry & { outcome: Promise<wire.ObjectInfo> } {
  const entry = { ...put, ...ways, settled: false } as Entry & { settled: boolean };
  const outcome = new Promise<wire.ObjectInfo>((resolve, reject) => {
    const cancel = (): void => entry.reject(abortError(put.signal));
    const settling =
      <T>(settle: (value: T) => void) =>
      (value: T): void => {
        entry.settled = true;
        put.signal.removeEventListener("abort", cancel);
        settle(value);
      };
    Object.assign(entry, { resolve: settling(resolve), reject: settling(reject) });
    put.signal.addEventListener("abort", cancel);
  });
  return Object.assign(entry, { outcome });
}
