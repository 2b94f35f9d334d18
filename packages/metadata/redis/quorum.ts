/**
 * Decides how many replicas must hold a write. Sentinel may promote any replica that it can reach,
 * however far behind, so all of them must, and not a majority. Only a replica that the Sentinels
 * hold to be down is excused: without that, writes could not resume after a failover.
 */
import { type Address, formatAddress } from "../url-parts.js";

/** Well under the time that Sentinels need to notice a failure and finish a failover. */
export const REPORT_LIFETIME_MS = 1500;

export interface Member {
  readonly address: Address;
  /** Empty until the Sentinel has spoken to the server. */
  readonly runId: string;
  readonly down: boolean;
  readonly priority: number | undefined;
}

/** What one Sentinel said of the group. */
export interface Report {
  readonly askedAtMs: number;
  readonly epoch: number;
  readonly primary: Address;
  /** The Sentinel holds that primary to be down, or is replacing it. */
  readonly doubted: boolean;
  /** Every server, the primary included. */
  readonly members: readonly Member[];
  readonly sentinelCount: number;
}

/** A replica that the primary is feeding. */
export interface Follower {
  readonly address: string;
  readonly offset: number;
}

export interface Quorum {
  /** The followers whose confirmation counts. */
  readonly counted: readonly Follower[];
  /** Enough that whichever replica is promoted has the write. */
  readonly durable: number;
  /** Enough to show that no other primary has acknowledged a write. */
  readonly current: number;
}

export interface GroupView {
  /** The last report of each Sentinel that has ever answered. */
  readonly reports: readonly Report[];
  readonly listedSentinels: number;
  readonly nowMs: number;
}

export function freshReports({ reports, nowMs }: GroupView): Report[] {
  return reports.filter((report) => nowMs - report.askedAtMs <= REPORT_LIFETIME_MS);
}

export function quorumFor(
  view: GroupView,
  primary: string,
  followers: readonly Follower[],
): Quorum {
  const fresh = freshReports(view);
  const backers = fresh.filter((r) => formatAddress(r.primary) === primary && !r.doubted);
  // On the small side of a partition the others look down too, while they elect a new primary.
  const backed = backers.length > view.listedSentinels / 2;
  const members = (backed ? fresh : view.reports).flatMap((report) => report.members);

  // One server can be listed under two addresses, and its run id tells.
  const runIds = new Map<string, string>();
  for (const { address, runId } of members) if (runId) runIds.set(formatAddress(address), runId);
  const identify = (address: string): string => runIds.get(address) ?? address;
  const known = new Set<string>();
  const required = new Set<string>();
  for (const member of members) {
    const id = identify(formatAddress(member.address));
    if (id === identify(primary)) continue;
    known.add(id);
    if (!member.down || !backed) required.add(id);
  }

  const counted = followers.filter(({ address }) => {
    const id = identify(address);
    return required.has(id) || !known.has(id);
  });
  // Never the primary alone: its replicas may come back without it.
  const least = Math.min(1, known.size + followers.length);
  const durable = Math.max(least, required.size, counted.length);
  return { counted, durable, current: backed ? least : durable };
}
