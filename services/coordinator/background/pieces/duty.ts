/** Decides what is next to be done for the journal's pieces, which journal/pieces.ts explains. */
import { asRegrowError, RegrowError } from "../../../../packages/errors/index.js";
import type { wire } from "../../../../packages/protocol/index.js";
import type { Context } from "../../context.js";
import { toleranceOf } from "../../journal/keepers.js";
import { outboxEnd } from "../../journal/outbox.js";
import { needlessLogs, nextRange, pieceCode } from "../../policy/pieces.js";
import type { Database } from "../../state/database.js";
import { sortable } from "../../state/table.js";
import { Counter, Journal, Logs, Ranges, Segments, Split } from "../../state/tables.js";
import type { Transaction } from "../../state/transaction.js";
import type { View } from "../../state/view.js";
import type { Duty } from "../duties.js";
import { checkpoint } from "./checkpoint.js";
import { LogWriter } from "./log.js";
import { advance, RECORDS_PER_BATCH, RECORDS_PER_READ, readRanges, type Step } from "./step.js";
import { dropPiece, PieceWriter } from "./writer.js";

const EVERY_MS = 500;
/** With no new piece, the pieces are looked at this often, in case the nodes have changed. */
const REVIEW_EVERY_MS = 5000;
/** A snapshot larger than this many pieces makes the journal split. */
const MAX_WHOLE_PIECES = 2;
const FAILURES_TO_REPORT = 5;
const MAX_TROUBLE_LENGTH = 300;

export function keepPieces(context: Context, pieceBytes: number): Duty {
  const keeper = new PieceKeeper(context, pieceBytes);
  let failures = 0;
  return async (view) => {
    try {
      const worked = await keeper.step(view);
      failures = 0;
      if (keeper.isSplit) await noteTrouble(context.db, keeper.trouble);
      return worked ? 0 : EVERY_MS;
    } catch (error) {
      const why = asRegrowError(error).message.slice(0, MAX_TROUBLE_LENGTH);
      const text = `the journal's pieces cannot be written, so its changes pile up in the store: ${why}`;
      if (++failures >= FAILURES_TO_REPORT) await noteTrouble(context.db, text);
      throw error;
    }
  };
}

function noteTrouble(db: Database, trouble: string): Promise<void> {
  const note = async (tx: Transaction): Promise<void> => {
    const split = await tx.get(Split);
    if (split) tx.put(Split, "", { ...split, trouble });
  };
  return db.transact(note, { skipIfUnchanged: true });
}

class PieceKeeper {
  /** These two are as of the latest step. */
  isSplit = false;
  trouble = "";
  readonly #db: Database;
  readonly #context: Context;
  readonly #pieceBytes: number;
  readonly #writer: PieceWriter;
  readonly #log = new LogWriter();
  #reviewAtMs = 0;

  constructor(context: Context, pieceBytes: number) {
    this.#db = context.db;
    this.#context = context;
    this.#pieceBytes = pieceBytes;
    this.#writer = new PieceWriter(context);
  }

  /** True if there may be more to do at once. */
  async step({ roster, journal, cluster }: View): Promise<boolean> {
    const { reconnects } = this.#db.store.incidents();
    const split = await this.#db.get(Split);
    this.isSplit = split !== undefined;
    if (!split && journal.snapshotBytes <= MAX_WHOLE_PIECES * this.#pieceBytes) return false;
    const code = pieceCode(roster, toleranceOf(journal), 2 * this.#pieceBytes);
    if (!split) return !!code && this.#db.upgraded && this.#begin();
    if (split.abandoned) return this.#dismantle();
    if (!code)
      throw new RegrowError("NOT_ENOUGH_NODES", "too few nodes can take a piece of the journal");
    const tools = { db: this.#db, writer: this.#writer, pieceBytes: this.#pieceBytes };
    const step = { ...tools, cluster, reconnects, split, roster, code };
    const logged = await this.#log.write(step);
    if (!logged && performance.now() < this.#reviewAtMs) return false;
    const latest = (await this.#db.get(Split)) ?? split;
    const worked = await this.#review({ ...step, split: latest }, toleranceOf(journal));
    this.#reviewAtMs = worked ? 0 : performance.now() + REVIEW_EVERY_MS;
    return logged || worked;
  }

  /** From here on the outbox keeps what no log piece has. One range without a checkpoint covers all keys. */
  async #begin(): Promise<boolean> {
    const { id, epoch } = this.#db.cluster;
    const end = await outboxEnd(this.#db);
    await this.#db.transact(async (tx) => {
      const [split, journal] = await Promise.all([tx.get(Split), tx.get(Journal)]);
      if (split || this.#db.cluster.id !== id || this.#db.cluster.epoch !== epoch) return;
      const loggedThrough = Math.max(end, journal?.trimmedThrough ?? 0);
      tx.put(Split, "", Split.codec.create({ loggedThrough }));
      tx.put(Ranges, "", Ranges.codec.create({}));
    });
    this.#context.log.info("splitting the journal by key range");
    return true;
  }

  /** After a recovery from a whole copy, the log has a gap. No copy relies on the pieces any more. */
  async #dismantle(): Promise<boolean> {
    await this.#db.transact(async (tx) => {
      if (!(await tx.get(Split))?.abandoned) return;
      for (const table of [Ranges, Logs]) {
        const ids = await this.#db.ids(table.prefix, { limit: RECORDS_PER_BATCH });
        for (const id of ids) {
          dropPiece(tx, (await tx.get<Pick<wire.LogRecord, "piece">>(table, id))?.piece);
          tx.delete(table, id);
        }
        if (ids.length > 0) return;
      }
      tx.delete(Split, "");
    });
    return true;
  }

  /** Drops log pieces or writes a checkpoint, if either is due. */
  async #review(step: Step, promised: number): Promise<boolean> {
    const [ranges, logs] = await Promise.all([readRanges(this.#db), this.#db.all(Logs)]);
    const least = Math.min(promised, step.code.tolerance);
    this.trouble = [...ranges, ...logs].some(({ piece }) => piece && piece.tolerance < least)
      ? `some of the journal's pieces survive the loss of fewer than ${least} nodes, and are being written again`
      : "";
    const needless = logs.slice(0, Math.min(needlessLogs(ranges, logs), RECORDS_PER_BATCH));
    if (needless.length > 0) {
      await this.#db.transact(async (tx) => {
        await advance(tx, step);
        await Promise.all(needless.map(({ through }) => tx.get(Logs, sortable(through))));
        for (const { through, piece } of needless) {
          tx.delete(Logs, sortable(through));
          dropPiece(tx, piece);
        }
      });
      return true;
    }
    const stuck = await stuckPieces(this.#db, [...ranges, ...logs]);
    const isWeak = ({ segmentId, tolerance }: wire.Piece): boolean =>
      tolerance < step.code.tolerance || stuck.has(segmentId);
    const first = nextRange(ranges, logs, this.#pieceBytes, isWeak);
    if (first >= 0) await checkpoint(step, ranges, first);
    return first >= 0;
  }
}

/** The ids of those that are lost or cannot be repaired. The store still has all that they held. */
async function stuckPieces(
  db: Database,
  records: readonly { piece: wire.Piece | null }[],
): Promise<Set<string>> {
  const stuck = new Set<string>();
  const counts = await db.counters([Counter.work("blocked"), Counter.work("unrecoverable")]);
  const ids = counts.some(Boolean) ? records.flatMap(({ piece }) => piece?.segmentId ?? []) : [];
  while (ids.length > 0) {
    for (const segment of await db.getMany(Segments, ids.splice(0, RECORDS_PER_READ))) {
      const { state, exhausted } = segment?.work ?? {};
      if (segment && (state === "BLOCKED" || state === "UNRECOVERABLE" || exhausted))
        stuck.add(segment.id);
    }
  }
  return stuck;
}
