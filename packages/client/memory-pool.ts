import { RegrowError } from "../errors/index.js";

/** A holder gives its memory back as soon as others want it, so a wait this long is never needed. */
const TRANSFER_LIMITS = { maxWaiting: 10_000, maxWaitMs: 15 * 60_000 };

export interface Lease {
  /** Gives back all but so many bytes. It may be called again. */
  release(keptBytes?: number): void;
  /** Whether it now has at least so many bytes. It never waits, nor goes before those who do. */
  grow(bytes: number): boolean;
}

interface Limits {
  readonly maxWaiting: number;
  readonly maxWaitMs: number;
}

interface Waiter {
  readonly bytes: number;
  admit(): void;
}

/** Shares out an amount of memory. Those who do not fit wait, and past a limit are OVERLOADED. */
export class MemoryPool {
  readonly #totalBytes: number;
  readonly #limits: Limits;
  readonly #waiting: Waiter[] = [];
  #usedBytes = 0;
  #newestNext = false;

  constructor(totalBytes: number, limits: Limits = TRANSFER_LIMITS) {
    this.#totalBytes = totalBytes;
    this.#limits = limits;
  }

  get contended(): boolean {
    return this.#waiting.length > 0;
  }

  async take(wantedBytes: number, signal: AbortSignal): Promise<Lease> {
    const bytes = Math.min(wantedBytes, this.#totalBytes);
    signal.throwIfAborted();
    if (!this.contended && this.#fits(bytes)) this.#usedBytes += bytes;
    else await this.#wait(bytes, signal);
    return this.#lease(bytes);
  }

  /** For memory that the caller can do without. It leaves half of the pool to those who cannot. */
  takeSpare(bytes: number): Lease | undefined {
    if (this.contended || this.#usedBytes + bytes > this.#totalBytes / 2) return undefined;
    this.#usedBytes += bytes;
    return this.#lease(bytes);
  }

  #lease(takenBytes: number): Lease {
    let heldBytes = takenBytes;
    return {
      release: (keptBytes = 0) => {
        const freedBytes = Math.max(0, heldBytes - keptBytes);
        heldBytes -= freedBytes;
        this.#usedBytes -= freedBytes;
        this.#admitSome();
      },
      grow: (bytes) => {
        const moreBytes = Math.max(0, Math.min(bytes, this.#totalBytes) - heldBytes);
        if (moreBytes > 0 && (this.contended || !this.#fits(moreBytes))) return false;
        heldBytes += moreBytes;
        this.#usedBytes += moreBytes;
        return true;
      },
    };
  }

  #fits(bytes: number): boolean {
    return this.#usedBytes + bytes <= this.#totalBytes;
  }

  #wait(bytes: number, signal: AbortSignal): Promise<void> {
    const { maxWaiting, maxWaitMs } = this.#limits;
    const busy = (): RegrowError =>
      new RegrowError("OVERLOADED", "too many requests are waiting for memory: reduce their rate");
    if (this.#waiting.length >= maxWaiting) throw busy();
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", giveUp);
        this.#waiting.splice(this.#waiting.indexOf(waiter), 1);
      };
      const giveUp = (): void => {
        leave();
        reject(signal.reason ?? busy());
        this.#admitSome();
      };
      const admit = (): void => {
        leave();
        resolve();
      };
      const waiter = { bytes, admit };
      const timer = setTimeout(giveUp, maxWaitMs);
      signal.addEventListener("abort", giveUp);
      this.#waiting.push(waiter);
      this.#admitSome();
    });
  }

  /** Oldest and newest take turns: none starves, and a backlog of stalled clients blocks nobody. */
  #admitSome(): void {
    for (;;) {
      const next = this.#waiting.at(this.#newestNext ? -1 : 0);
      if (!next || !this.#fits(next.bytes)) return;
      this.#usedBytes += next.bytes;
      this.#newestNext = !this.#newestNext;
      next.admit();
    }
  }
}

/** The memory that all the transfers of one client share. */
export interface TransferMemory {
  /** Stripes that are being fetched, or are waiting for their readers. */
  readonly reading: MemoryPool;
  /** Segments that streams are filling, until they are stored. */
  readonly filling: MemoryPool;
  /** The chunks and messages of segments on their way to the nodes. */
  readonly sending: MemoryPool;
}

export function transferMemory(totalBytes: number, readingBytes = totalBytes / 4): TransferMemory {
  return {
    reading: new MemoryPool(readingBytes),
    filling: new MemoryPool(totalBytes / 2),
    sending: new MemoryPool(totalBytes / 4),
  };
}

/** What a transfer may hold without a lease. A reader gets its bytes in steps of this size. */
export const STEP_BYTES = 128 << 10;
