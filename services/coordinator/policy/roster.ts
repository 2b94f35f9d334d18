/** The nodes at one instant: who is up, who can take chunks, and whether repair is held. */
import type { wire } from "../../../packages/protocol/index.js";
import type { NodeRecord } from "./records.js";
import type { Timing } from "./timing.js";

export const DEFAULT_MASS_LOSS_PERCENT = 40;
const MIN_MASS_LOSS_NODES = 3;
const MIN_COMPLAINTS = 3;
/** Complaints are forgotten after this long without another. */
const COMPLAINT_LIFE_MS = 60_000;

/** From the smallest. */
export const LEVELS = ["HOST", "RACK", "ZONE"] as const;
export type Level = (typeof LEVELS)[number];

export interface Member {
  readonly id: string;
  readonly record: NodeRecord;
  /** A node is suspect while it is silent, or cannot be called. */
  readonly liveness: "up" | "suspect" | "dead";
  /** Suspect, and about to be declared dead. */
  readonly dying: boolean;
  /** Suspect for so short a time that it is likely to be back. */
  readonly wavering: boolean;
  /** Clients or agents keep failing to use it. */
  readonly complainedOf: boolean;
  /** It may be given chunks. */
  readonly open: boolean;
  readonly domains: Readonly<Record<Level, string>>;
}

export class Roster {
  readonly nowMs: number;
  readonly members: readonly Member[];
  /** How many domains the active nodes make up, dead ones included. */
  readonly domainCounts: Readonly<Record<Level, number>>;
  /** The free bytes of the fullest node that takes chunks. */
  readonly leastRoom: number;
  readonly #byId: Map<string, Member>;
  #signature: string | undefined;

  constructor(records: readonly NodeRecord[], nowMs: number, timing: Timing) {
    this.nowMs = nowMs;
    this.members = records.map((record) => memberOf(record, nowMs, timing));
    this.#byId = new Map(this.members.map((member) => [member.id, member]));
    const active = this.members.filter(({ record }) => record.duty === "ACTIVE");
    const count = (level: Level): number => new Set(active.map((m) => m.domains[level])).size;
    this.domainCounts = { HOST: count("HOST"), RACK: count("RACK"), ZONE: count("ZONE") };
    this.leastRoom = Math.min(
      ...active.filter((m) => m.open).map((m) => m.record.report.freeBytes),
    );
  }

  get(nodeId: string): Member | undefined {
    return this.#byId.get(nodeId);
  }

  liveness(nodeId: string): Member["liveness"] {
    return this.get(nodeId)?.liveness ?? "dead";
  }

  holders(placements: readonly wire.Placement[]): Member[] {
    return placements.flatMap(({ nodeId }) => this.get(nodeId) ?? []);
  }

  /** Changes whenever a segment's needs may have. */
  get signature(): string {
    this.#signature ??= this.members
      .map(({ id, liveness, open, complainedOf, record, domains }) =>
        [
          id,
          liveness,
          open,
          complainedOf,
          record.duty,
          record.report.agentAlive,
          domains.HOST,
          domains.RACK,
        ].join(),
      )
      .join();
    return this.#signature;
  }

  /** Why only endangered segments may be repaired, if that is so. `emptied` nodes hold nothing. */
  hold(settings: wire.Settings, emptied: ReadonlySet<string>): string {
    if (settings.maintenanceUntilMs > this.nowMs) {
      return `maintenance until ${new Date(settings.maintenanceUntilMs).toISOString()}`;
    }
    const counted = this.members.filter((m) => m.record.duty !== "REMOVED" && !emptied.has(m.id));
    const gone = counted.filter((member) => member.liveness === "dead" || member.dying);
    const percent = settings.massLossPercent || DEFAULT_MASS_LOSS_PERCENT;
    const many =
      gone.length >= MIN_MASS_LOSS_NODES && gone.length * 100 >= percent * counted.length;
    return many && gone.some(({ record }) => !record.lossApproved)
      ? `${gone.length} of ${counted.length} nodes are gone at once; \`regrow repair approve\` rebuilds them`
      : "";
  }
}

export function recentComplaints({ complaints, beat }: NodeRecord, timing: Timing): number {
  const ageMs = (beat - (complaints?.lastBeat ?? 0)) * timing.heartbeatMs;
  return ageMs < COMPLAINT_LIFE_MS ? (complaints?.count ?? 0) : 0;
}

function memberOf(record: NodeRecord, nowMs: number, timing: Timing): Member {
  const { id, duty, report } = record;
  const silentMs = nowMs - record.lastSeenMs;
  const dead = record.dead || duty === "REMOVED";
  const silent = silentMs > timing.suspectAfterMs;
  const liveness = dead ? "dead" : silent || record.unreachable ? "suspect" : "up";
  const { zone = "", rack = "", host = "" } = report.location ?? {};
  return {
    id,
    record,
    liveness,
    dying: !dead && silent && silentMs > timing.deadAfterMs - 3 * timing.heartbeatMs,
    wavering: !dead && silent && silentMs < 2 * timing.suspectAfterMs,
    complainedOf: liveness === "up" && recentComplaints(record, timing) >= MIN_COMPLAINTS,
    open: !dead && duty === "ACTIVE" && report.writable,
    domains: { ZONE: zone, RACK: `${zone}/${rack}`, HOST: host ? `${zone}/${rack}/${host}` : id },
  };
}
