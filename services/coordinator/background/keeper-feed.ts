import { RegrowError } from "../../../packages/errors/index.js";
import { compareMarks, newId, type wire } from "../../../packages/protocol/index.js";
import { StorageService } from "../../../packages/rpc/index.js";
import type { Context } from "../context.js";
import { changeLists, JOURNALED_TABLES, Journal } from "../state/tables.js";
import { type Outbox, PAGE_BYTES } from "./outbox.js";

const CALL_TIMEOUT_MS = 10_000;
/** An idle keeper is asked this often whether it still has its copy. */
const RECHECK_MS = 30_000;
const RECORDS_PER_READ = 200;

/** Keeps one keeper's copy of the metadata up to date. */
export class KeeperFeed {
  /** How far its copy goes, if that is known. */
  position: number | undefined;
  /** It may still need the outbox after this position. */
  needsAfter: number | undefined;
  wantsSnapshot = false;
  snapshotting = false;
  readonly #context: Context;
  readonly #nodeId: string;
  #heardAtMs = 0;
  #busy = false;
  #failing = false;

  constructor(context: Context, nodeId: string) {
    this.#context = context;
    this.#nodeId = nodeId;
  }

  isAt(position: number): boolean {
    return !this.snapshotting && (this.position ?? -1) >= position;
  }

  /** Whether this is the first of a run of failures. */
  noteFailure(): boolean {
    const first = !this.#failing;
    this.#failing = true;
    this.position = undefined;
    return first;
  }

  /** Returns at once if an earlier call is still at work. */
  async catchUp(
    address: string,
    mark: wire.JournalMark,
    outbox: Outbox,
    compact: boolean,
  ): Promise<void> {
    if (this.#busy) return;
    this.#busy = true;
    try {
      if (this.position === undefined || Date.now() - this.#heardAtMs > RECHECK_MS) {
        await this.#ask(address, mark, outbox);
      }
      const lagging = this.position === undefined || this.position < mark.position;
      const trimmedThrough = lagging
        ? ((await this.#context.db.get(Journal))?.trimmedThrough ?? 0)
        : 0;
      if (this.position === undefined || this.position < trimmedThrough || compact) {
        this.snapshotting = true;
        await this.#snapshot(address, mark, outbox).finally(() => {
          this.snapshotting = false;
        });
      }
      for (let after = this.position as number; after < mark.position; ) {
        const { through, changes } = await outbox.page(after, mark.position);
        const frame = { mark: { ...mark, position: through }, changes };
        this.#heard(await this.#send(address, { after, frame }), mark);
        after = through;
      }
      this.#failing = false;
    } finally {
      this.#busy = false;
    }
  }

  /** A copy that is ahead of the metadata is the only one left of some writes: never replace it. */
  async #ask(address: string, ours: wire.JournalMark, outbox: Outbox): Promise<void> {
    const { connections, db, stopping: signal } = this.#context;
    const options = { timeoutMs: CALL_TIMEOUT_MS, signal };
    const { nodeId, journal } = await connections.call(
      address,
      StorageService.Describe,
      {},
      options,
    );
    if (nodeId !== this.#nodeId)
      throw new RegrowError("NOT_FOUND", `${address} is another node now`);
    const theirs = journal?.mark;
    if (
      theirs?.clusterId === ours.clusterId &&
      compareMarks(theirs, { ...ours, position: await outbox.end() }) > 0
    ) {
      const reason = `the metadata is older than the copy on node ${nodeId}`;
      if (db.cluster.epoch === ours.epoch) await db.fence(reason);
      throw new RegrowError("CONFLICT", reason);
    }
    this.#heard(journal, ours);
  }

  #heard(state: wire.JournalState | null, { clusterId, epoch }: wire.JournalMark): void {
    const usable = state?.mark?.clusterId === clusterId && state.mark.epoch === epoch;
    this.position = usable ? state.mark?.position : undefined;
    this.needsAfter = this.position;
    this.wantsSnapshot = state?.wantsSnapshot ?? false;
    this.#heardAtMs = Date.now();
  }

  /** Records change while they are read, so the changes of that time follow them. */
  async #snapshot(address: string, mark: wire.JournalMark, outbox: Outbox): Promise<void> {
    const { db } = this.#context;
    const snapshotId = newId("job");
    let page = 0;
    const send = (frame: wire.JournalFrameInput): Promise<wire.JournalState> =>
      this.#send(address, { snapshotId, page: page++, frame });
    let position = await outbox.end();
    this.needsAfter = position;

    let [changes, bytes]: [wire.Changes["changes"], number] = [[], 0];
    for (const { prefix } of JOURNALED_TABLES) {
      for await (const records of db.pages(prefix, RECORDS_PER_READ)) {
        for (const { id, value } of records) {
          changes.push({ key: Buffer.from(prefix + id), value, deleted: false });
          bytes += id.length + value.length;
          if (bytes < PAGE_BYTES) continue;
          await send({ changes: changeLists.encode({ changes }) });
          [changes, bytes] = [[], 0];
        }
      }
    }
    await send({ changes: changeLists.encode({ changes }) });
    for (const end = await outbox.end(); position < end; ) {
      const next = await outbox.page(position, end);
      await send({ changes: next.changes });
      position = next.through;
    }
    await db.barrier();
    if (db.cluster.id !== mark.clusterId || db.cluster.epoch !== mark.epoch) {
      throw new RegrowError("CONFLICT", "the metadata was replaced during a snapshot");
    }
    this.#heard(await send({ mark: { ...mark, position } }), mark);
  }

  #send(address: string, request: wire.AppendJournalRequestInput): Promise<wire.JournalState> {
    const { connections, stopping: signal } = this.#context;
    const full = { ...request, nodeId: this.#nodeId };
    return connections.call(address, StorageService.AppendJournal, full, {
      timeoutMs: CALL_TIMEOUT_MS,
      signal,
    });
  }
}
