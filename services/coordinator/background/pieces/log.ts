/** Moves the outbox's changes into log pieces. */
import type { wire } from "../../../../packages/protocol/index.js";
import { Outbox, outboxEnd } from "../../journal/outbox.js";
import { isBulk } from "../../journal/pieces.js";
import { rangeOf } from "../../policy/pieces.js";
import { sortable } from "../../state/table.js";
import { changeLists, type Journaled, Logs, Ranges } from "../../state/tables.js";
import { advance, RECORDS_PER_BATCH, readRanges, requireUnchanged, type Step } from "./step.js";

/** Of a checkpoint's size. Until a log piece is written, its changes are in the store and in every keeper's copy. */
const LOG_SHARE = 0.5;
/** Writing a piece makes changes too, for each of its chunks. Those alone must not call for more pieces. */
const LEAST_LOG_BYTES_PER_CHUNK = 4 << 10;

/** The outbox's changes to the bulk tables that are in no piece yet. */
interface Unlogged {
  /** Of the history and the position that they follow. */
  readonly origin: string;
  readonly changes: Map<string, Journaled>;
  through: number;
  bytes: number;
}

export class LogWriter {
  #unlogged: Unlogged | undefined;

  /** Writes a log piece, if enough has changed for one. */
  async write(step: Step): Promise<boolean> {
    const enough = Math.max(
      LOG_SHARE * step.pieceBytes,
      LEAST_LOG_BYTES_PER_CHUNK * (step.code.tolerance + 1),
    );
    const { through, changes, bytes } = await this.#readOutbox(step, enough);
    if (bytes < enough) return false;
    const logged = [...changes.values()];
    await markChanged(step, logged, through);
    await step.writer.write(logged, step, async (tx, piece) => {
      await advance(tx, step, { loggedThrough: through });
      tx.put(Logs, sortable(through), { through, piece });
    });
    return true;
  }

  async #readOutbox({ db, cluster, reconnects, split }: Step, enough: number): Promise<Unlogged> {
    const origin = `${cluster.id} ${cluster.epoch} ${reconnects} ${split.loggedThrough}`;
    if (this.#unlogged?.origin !== origin) {
      this.#unlogged = { origin, changes: new Map(), through: split.loggedThrough, bytes: 0 };
    }
    const [unlogged, outbox, end] = [this.#unlogged, new Outbox(db), await outboxEnd(db)];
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
}

/** Before the piece is committed, so that no crash leaves a range unaware of it. */
async function markChanged(
  step: Step,
  changes: readonly Journaled[],
  through: number,
): Promise<void> {
  const ranges = await readRanges(step.db);
  const starts = ranges.map(({ start }) => Buffer.from(start));
  const touched = [...new Set(changes.map(({ key }) => ranges[rangeOf(starts, key)]))];
  // A mark from an attempt that failed may name a later piece than this one.
  const unaware = touched.filter(
    ({ position, changedBy }) => position < through && (changedBy || Infinity) > through,
  );
  while (unaware.length > 0) {
    const some = unaware.splice(0, RECORDS_PER_BATCH);
    await step.db.transact(async (tx) => {
      await requireUnchanged(tx, step);
      const records = await Promise.all(some.map(({ start }) => tx.get(Ranges, start)));
      for (const [i, record] of (records as wire.RangeRecord[]).entries()) {
        const changedBy = Math.min(record.changedBy || Infinity, through);
        tx.put(Ranges, some[i].start, { ...record, changedBy });
      }
    });
  }
}
