/**
 * Compares the disk with the metadata. An audit only looks for the files, and runs at start-up and
 * on any sign of a wipe. A scrub reads every byte: paced on a schedule, or at full speed on request.
 */

import { pause, repeat } from "../../packages/cancellation/index.js";
import { tableRoot } from "../../packages/chunk/index.js";
import { asRegrowError, DamageError, intact } from "../../packages/errors/index.js";
import { chunkName, type wire } from "../../packages/protocol/index.js";
import { ClusterService, type CoordinatorLink, ObjectsService } from "../../packages/rpc/index.js";
import type { Logger } from "../../packages/telemetry/index.js";
import type { ChunkStore } from "./chunk-store.js";
import type { Disk } from "./disk.js";
import type { JournalFile } from "./journal-file.js";

const POLL_MS = 200;
const RETRY_MS = 2000;
const FOLLOW_UPS_MS = [5000, 60_000, 20 * 60_000];
const STRAYS_PER_CALL = 256;
/** A paced pass aims to take this part of its period, but rests no longer than this for a chunk. */
const PASS_SHARE = 0.5;
const MAX_REST_MS = 1000;
const PACED_BYTES_PER_MS = 64 << 10;

type Expected = wire.ListPlacementsResponse["chunks"][number];
type Kind = "audit" | "requested" | "paced";

export interface ScrubberOptions {
  readonly disk: Disk;
  readonly store: ChunkStore;
  readonly journal: JournalFile;
  readonly link: CoordinatorLink;
  readonly log: Logger;
  readonly everyMs: number;
  readonly signal: AbortSignal;
}

export class Scrubber {
  readonly #options: ScrubberOptions;
  #auditsWanted = 1;
  #auditsDone = 0;
  #followUps: number[] = [];
  #heard: { request: number; audit: string; chunks: number } | undefined;
  #pacedTally = { checked: 0, damaged: 0 };

  constructor(options: ScrubberOptions) {
    this.#options = options;
  }

  get auditing(): boolean {
    return this.#auditsDone < this.#auditsWanted;
  }

  get auditsRequested(): number {
    return this.#auditsWanted;
  }

  requestAudit(): void {
    this.#auditsWanted++;
  }

  /** A recovery may bring back records of chunks that have gone, so a new epoch needs an audit too. */
  hear({ scrubRequest, auditRequest, chunks, membership }: wire.HeartbeatResponse): void {
    const audit = `${membership?.epoch} ${auditRequest}`;
    if (this.#heard && this.#heard.audit !== audit) this.requestAudit();
    this.#heard = { request: scrubRequest, audit, chunks };
  }

  run(): Promise<void> {
    const { signal, log } = this.#options;
    const step = async (): Promise<number> => {
      const kind = this.#due();
      if (kind) await this.#pass(kind);
      return kind ? 0 : POLL_MS;
    };
    return repeat(signal, step, (error) => {
      log.warn(`scrub: ${asRegrowError(error).message}`);
      return RETRY_MS;
    });
  }

  #due(): Kind | undefined {
    const { scrub, pass } = this.#options.disk.state;
    if (!this.#heard) return undefined;
    if (this.auditing || this.#followUps[0] <= performance.now()) return "audit";
    if (this.#heard.request > scrub.request) return "requested";
    // The schedule outlasts the process, so it goes by the time of day, which may have stepped back.
    const sinceMs = Math.abs(Date.now() - pass.startedAtMs);
    const due = pass.after !== undefined || sinceMs >= this.#options.everyMs;
    return due ? "paced" : undefined;
  }

  async #pass(kind: Kind): Promise<void> {
    const { disk, store, link, signal, log } = this.#options;
    const [audits, request] = [this.#auditsWanted, this.#heard?.request ?? 0];
    if (kind === "paced" && disk.state.pass.after === undefined) {
      disk.state = { ...disk.state, pass: { startedAtMs: Date.now(), after: "" } };
      this.#pacedTally = { checked: 0, damaged: 0 };
    }
    const tally = kind === "paced" ? this.#pacedTally : { checked: 0, damaged: 0 };
    let afterSegment = kind === "paced" ? (disk.state.pass.after as string) : "";
    do {
      const page = await link.call(
        ClusterService.ListPlacements,
        {
          nodeId: disk.nodeId,
          afterSegment,
          pageCursor: kind === "paced" ? disk.state.pass.page : "",
        },
        { signal },
      );
      if (!(await this.#checkPage(kind, page.chunks, tally))) return;
      afterSegment = page.next;
      if (kind === "paced")
        disk.state = { ...disk.state, pass: { ...disk.state.pass, page: page.next } };
    } while (afterSegment);

    if (kind === "audit") {
      // A chunk written before the loss may be committed only after this audit has passed it.
      if (audits === this.#auditsDone) this.#followUps.shift();
      else if (audits > 1 || tally.damaged > 0)
        this.#followUps = FOLLOW_UPS_MS.map((ms) => performance.now() + ms);
      this.#auditsDone = audits;
      if (tally.damaged === 0 && !this.auditing) store.lostFolder = false;
      return;
    }
    await this.#checkJournal();
    await store.removeAbandonedWrites();
    const setAside = await this.#setStraysAside();
    const { scrub, pass } = disk.state;
    const answered = kind === "requested" ? request : scrub.request;
    disk.state = {
      ...disk.state,
      scrub: { ...tally, setAside, request: answered, finishedAtMs: Date.now(), progress: 0 },
      pass: { startedAtMs: kind === "paced" ? pass.startedAtMs : Date.now() },
    };
    log[tally.damaged + setAside > 0 ? "warn" : "debug"]({ ...tally, setAside }, "scrub finished");
  }

  async #checkJournal(): Promise<void> {
    const { journal, log } = this.#options;
    const fault = await journal.verify().then(
      (sound) => (sound ? "" : "it is damaged, and will be sent again"),
      (error) => asRegrowError(error).message,
    );
    if (fault) log.warn(`scrub: the journal: ${fault}`);
  }

  /** False if a paced pass gave way to something more urgent. */
  async #checkPage(
    kind: Kind,
    chunks: readonly Expected[],
    tally: { checked: number; damaged: number },
  ): Promise<boolean> {
    const { disk, store, link, signal, everyMs } = this.#options;
    const damage: wire.ReportDamageRequest["damage"] = [];
    const report = async (): Promise<void> => {
      if (damage.length > 0)
        await link.call(ObjectsService.ReportDamage, { damage: damage.splice(0) }, { signal });
    };
    for (const expected of chunks) {
      signal.throwIfAborted();
      const chunk = expected.chunk as wire.ChunkRef;
      const reason = await this.#check(kind, chunk, expected);
      if (reason) damage.push({ chunk, reason });
      tally.checked++;
      // One that was deleted since it was listed is no damage. It is still reported, in case
      // rolled-back metadata wants it.
      tally.damaged += Number(reason !== undefined && !store.hasDeleted(chunk));
      if (kind === "audit") continue;
      disk.state = { ...disk.state, scrub: { ...disk.state.scrub, progress: tally.checked } };
      if (kind !== "paced") continue;
      await report();
      disk.state = { ...disk.state, pass: { ...disk.state.pass, after: chunk.segmentId } };
      await pause(
        Math.min(MAX_REST_MS, (everyMs * PASS_SHARE) / (this.#heard?.chunks || 1)),
        signal,
      );
      if (this.#due() !== "paced") return false;
    }
    await report();
    return true;
  }

  /** What is wrong with the chunk, if anything. */
  async #check(
    kind: Kind,
    chunk: wire.ChunkRef,
    { root, codeState, digest }: Expected,
  ): Promise<string | undefined> {
    const { store, signal, log } = this.#options;
    if (kind === "audit")
      return (await store.has(chunk)) ? undefined : "its file is missing, empty or not on disk";
    const pace =
      kind === "paced" ? (bytes: number) => pause(bytes / PACED_BYTES_PER_MS, signal) : undefined;
    try {
      await store.read(chunk, async (file) => {
        const { header, geometry } = file.format;
        const table = await file.verify(pace, digest);
        intact(
          tableRoot(header.segmentId, geometry, table).equals(root),
          "its digest table is not the segment's",
        );
        intact(codeState.equals(header.codeState), "it has other coefficients than its record");
      });
    } catch (error) {
      if (error instanceof DamageError) return error.message;
      const { code, message } = asRegrowError(error);
      // The process is short of descriptors or memory, and would check no other chunk either.
      if (code === "IO_ERROR" || code === "CANCELLED") throw error;
      // A later release may have written it. That is no damage, and must not hold up the others.
      log.warn({ chunk: chunkName(chunk) }, `scrub: ${message}`);
    }
    return undefined;
  }

  async #setStraysAside(): Promise<number> {
    const { disk, store, link, signal } = this.#options;
    const chunks: wire.ChunkRef[] = [];
    let moved = 0;
    const flush = async (): Promise<void> => {
      const request = {
        nodeId: disk.nodeId,
        chunks: chunks.splice(0),
        membership: disk.state.membership,
      };
      for (const stray of (await link.call(ClusterService.FindStrays, request, { signal }))
        .chunks) {
        moved += Number(await store.setAside(stray).catch(() => false));
      }
    };
    for await (const chunk of store.list())
      if (chunks.push(chunk) === STRAYS_PER_CALL) await flush();
    if (chunks.length > 0) await flush();
    return moved;
  }
}
