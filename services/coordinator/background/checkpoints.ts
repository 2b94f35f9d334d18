/**
 * Keeps the journal's pieces, which journal/pieces.ts explains. Each step writes or drops about one
 * piece, and commits only if no other step has done so since it read the records.
 */
import { asRegrowError, RegrowError } from "../../../packages/errors/index.js";
import { mayContinue } from "../../../packages/metadata/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import { toleranceOf } from "../journal/keepers.js";
import { Outbox, outboxEnd } from "../journal/outbox.js";
import { isBulk, type Journaled } from "../journal/pieces.js";
import {
  mergedEnd,
  needlessLogs,
  nextRange,
  type PieceCode,
  pieceCode,
  type Range,
  rangeOf,
} from "../policy/pieces.js";
import type { Roster } from "../policy/roster.js";
import type { Database } from "../state/database.js";
import { prefixRange, sortable } from "../state/table.js";
import {
  BULK_TABLES,
  Counter,
  changeLists,
  Journal,
  Logs,
  Ranges,
  Segments,
  Split,
} from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import type { View } from "../state/view.js";
import type { Duty } from "./duties.js";
import { dropPiece, PieceWriter } from "./piece-writer.js";

const EVERY_MS = 500;
/** With no new piece, the pieces are looked at this often, in case the nodes have changed. */
const REVIEW_EVERY_MS = 5000;
/** In pieces: a copy that is larger is split; a log piece is cut; a range that is larger is cut in two. */
const SIZES = { wholeCopy: 2, log: 0.5, range: 1.25 };
/** Writing a piece makes changes too, for each of its chunks. Those alone must not call for more pieces. */
const LEAST_LOG_BYTES_PER_CHUNK = 4 << 10;
const FAILURES_TO_REPORT = 5;
const MAX_TROUBLE_LENGTH = 300;
const RECORDS_PER_READ = 1000;
const RECORDS_PER_BATCH = 128;
const BULK_RANGES = BULK_TABLES.map(({ prefix }) => prefixRange(prefix)).sort((a, b) =>
  a.start.compare(b.start),
);

/** What one step goes by. */
interface Step {
  readonly cluster: wire.ClusterRecord;
  /** The store's count before anything was read. */
  readonly reconnects: number;
  readonly split: wire.SplitRecord;
  readonly roster: Roster;
  readonly code: PieceCode;
}

/** The outbox's changes to the bulk tables that are in no piece yet. */
interface Unlogged {
  /** Of the history and the position that they follow. */
  readonly origin: string;
  readonly changes: Map<string, Journaled>;
  through: number;
  bytes: number;
}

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
  #unlogged: Unlogged | undefined;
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
    if (!split && journal.snapshotBytes <= SIZES.wholeCopy * this.#pieceBytes) return false;
    const code = pieceCode(roster, toleranceOf(journal), 2 * this.#pieceBytes);
    if (!split) return !!code && this.#db.upgraded && this.#begin();
    if (split.abandoned) return this.#dismantle();
    if (!code)
      throw new RegrowError("NOT_ENOUGH_NODES", "too few nodes can take a piece of the journal");
    const logged = await this.#log({ cluster, reconnects, split, roster, code });
    if (!logged && performance.now() < this.#reviewAtMs) return false;
    const latest = (await this.#db.get(Split)) ?? split;
    const worked = await this.#review(
      { cluster, reconnects, split: latest, roster, code },
      toleranceOf(journal),
    );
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

  /** Writes a log piece, if enough has changed for one. */
  async #log(step: Step): Promise<boolean> {
    const enough = Math.max(
      SIZES.log * this.#pieceBytes,
      LEAST_LOG_BYTES_PER_CHUNK * (step.code.tolerance + 1),
    );
    const { through, changes, bytes } = await this.#readOutbox(step, enough);
    if (bytes < enough) return false;
    const logged = [...changes.values()];
    await this.#markChanged(step, logged, through);
    await this.#writer.write(logged, step, async (tx, piece) => {
      await this.#advance(tx, step, { loggedThrough: through });
      tx.put(Logs, sortable(through), { through, piece });
    });
    return true;
  }

  async #readOutbox({ cluster, reconnects, split }: Step, enough: number): Promise<Unlogged> {
    const origin = `${cluster.id} ${cluster.epoch} ${reconnects} ${split.loggedThrough}`;
    if (this.#unlogged?.origin !== origin) {
      this.#unlogged = { origin, changes: new Map(), through: split.loggedThrough, bytes: 0 };
    }
    const [unlogged, outbox, end] = [
      this.#unlogged,
      new Outbox(this.#db),
      await outboxEnd(this.#db),
    ];
    while (unlogged.through < end && unlogged.bytes < enough) {
      const page = await outbox.page(unlogged.through, end);
      for (const change of changeLists.decode(page.changes).changes.filter(isBulk)) {
        unlogged.changes.set(change.key.toString("latin1"), change);
      }
      unlogged.through = page.through;
      unlogged.bytes += page.bytes;
    }
    return unlogged;
  }

  /** Before the piece is committed, so that no crash leaves a range unaware of it. */
  async #markChanged(step: Step, changes: readonly Journaled[], through: number): Promise<void> {
    const ranges = await readRanges(this.#db);
    const starts = ranges.map(({ start }) => Buffer.from(start));
    const touched = [...new Set(changes.map(({ key }) => ranges[rangeOf(starts, key)]))];
    // A mark from an attempt that failed may name a later piece than this one.
    const unaware = touched.filter(
      ({ position, changedBy }) => position < through && (changedBy || Infinity) > through,
    );
    while (unaware.length > 0) {
      const some = unaware.splice(0, RECORDS_PER_BATCH);
      await this.#db.transact(async (tx) => {
        await this.#requireUnchanged(tx, step);
        const records = await Promise.all(some.map(({ start }) => tx.get(Ranges, start)));
        for (const [i, record] of (records as wire.RangeRecord[]).entries()) {
          const changedBy = Math.min(record.changedBy || Infinity, through);
          tx.put(Ranges, some[i].start, { ...record, changedBy });
        }
      });
    }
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
        await this.#advance(tx, step);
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
    if (first >= 0) await this.#checkpoint(step, ranges, first);
    return first >= 0;
  }

  /** The range that the new piece ends in keeps its old one, of which a recovery then reads only the rest. */
  async #checkpoint(step: Step, ranges: readonly Range[], first: number): Promise<void> {
    const position = await outboxEnd(this.#db);
    const end = mergedEnd(ranges, first, this.#pieceBytes);
    const { start } = ranges[first];
    const { records, cut } = await readBulk(this.#db, start, ranges[end]?.start, this.#pieceBytes);
    await this.#db.barrier();
    const starts = ranges.slice(first, end).map((range) => Buffer.from(range.start));
    const replaced = ranges.slice(first, cut ? first + rangeOf(starts, cut) + 1 : end);
    const rest = cut && replaced[replaced.length - 1];
    const complete = ranges.every((it) => it.piece || (replaced.includes(it) && it !== rest));
    await this.#writer.write(records, step, async (tx, piece) => {
      await this.#advance(tx, step, { complete });
      const stored = await Promise.all(replaced.map((range) => tx.get(Ranges, range.start)));
      for (const range of replaced) {
        tx.delete(Ranges, range.start);
        if (range !== rest) dropPiece(tx, range.piece);
      }
      tx.put(Ranges, start, { piece, position, changedBy: 0 });
      if (cut) tx.put(Ranges, cut.toString(), stored[stored.length - 1]);
    });
  }

  async #advance(tx: Transaction, step: Step, fields?: Partial<wire.SplitRecord>): Promise<void> {
    await this.#requireUnchanged(tx, step);
    tx.put(Split, "", { ...step.split, ...fields, revision: step.split.revision + 1 });
  }

  async #requireUnchanged(tx: Transaction, { cluster, reconnects, split }: Step): Promise<void> {
    // A barrier on another server does not show that what was read from the first is durable.
    if (this.#db.store.incidents().reconnects !== reconnects) {
      throw new RegrowError("UNAVAILABLE", "the store's server changed while a piece was made");
    }
    const [stored, { id, epoch }] = [await tx.get(Split), this.#db.cluster];
    if (stored?.revision !== split.revision || id !== cluster.id || epoch !== cluster.epoch) {
      throw new RegrowError(
        "CONFLICT",
        "another coordinator, or a recovery, has changed the pieces",
      );
    }
  }
}

async function readRanges(db: Database): Promise<Range[]> {
  const ranges: Range[] = [];
  for await (const page of db.pages(Ranges.prefix)) {
    for (const { id, value } of page) ranges.push({ ...Ranges.codec.decode(value), start: id });
  }
  return ranges;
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

/** The bulk records in `start <= key < end`. If they are too many for one piece, `cut` is the first left out. */
async function readBulk(
  db: Database,
  start: string,
  end: string | undefined,
  pieceBytes: number,
): Promise<{ records: Journaled[]; cut?: Buffer }> {
  const [low, high] = [Buffer.from(start), end === undefined ? Buffer.of(0xff) : Buffer.from(end)];
  const records: Journaled[] = [];
  let [bytes, fitting] = [0, 0];
  for (const table of BULK_RANGES) {
    const to = table.end.compare(high) < 0 ? table.end : high;
    for (let from = table.start.compare(low) > 0 ? table.start : low; from.compare(to) < 0; ) {
      const page = await db.store.range(from, to, RECORDS_PER_READ);
      for (const { key, value } of page) {
        if (bytes >= SIZES.range * pieceBytes) {
          const cut = records[fitting]?.key ?? key;
          return { records: records.slice(0, fitting), cut };
        }
        records.push({ key, value, deleted: false });
        if (bytes < pieceBytes) fitting++;
        bytes += key.length + value.length;
      }
      if (!mayContinue(page, RECORDS_PER_READ)) break;
      from = Buffer.concat([page[page.length - 1].key, Buffer.of(0)]);
    }
  }
  return { records };
}
