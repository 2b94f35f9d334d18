import { repeat } from "../../packages/cancellation/index.js";
import { CHUNK_FORMAT_VERSION } from "../../packages/chunk/index.js";
import { asRegrowError } from "../../packages/errors/index.js";
import { checkChunkRef, chunkName, type wire } from "../../packages/protocol/index.js";
import { ClusterService, type CoordinatorLink } from "../../packages/rpc/index.js";
import type { Logger } from "../../packages/telemetry/index.js";
import type { ChunkStore } from "./chunk-store.js";
import type { Disk } from "./disk.js";
import type { JournalFile } from "./journal-file.js";
import type { Scrubber } from "./scrubber.js";

const RETRY_MS = 300;
const CALL_TIMEOUT_MS = 3000;
/** Until the node has its agent and has audited its disk, there is news to tell soon. */
const SETTLING_INTERVAL_MS = 200;
const SETTLING_MS = 10_000;
/** Chunks leave this much free, or a twentieth of a small disk, for the journal. */
const RESERVE_BYTES = 256 << 20;

export interface HeartbeatOptions {
  readonly disk: Disk;
  readonly store: ChunkStore;
  readonly journal: JournalFile;
  readonly scrubber: Scrubber;
  readonly link: CoordinatorLink;
  readonly log: Logger;
  readonly signal: AbortSignal;
  describe(): Pick<
    wire.NodeReport,
    | "address"
    | "location"
    | "agentAlive"
    | "instance"
    | "codeGeneration"
    | "rotational"
    | "runtime"
    | "agentRuntime"
  >;
  onAnswer(accepted: boolean): void;
  onWiped(): void;
  /** The cluster will not have this disk. */
  onRefused(error: Error): void;
}

/** Reports to the coordinator, and carries out its deletions. */
export class Heartbeat {
  readonly #options: HeartbeatOptions;
  readonly #startedAtMs = performance.now();
  #deleted: wire.ChunkRef[] = [];
  #deleting: Promise<void> | undefined;
  #tending: Promise<void> | undefined;
  #lastComplaint = "";
  #lastJournalFault = "";
  #deletionFault = "";
  #accepted = false;

  constructor(options: HeartbeatOptions) {
    this.#options = options;
  }

  async run(): Promise<void> {
    const { signal, log, onAnswer, onRefused } = this.#options;
    await repeat(
      signal,
      () => this.#beat(),
      (thrown) => {
        const error = asRegrowError(thrown);
        const fatal = error.code === "INVALID_ARGUMENT" || error.code === "PRECONDITION_FAILED";
        if (fatal || (error.code === "CONFLICT" && !this.#accepted)) onRefused(error);
        else if (error.message !== this.#lastComplaint) log.warn(`heartbeat: ${error.message}`);
        this.#lastComplaint = error.message;
        if (error.code === "NEEDS_RECOVERY" || error.code === "CONFLICT") onAnswer(false);
        return RETRY_MS;
      },
    );
    await Promise.all([this.#deleting, this.#tending]);
  }

  async #beat(): Promise<number> {
    const { disk, store, journal, scrubber, link, log, signal, onAnswer, onWiped, onRefused } =
      this.#options;
    if (await disk.isWiped()) {
      await disk.requireSameMount().then(onWiped, onRefused);
      return RETRY_MS;
    }
    await store.check();
    const { membership } = disk.state;
    // Without its state, only the journal can show that the metadata was rolled back.
    if (membership.beat === 0) await journal.state().catch(() => {});
    // Taken before the report, which then names a copy that has been kept in between.
    const { known } = journal;
    const report = await this.#report();
    const deleted = this.#deleted;
    const request = { nodeId: disk.nodeId, membership, ...known, report, deleted };
    const options = { signal, retryMs: 0, attemptTimeoutMs: CALL_TIMEOUT_MS };
    const answer = await link.call(ClusterService.Heartbeat, request, options);
    await disk.accept(answer.membership as wire.Membership);
    if (!this.#accepted || this.#lastComplaint) log.info(answer.membership, "in the cluster");
    [this.#accepted, this.#lastComplaint] = [true, ""];
    onAnswer(true);
    scrubber.hear(answer);
    if (!answer.upgraded) link.rotate();

    // A batch that finished during the call is in this answer again, and is confirmed next time.
    if (this.#deleted === deleted) {
      this.#deleted = [];
      if (answer.delete.length === 0) this.#deletionFault = "";
      else this.#deleting ??= this.#delete(answer.delete.map(checkChunkRef));
    }
    this.#tending ??= this.#tendJournal(answer.dropJournalBefore);
    const settling =
      (report.auditing || !report.agentAlive) &&
      performance.now() - this.#startedAtMs < SETTLING_MS;
    return settling ? Math.min(answer.intervalMs, SETTLING_INTERVAL_MS) : answer.intervalMs;
  }

  async #report(): Promise<wire.NodeReport> {
    const { disk, store, journal, scrubber, describe } = this.#options;
    const space = await disk.space();
    const reserveBytes = Math.min(RESERVE_BYTES, Math.floor(space.totalBytes / 20));
    const freeBytes = Math.max(0, space.freeBytes - reserveBytes);
    // The temporary file in a system's message has another name each time.
    const fault = (store.fault || disk.fault).replace(/ '.*/, "");
    const troubles: wire.Trouble[] = journal.kept.all.map(({ name }) => ({
      kind: "KEPT_COPY",
      text: `has kept a copy of the metadata with changes that a recovery left out; \`regrow recover --from ${disk.nodeId}/${name}\` goes back to it, and deleting that file from the node's folder gives it up`,
    }));
    const diskFault = fault || this.#deletionFault;
    if (diskFault) troubles.push({ kind: "DISK", text: diskFault });
    if (store.lostFolder)
      troubles.push({ kind: "LOST_CHUNKS", text: "has lost its chunks/ folder" });
    return {
      ...describe(),
      ...space,
      freeBytes,
      writable: freeBytes > 0 && !fault,
      auditing: scrubber.auditing,
      chunkFormat: CHUNK_FORMAT_VERSION,
      scrub: disk.state.scrub,
      place: disk.place,
      timeMs: Date.now(),
      troubles,
    };
  }

  async #tendJournal(dropBefore: wire.JournalMark | null): Promise<void> {
    const { journal, log } = this.#options;
    let fault = "";
    try {
      await (journal.kept.all.length > 0 ? journal.refreshKept() : undefined);
      if (dropBefore) await journal.dropIfBefore(dropBefore);
    } catch (error) {
      fault = asRegrowError(error).message;
    }
    if (fault && fault !== this.#lastJournalFault) log.warn(`journal: ${fault}`);
    [this.#lastJournalFault, this.#tending] = [fault, undefined];
  }

  /** Beside the heartbeats, which must not wait for a slow disk. */
  async #delete(chunks: wire.ChunkRef[]): Promise<void> {
    const { store, scrubber, log } = this.#options;
    const audits = scrubber.auditsRequested;
    const failures: unknown[] = [];
    const note = (error: unknown): void => void failures.push(error);
    this.#deleted = (await store.delete(chunks, note).catch(note)) ?? [];
    this.#deleting = undefined;
    if (this.#deleted.length > 0)
      log.info({ chunks: this.#deleted.map(chunkName) }, "chunks deleted");
    // One of them may have been taken back, and an audit may have found it just before it went.
    if (scrubber.auditsRequested !== audits) scrubber.requestAudit();
    const fault =
      failures.length > 0
        ? `cannot delete ${failures.length} chunks: ${asRegrowError(failures[0]).message}`
        : "";
    if (fault && fault !== this.#deletionFault) log.warn(fault);
    this.#deletionFault = fault;
  }
}
