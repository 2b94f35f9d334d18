import { repeat } from "../../packages/cancellation/index.js";
import { CHUNK_FORMAT_VERSION } from "../../packages/chunk/index.js";
import { asRegrowError } from "../../packages/errors/index.js";
import { checkChunkRef, type wire } from "../../packages/protocol/index.js";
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
  describe(): Pick<wire.NodeReport, "address" | "location" | "agentAlive">;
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
  #lastComplaint = "";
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
        if (error.code === "INVALID_ARGUMENT" || (error.code === "CONFLICT" && !this.#accepted))
          onRefused(error);
        else if (error.message !== this.#lastComplaint) log.warn(`heartbeat: ${error.message}`);
        this.#lastComplaint = error.message;
        if (error.code === "NEEDS_RECOVERY" || error.code === "CONFLICT") onAnswer(false);
        return RETRY_MS;
      },
    );
    await this.#deleting;
  }

  async #beat(): Promise<number> {
    const { disk, store, journal, scrubber, link, log, signal, describe, onAnswer, onWiped } =
      this.#options;
    if (await disk.isWiped()) {
      onWiped();
      return RETRY_MS;
    }
    await store.checkCanary();
    const space = await disk.space();
    const freeBytes = Math.max(
      0,
      space.freeBytes - Math.min(RESERVE_BYTES, Math.floor(space.totalBytes / 20)),
    );
    const report: wire.NodeReport = {
      ...describe(),
      ...space,
      freeBytes,
      writable: freeBytes > 0 && !store.failing,
      auditing: scrubber.auditing,
      chunkFormat: CHUNK_FORMAT_VERSION,
      scrub: disk.state.scrub,
    };
    const deleted = this.#deleted;
    const request = { nodeId: disk.nodeId, membership: disk.state.membership, report, deleted };
    const options = { signal, retryMs: 0, attemptTimeoutMs: CALL_TIMEOUT_MS };
    const answer = await link.call(ClusterService.Heartbeat, request, options);
    await disk.accept(answer.membership as wire.Membership);
    if (!this.#accepted || this.#lastComplaint) log.info(answer.membership, "in the cluster");
    [this.#accepted, this.#lastComplaint] = [true, ""];
    onAnswer(true);
    scrubber.hear(answer);

    // A batch that finished during the call is in this answer again, and is confirmed next time.
    if (this.#deleted === deleted) {
      this.#deleted = [];
      if (answer.delete.length > 0)
        this.#deleting ??= this.#delete(answer.delete.map(checkChunkRef));
    }
    if (answer.dropJournalBefore) {
      journal
        .dropIfBefore(answer.dropJournalBefore)
        .catch((error) => log.warn(`journal: ${error.message}`));
    }
    const settling =
      (report.auditing || !report.agentAlive) &&
      performance.now() - this.#startedAtMs < SETTLING_MS;
    return settling ? Math.min(answer.intervalMs, SETTLING_INTERVAL_MS) : answer.intervalMs;
  }

  /** Beside the heartbeats, which must not wait for a slow disk. */
  async #delete(chunks: wire.ChunkRef[]): Promise<void> {
    const { store, log } = this.#options;
    const failures: unknown[] = [];
    const note = (error: unknown): void => void failures.push(error);
    this.#deleted = (await store.delete(chunks, note).catch(note)) ?? [];
    this.#deleting = undefined;
    if (failures.length > 0)
      log.warn(`cannot delete ${failures.length} chunks: ${asRegrowError(failures[0]).message}`);
  }
}
