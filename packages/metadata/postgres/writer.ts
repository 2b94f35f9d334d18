/**
 * Commits one transaction after another, each exactly once. A writer has a row of its own, which
 * each transaction locks first and marks with its attempt. So when the reply to a commit is lost,
 * the next attempt waits until the server has ended that transaction, and then sees how.
 */
import { randomUUID } from "node:crypto";
import type { QueryResult } from "pg";
import { type Batch, type Condition, MetadataError } from "../store.js";
import { type Applied, applyGroup } from "./group-transaction.js";
import { checkStanding, type Server } from "./schema.js";
import { Conflict, type Session } from "./server-link.js";

/** Long enough for another group's commit. Giving up soon also ends a deadlock before the server does. */
const LOCK_TIMEOUT_MS = 500;
/** A coordinator that is paused or cut off holds its keys for this long. */
const IDLE_TIMEOUT_MS = 3000;

const STUCK_MS = 5000;
const RECEIPT_TRUSTED_MS = 24 * 3_600_000;

/** The idle timeout does not end a writer whose connection has stopped in the middle of a message. */
const END_STUCK_WRITERS = `
  SELECT pg_terminate_backend(pid) FROM pg_stat_activity
  WHERE usename = current_user AND datname = current_database()
    AND wait_event IN ('ClientRead', 'ClientWrite') AND state_change < now() - INTERVAL '${STUCK_MS} ms'
    AND pid IN (SELECT pid FROM pg_locks WHERE relation = 'regrow_writers'::regclass
      AND mode = 'RowExclusiveLock')`;

/** Runs work on the primary, with its tables in place, as often as it takes. */
export type Run = <T>(work: (session: Session, server: Server) => Promise<T>) => Promise<T>;

/** What one open store has seen durable. A server that lacks some of it has lost writes. */
export interface Memory {
  sequence: number;
  /** By writer: its last attempt that was committed. */
  readonly attempts: Map<string, { attempt: number; atMs: number }>;
  /** No batch is applied while this is set. */
  lostWrites: boolean;
}

export interface Committed {
  readonly outcomes: (boolean | MetadataError)[];
  /** The number of batches that are settled. */
  readonly sequence: number;
}

type Sent = Pick<Applied, "outcomes"> & Pick<Committed, "sequence">;

export class Writer {
  readonly id = randomUUID();
  readonly #memory: Memory;
  readonly #settles: boolean;
  #attempts = 0;

  /** One that `settles` applies the deferred changes before its batches. */
  constructor(memory: Memory, settles: boolean) {
    this.#memory = memory;
    this.#settles = settles;
  }

  /** One call at a time. */
  async commit(run: Run, batches: readonly Batch[]): Promise<Committed> {
    const occupied = new Set<Condition>();
    for (;;) {
      /** By attempt: what holds if its COMMIT took effect. */
      const sent = new Map<number, Sent>();
      const startedAtMs = performance.now();
      try {
        const { outcomes, sequence } = await run(async (session, server) => {
          const isHeldUp = performance.now() - startedAtMs > IDLE_TIMEOUT_MS;
          if (isHeldUp && server.engine === "PostgreSQL") await session.query(END_STUCK_WRITERS);
          return this.#attempt(session, server, { batches, occupied, sent });
        });
        if (outcomes) return { outcomes, sequence };
      } catch (cause) {
        if (sent.size === 0) throw cause;
        const { message, transient } = cause as MetadataError;
        throw new MetadataError(message, { cause, transient, outcomeUnknown: true });
      }
    }
  }

  async #attempt(
    session: Session,
    server: Server,
    call: { batches: readonly Batch[]; occupied: Set<Condition>; sent: Map<number, Sent> },
  ): Promise<Sent> {
    const { batches, occupied, sent } = call;
    const found = await this.#begin(session, server);
    // An earlier attempt that took effect is only confirmed: this commit waits until it is durable.
    const attempt = sent.has(found.attempt) ? found.attempt : ++this.#attempts;
    if (!sent.has(attempt)) {
      const refusal = this.#memory.lostWrites && lostWrites(session.address);
      const { outcomes, settled } = await applyGroup(session, {
        batches: refusal ? [] : batches,
        settles: this.#settles,
        receipt: { writerId: this.id, attempt },
        occupied,
      });
      sent.set(attempt, {
        outcomes: outcomes && refusal ? batches.map(() => refusal) : outcomes,
        sequence: found.sequence + settled,
      });
    }
    session.warnings.length = 0;
    await session.query("COMMIT");
    // When a wait for the standby is cancelled, the server reports success with a warning.
    if (server.engine === "PostgreSQL" && session.warnings.length > 0) {
      throw new Conflict(session.warnings[0]);
    }
    this.#memory.attempts.set(this.id, { attempt, atMs: performance.now() });
    return sent.get(attempt) as Sent;
  }

  async #begin(session: Session, server: Server): Promise<{ attempt: number; sequence: number }> {
    const memory = this.#memory;
    // Noted before the reads, which then cannot be older.
    const [floor, committed] = [memory.sequence, new Map(memory.attempts)];
    // A serializable transaction would conflict with those that write the other rows.
    const readsAll = server.isolation === "READ COMMITTED";
    const writers = [this.id, ...(readsAll ? committed.keys() : [])].map((id) => `'${id}'`);
    const statements = [
      `BEGIN ISOLATION LEVEL ${server.isolation}`,
      `SET LOCAL lock_timeout = ${LOCK_TIMEOUT_MS}`,
      `SET LOCAL idle_in_transaction_session_timeout = ${IDLE_TIMEOUT_MS}`,
      // YugabyteDB's lock_timeout does not apply to rows.
      server.engine === "YugabyteDB"
        ? `SET LOCAL statement_timeout = ${STUCK_MS}`
        : "SET LOCAL client_min_messages = warning",
      `INSERT INTO regrow_writers (id, attempt, used_at) VALUES ('${this.id}', 0, now())
        ON CONFLICT (id) DO UPDATE SET used_at = excluded.used_at`,
      ...(this.#settles ? ["SELECT 1 FROM regrow_state WHERE name = 'sequence' FOR UPDATE"] : []),
      `SELECT id AS name, attempt AS value FROM regrow_writers WHERE id IN (${writers})
        UNION ALL SELECT name, value FROM regrow_state
        ${readsAll || this.#settles ? "" : "WHERE name = 'layout'"}`,
    ];
    const results = (await session.query(statements.join(";"))) as unknown as QueryResult[];
    const found = new Map<string, string>(results.at(-1)?.rows.map((row) => [row.name, row.value]));
    checkStanding({ layout: found.get("layout") ?? null, standby: false });
    const numberOf = (name: string): number => Number(found.get(name) ?? 0);
    for (const [id, { attempt, atMs }] of committed) {
      // The receipt of a writer that has long been idle may have been cleared away.
      const counts = (readsAll || id === this.id) && performance.now() - atMs < RECEIPT_TRUSTED_MS;
      // A loss that has been dealt with meanwhile is not reported again.
      memory.lostWrites ||= counts && numberOf(id) < attempt && memory.attempts.has(id);
    }
    memory.lostWrites ||=
      found.has("sequence") && numberOf("sequence") < Math.min(floor, memory.sequence);
    return { attempt: numberOf(this.id), sequence: numberOf("sequence") };
  }
}

export function lostWrites(where: string): MetadataError {
  const text = `PostgreSQL at ${where} has lost writes that it acknowledged`;
  return new MetadataError(text, { transient: true });
}
