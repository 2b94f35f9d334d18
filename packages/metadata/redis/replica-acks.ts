import { setTimeout as sleep } from "node:timers/promises";
import { formatAddress } from "../url-parts.js";
import type { Connection } from "./connection.js";
import { type Follower, type GroupView, quorumFor } from "./quorum.js";

/** What a reply must be shown to be before it is passed on; see Quorum. */
export type Assurance = "current" | "durable";

/** WAIT blocks its connection, so it is kept short and repeated. */
const WAIT_MS = 50;
const CHANNEL = "regrow:confirm";

type RoleReply = [role: string, offset: number, followers: [string, string, string][]];

interface Waiter {
  readonly assurance: Assurance;
  readonly call: Call;
  /** The primary's replication offset at some time after it answered the call. */
  offset?: number;
  resolve(): void;
  reject(error: unknown): void;
}

export interface Call {
  readonly expired: boolean;
  /** What the call is waiting for, for the error at its deadline. */
  obstacle: string;
}

/** Confirms the replies of one connection with the replicas. All that are waiting share one WAIT. */
export class ReplicaAcks {
  readonly #connection: Connection;
  readonly #view: () => GroupView;
  readonly #waiters = new Set<Waiter>();
  #followers: Follower[] = [];
  #running = false;

  constructor(connection: Connection, view: () => GroupView) {
    this.#connection = connection;
    this.#view = view;
  }

  /** Resolves once enough replicas hold all that the primary had when this was called. */
  confirm(assurance: Assurance, call: Call): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#waiters.add({ assurance, call, resolve, reject });
      if (this.#running) return;
      this.#running = true;
      // Replies that arrived together go into the same round.
      setImmediate(() => this.#run());
    });
  }

  async #run(): Promise<void> {
    try {
      while (this.#waiters.size > 0) await this.#round([...this.#waiters]);
    } catch (error) {
      for (const waiter of this.#waiters) waiter.reject(error);
      this.#waiters.clear();
    }
    this.#running = false;
  }

  async #round(waiters: readonly Waiter[]): Promise<void> {
    const connection = this.#connection;
    const expected = quorumFor(this.#view(), connection.address, this.#followers);
    const wanted = Math.max(...waiters.map((waiter) => expected[waiter.assurance]));
    // WAIT covers only what its connection last wrote, which for a read or a resent batch is
    // nothing. PUBLISH is replicated like a write and costs no fsync. WAIT's count does not say who
    // confirmed, so the verdict comes from the offsets in ROLE.
    const [before, , count, after] = await Promise.all([
      this.#role(),
      connection.text("PUBLISH", CHANNEL, ""),
      connection.text<number>("WAIT", wanted, WAIT_MS),
      this.#role(),
    ]);
    this.#followers = after[2].map(([host, port, offset]) => ({
      address: formatAddress({ host, port: Number(port) }),
      offset: Number(offset),
    }));
    const quorum = quorumFor(this.#view(), connection.address, this.#followers);
    for (const waiter of waiters) {
      waiter.offset ??= before[1];
      const { offset, assurance, call } = waiter;
      // Strictly beyond, which shows that the replica still followed after the call was answered.
      const confirmed = quorum.counted.filter((follower) => follower.offset > offset).length;
      if (confirmed >= quorum[assurance]) waiter.resolve();
      else if (call.expired) waiter.reject(new Error(call.obstacle));
      else {
        call.obstacle = `only ${confirmed} of ${quorum[assurance]} replicas confirmed`;
        continue;
      }
      this.#waiters.delete(waiter);
    }
    // An excused replica can satisfy WAIT at once, round after round.
    if (count >= wanted && waiters.some((waiter) => this.#waiters.has(waiter))) await sleep(1);
  }

  async #role(): Promise<RoleReply> {
    const reply = await this.#connection.text<RoleReply>("ROLE");
    if (reply[0] === "master") return reply;
    this.#connection.close("it is no longer the primary");
    throw this.#connection.failure;
  }
}
