/** What an operator must mend. While there is any, the status does not call the data safe. */
import { resolveCode } from "../../../packages/codes/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { toleranceOf } from "../journal/keepers.js";
import { holdersOfOtherHistories } from "../policy/other-histories.js";
import type { Member } from "../policy/roster.js";
import { MAX_SKEW_MS } from "../policy/timing.js";
import { commonSkewMs } from "../state/clocks.js";
import { awaitingKeepers, strangersOf, type View } from "../state/view.js";

const MAX_OF_A_KIND = 5;
const JOURNAL_LATE_MS = 10_000;

export const TROUBLE_KINDS: readonly Kind[] = [
  "STORE",
  "MASTER_KEY",
  "UNREACHABLE",
  "DISK",
  "LOST_CHUNKS",
  "JOURNAL",
  "KEPT_COPY",
  "REFUSED_NODE",
  "CLOCK",
  "CROWDED",
];

type Kind = wire.Trouble["kind"];

export interface Facts {
  readonly buckets: readonly wire.BucketRecord[];
  readonly hazards: readonly string[];
  /** Why the metadata store takes no writes, if it takes none. */
  readonly writeFailure: string;
  /** How far behind the clock of a service is whose token this coordinator refuses, if any is. */
  readonly refusedSkewMs: number;
  /** What is wrong with the journal's pieces, if anything. */
  readonly pieceTrouble: string;
  readonly keyringTrouble: string;
  readonly pendingRepairs: number;
  readonly crowded: number;
  /** A node has new labels, and not every segment has been looked at since. */
  readonly relabelled: boolean;
}

export function troublesOf(view: View, facts: Facts): wire.Trouble[] {
  const calling = view.roster.members.filter((m) => m.liveness === "up" || isUnreachable(m));
  const reported = (kind: Kind, nodes = calling): string[] =>
    nodes.flatMap(({ id, record }) =>
      record.report.troubles.filter((t) => t.kind === kind).map(({ text }) => `node ${id} ${text}`),
    );
  const emptying = calling.filter(
    ({ record }) => facts.pendingRepairs > 0 || record.report.auditing,
  );
  const texts: Record<Kind, string[]> = {
    STORE: [
      ...(facts.writeFailure ? [`the metadata store takes no writes: ${facts.writeFailure}`] : []),
      ...facts.hazards,
    ],
    MASTER_KEY: facts.keyringTrouble ? [facts.keyringTrouble] : [],
    UNREACHABLE: calling.flatMap(unreachable),
    DISK: calling.flatMap(diskTroubles),
    LOST_CHUNKS: reported("LOST_CHUNKS", emptying),
    JOURNAL: journalTroubles(view, facts),
    KEPT_COPY: otherHistories(view, reported),
    REFUSED_NODE: refusals(view),
    CLOCK: [...refusedClock(facts), ...clockTroubles(view)],
    CROWDED: crowding(facts),
  };
  return TROUBLE_KINDS.flatMap((kind) => few(texts[kind]).map((text) => ({ kind, text })));
}

/** Hundreds of one kind would push every other off the list. */
export function few(lines: readonly string[]): readonly string[] {
  if (lines.length <= MAX_OF_A_KIND) return lines;
  return [`${lines[0]} (and ${lines.length - 1} more like it)`];
}

function isUnreachable({ liveness, record }: Member): boolean {
  return liveness !== "dead" && record.unreachable !== "";
}

function unreachable({ id, record, complainedOf }: Member): string[] {
  const start = `node ${id} sends heartbeats, but`;
  if (record.unreachable) return [`${start} is unreachable: ${record.unreachable}`];
  const text = `${start} clients or agents keep finding it unreachable or too slow at ${record.report.address}`;
  return complainedOf && record.report.writable ? [text] : [];
}

function diskTroubles({ id, record: { report } }: Member): string[] {
  const why = report.troubles.find(({ kind }) => kind === "DISK")?.text;
  if (report.writable) return why ? [`node ${id} ${why}`] : [];
  return [`node ${id} is full or failing, and takes no writes${why ? `: ${why}` : ""}`];
}

function journalTroubles(view: View, { buckets, pieceTrouble }: Facts): string[] {
  const { journal, journalLagMs, fence, vouchedFor, unheard } = view;
  if (fence) return [];
  if (!vouchedFor) return unheard.length > 0 ? [awaitingKeepers(view)] : [];
  const tolerance = toleranceOf(journal);
  const wide = buckets.filter(({ code }) => resolveCode(code).tolerance > tolerance);
  return [
    ...(journalLagMs > JOURNAL_LATE_MS
      ? ["the nodes' copies of the metadata are behind, so a recovery would lose recent writes"]
      : []),
    ...few(
      journal.failing.map(
        ({ name, value }) => `the journal on node ${name} cannot be kept up to date: ${value}`,
      ),
    ),
    ...(pieceTrouble ? [pieceTrouble] : []),
    ...wide
      .slice(0, 1)
      .map(
        ({ name }) =>
          `bucket ${name} survives more lost nodes than the ${tolerance} that the copies of the metadata do; see \`regrow metadata tolerance\``,
      ),
  ];
}

function otherHistories(
  { cluster, roster }: View,
  reported: (kind: Kind, nodes: Member[]) => string[],
): string[] {
  return holdersOfOtherHistories(cluster, roster).flatMap((member) => {
    const kept = reported("KEPT_COPY", [member]);
    if (kept.length > 0 && member.liveness === "up") {
      return kept.map((text) => `${text}; until then no chunk is deleted`);
    }
    const until = member.liveness === "up" ? "its journal has been compared" : "it is back";
    return `node ${member.id} may have changes that the recovery left out, so no chunk is deleted until ${until}, or it is given up with \`regrow node remove\``;
  });
}

function refusals({ cluster, roster, visitors, visits, fence }: View): string[] {
  const waiting = strangersOf(visitors, cluster).filter(({ refusal }) => !fence && !refusal);
  // One that is mended comes back at its address. A copy of a folder has its twin's id.
  const isMended = ({ nodeId, address }: wire.VisitorRecord): boolean =>
    roster.members.some(
      ({ id, liveness, record }) =>
        liveness === "up" && record.report.address === address && id !== nodeId,
    );
  return [
    ...waiting.map(
      ({ nodeId, clusterId }) =>
        `the disk of node ${nodeId} belongs to cluster ${clusterId}; if this empty metadata has replaced that cluster's, run \`regrow recover\``,
    ),
    ...visits
      .filter((visit) => visit.refusal && !isMended(visit))
      .map(({ address, refusal }) => `a node at ${address} was turned away: ${refusal}`),
  ];
}

function refusedClock({ refusedSkewMs }: Facts): string[] {
  const text = `clocks disagree: this coordinator refuses a node or an agent whose clock is about ${Math.round(refusedSkewMs / 60_000)} minutes behind its own`;
  return refusedSkewMs > 0 ? [text] : [];
}

function clockTroubles(view: View): string[] {
  const commonMs = commonSkewMs(view);
  const clocks = new Map([
    ...view.skewsMs.map((ms) => [ms ? "another coordinator" : "this coordinator", ms] as const),
    ...[...view.nodeSkewsMs].map(([id, ms]) => [`node ${id}`, ms] as const),
  ]);
  return [...clocks]
    .map(([owner, ms]) => [owner, ms - commonMs] as const)
    .filter(([, ms]) => Math.abs(ms) > MAX_SKEW_MS)
    .map(
      ([owner, ms]) =>
        `clocks disagree: that of ${owner} is ${Math.round(Math.abs(ms) / 1000)} s ${ms > 0 ? "ahead of" : "behind"} the others`,
    );
}

function crowding({ crowded, relabelled }: Facts): string[] {
  if (crowded > 0) {
    return [
      `${crowded} segments have more chunks in one failure domain than an even spread would, or chunks that must not be lost together`,
    ];
  }
  const text = "a node has new labels, and segments are being checked for a shared failure domain";
  return relabelled ? [text] : [];
}
