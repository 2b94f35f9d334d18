import { asRegrowError, RegrowError } from "../../../packages/errors/index.js";
import type { Mark } from "../../../packages/journal/index.js";
import { newId, type wire } from "../../../packages/protocol/index.js";
import { StorageService } from "../../../packages/rpc/index.js";
import type { Context } from "../context.js";
import { changeLists, Journal, type Journaled, Split } from "../state/tables.js";
import { hasLostWrites, type Outbox, outboxEnd, PAGE_BYTES } from "./outbox.js";
import { snapshotRecords } from "./snapshot.js";

const CALL_TIMEOUT_MS = 10_000;
/** An idle keeper is asked this often whether it still has its copy. */
const RECHECK_MS = 5000;
/** Longer than a node takes to restart. */
const FAILING_AFTER_MS = 5000;
/** After a failed compaction, the other keepers get their turn. */
const COMPACT_AGAIN_MS = 10_000;

interface Failure {
  readonly sinceMs: number;
  readonly latestMs: number;
  readonly text: string;
}

/** What one round of publishing gives each feed. */
export interface Round {
  readonly mark: Mark;
  readonly outbox: Outbox;
  /** Gives the outbox's newest positions their term, and returns a mark of its end. */
  seal(): Promise<Mark>;
}

/** Keeps one keeper's copy of the metadata up to date. */
export class KeeperFeed {
  /** How far its copy goes, if that is known. */
  position: number | undefined;
  /** It may still need the outbox after this position. */
  needsAfter: number | undefined;
  snapshotting = false;
  /** Its copy has something that must not stay on its disk. */
  outdated = false;
  /** Of the last snapshot that it was sent. */
  snapshotBytes = 0;
  readonly #context: Context;
  readonly #nodeId: string;
  #heardAtMs = 0;
  #busy = false;
  #wantsSnapshot = false;
  #sentSplit = false;
  #mayBeWhole = false;
  #failure: Failure | undefined;
  /** Apart from the other, since a disk with no room for a snapshot may still take changes. */
  #compactionFailure: Failure | undefined;

  constructor(context: Context, nodeId: string) {
    this.#context = context;
    this.#nodeId = nodeId;
  }

  isAt(position: number): boolean {
    return !this.snapshotting && (this.position ?? -1) >= position;
  }

  /** Why it has kept failing, if it has. */
  get failure(): string {
    const failure = this.#failure;
    return failure && performance.now() - failure.sinceMs >= FAILING_AFTER_MS ? failure.text : "";
  }

  /** The same, or why it has failed to be compacted more than once. */
  get complaint(): string {
    const { sinceMs = 0, latestMs = 0, text = "" } = this.#compactionFailure ?? {};
    return this.failure || (latestMs > sinceMs ? text : "");
  }

  /** Once the journal is split, a copy that may still be a whole one is replaced. */
  wantsSnapshot(isSplit: boolean): boolean {
    this.#mayBeWhole = isSplit && !this.#sentSplit;
    const failedAtMs = this.#compactionFailure?.latestMs ?? -Infinity;
    return (
      (this.#wantsSnapshot || this.#mayBeWhole || this.outdated) &&
      performance.now() - failedAtMs >= COMPACT_AGAIN_MS
    );
  }

  /** For a keeper that is away, whose failures say nothing of its disk. */
  excuse(): void {
    this.#failure = this.#compactionFailure = undefined;
  }

  /** Returns at once if an earlier call is still at work. Never rejects. */
  async catchUp(address: string, round: Round, compact: boolean): Promise<void> {
    if (this.#busy) return;
    this.#busy = true;
    try {
      await this.#update(address, round, compact);
      this.#failure = undefined;
    } catch (error) {
      const { message: text } = asRegrowError(error);
      if (!this.#failure) this.#context.log.warn({ nodeId: this.#nodeId }, `journal: ${text}`);
      this.#failure = failedAgain(this.#failure, text);
      if (compact) this.#compactionFailure = failedAgain(this.#compactionFailure, text);
      this.position = undefined;
    } finally {
      this.#busy = false;
    }
  }

  async #update(address: string, round: Round, compact: boolean): Promise<void> {
    const { mark, outbox } = round;
    if (this.position === undefined || performance.now() - this.#heardAtMs > RECHECK_MS) {
      await this.#ask(address, mark);
    }
    const lagging = this.position === undefined || this.position < mark.position;
    const trimmedThrough = lagging
      ? ((await this.#context.db.get(Journal))?.trimmedThrough ?? 0)
      : 0;
    if (this.position === undefined || this.position < trimmedThrough || compact) {
      this.snapshotting = true;
      await this.#snapshot(address, round).finally(() => {
        this.snapshotting = false;
      });
    }
    for (let after = this.position as number; after < mark.position; ) {
      const { through, changes } = await outbox.page(after, mark.position);
      const frame = { mark: { ...mark, position: through }, changes };
      this.#heard(await this.#send(address, { after, frame }), mark);
      after = through;
    }
  }

  /** A node whose copy is from before a recovery keeps that, and takes a snapshot too. */
  async #ask(address: string, ours: Mark): Promise<void> {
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
    const { reconnects } = db.store.incidents();
    const lostWrites = await hasLostWrites(db, journal?.mark);
    if (db.cluster.id !== ours.clusterId || db.cluster.epoch !== ours.epoch)
      throw new RegrowError("CONFLICT", "the metadata was replaced while the keeper was asked");
    if (lostWrites) {
      const reason = `the metadata is older than the copy on node ${nodeId}`;
      await db.fence(reason, reconnects);
      throw new RegrowError("CONFLICT", reason);
    }
    this.#heard(journal, ours);
  }

  #heard(state: wire.JournalState | null, { clusterId, epoch }: Mark): void {
    const usable = state?.mark?.clusterId === clusterId && state.mark.epoch === epoch;
    this.position = usable ? state.mark?.position : undefined;
    this.needsAfter = this.position;
    this.#wantsSnapshot = state?.wantsSnapshot ?? false;
    if (!this.#wantsSnapshot && !this.#mayBeWhole) this.#compactionFailure = undefined;
    this.#heardAtMs = performance.now();
  }

  /** Records change while they are read, so the changes of that time follow them. */
  async #snapshot(address: string, { outbox, seal }: Round): Promise<void> {
    const { db } = this.#context;
    const [snapshotId, wasOutdated] = [newId("job"), this.outdated];
    let page = 0;
    const send = (frame: wire.JournalFrameInput): Promise<wire.JournalState> =>
      this.#send(address, { snapshotId, page: page++, frame });
    const split = await db.get(Split);
    const isSplit = split?.complete === true;
    let position = isSplit ? split.loggedThrough : await outboxEnd(db);
    this.needsAfter = position;

    let [changes, bytes, total]: [Journaled[], number, number] = [[], 0, 0];
    for await (const records of snapshotRecords(db, isSplit)) {
      for (const record of records) {
        changes.push(record);
        const size = record.key.length + record.value.length;
        [bytes, total] = [bytes + size, total + size];
        if (bytes < PAGE_BYTES) continue;
        await send({ changes: changeLists.encode({ changes }) });
        [changes, bytes] = [[], 0];
      }
    }
    await send({ changes: changeLists.encode({ changes }) });
    await db.barrier();
    const mark = await seal();
    while (position < mark.position) {
      const next = await outbox.page(position, mark.position);
      await send({ changes: next.changes });
      position = next.through;
    }
    const state = await send({ mark });
    [this.snapshotBytes, this.#sentSplit, this.#mayBeWhole] = [total, isSplit, false];
    this.outdated &&= !wasOutdated;
    this.#heard(state, mark);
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

function failedAgain(earlier: Failure | undefined, text: string): Failure {
  const latestMs = performance.now();
  return { sinceMs: earlier?.sinceMs ?? latestMs, latestMs, text };
}
