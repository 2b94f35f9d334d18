/** Recommends a code for given hardware. docs/choosing-a-code.md states the model. */
import { bestOfShape, type Code, overheadOf, resolveCode } from "../codes/index.js";
import type { Hardware } from "./hardware.js";
import { type HealTime, healTime } from "./heal-time.js";
import { repairWork } from "./repair-work.js";
import { SECONDS_A_YEAR, yearlyLossChance } from "./risk.js";

/** As data and parity chunks. A single parity is offered only where two disks allow no more. */
const SHAPES = [
  [1, 2],
  [2, 2],
  [3, 2],
  [4, 2],
  [6, 2],
  [3, 3],
  [6, 3],
  [8, 3],
  [4, 4],
  [8, 4],
  [10, 4],
  [12, 4],
  [16, 4],
  [8, 5],
  [10, 6],
] as const;
const OTHER_SPECS = ["clay:k=8,r=4", "clay:k=10,r=4", "lrc:k=10,l=2,g=2", "lrc:k=12,l=2,g=2"];
/** Times to heal that differ by less than this are a tie, since the model is no finer. */
const HEAL_TIE = 1.25;
/** Up to a tenth of the capacity is given up for a quicker heal. */
const ROOMY = 0.9;
const RIVALS = 3;
/** Rivals are first sought among safe codes with this much of the recommended one's capacity. */
const RIVAL_ROOM = 0.85;
/** The coordinator's default for --dead-after. */
export const DETECTION_SECONDS = 600;
/** Where every disk holds a chunk of each segment, a repair waits for a person with a new one. */
export const REPLACEMENT_SECONDS = 86_400;

export interface Outlook {
  readonly spec: string;
  readonly n: number;
  readonly k: number;
  readonly tolerance: number;
  readonly survivesHostLoss: boolean;
  readonly needsReplacement: boolean;
  readonly usableBytes: number;
  readonly heal: HealTime;
  readonly repairBytesPerYear: number;
  readonly lossChancePerYear: number;
}

export interface Advice {
  readonly recommended: Outlook;
  /** Whether the recommended code is within the risk that was accepted. If not, none is. */
  readonly meetsRisk: boolean;
  readonly rivals: readonly (Outlook & { readonly merit: string })[];
  /** With as many chunks and parities as the recommended code. */
  readonly reedSolomon: Outlook;
}

export function outlookOf(code: Code, hardware: Hardware): Outlook {
  const { disks, diskBytes, diskKind, failureRate, segmentBytes } = hardware;
  const { spec, n, k, tolerance } = code;
  const work = repairWork(code, segmentBytes, diskKind);
  const heal = healTime(hardware, n, work);
  const needsReplacement = disks === n;
  const downSeconds = (needsReplacement ? REPLACEMENT_SECONDS : DETECTION_SECONDS) + heal.seconds;
  const failures = (disks * failureRate) / (1 + (failureRate * downSeconds) / SECONDS_A_YEAR);
  return {
    ...{ spec, n, k, tolerance, needsReplacement, heal },
    survivesHostLoss: safePlaces(hardware, tolerance) >= n,
    // One disk's room is left free to heal into.
    usableBytes: Math.floor(
      ((needsReplacement ? disks : disks - 1) * diskBytes) / overheadOf(code),
    ),
    repairBytesPerYear: Math.round(failures * diskBytes * work.downloadBytes),
    lossChancePerYear: yearlyLossChance(disks, tolerance, failureRate, downSeconds),
  };
}

/** How many chunks the hosts can take, if none is to have more than a code can lose. */
function safePlaces({ hosts, disksByHost }: Hardware, tolerance: number): number {
  return (
    disksByHost?.reduce((sum, disks) => sum + Math.min(disks, tolerance), 0) ?? hosts * tolerance
  );
}

/** `acceptedRisk` is a chance of loss in a year. */
export function advise(hardware: Hardware, acceptedRisk: number): Advice {
  const all = candidatesFor(hardware.disks).map((code) => outlookOf(code, hardware));
  const sound = preferring(all, (o) => o.survivesHostLoss);
  const safe = sound.filter((o) => o.lossChancePerYear <= acceptedRisk);
  const leastRisk = least(sound, (o) => o.lossChancePerYear).lossChancePerYear;
  const fit = safe.length > 0 ? safe : sound.filter((o) => o.lossChancePerYear === leastRisk);
  const pool = preferring(fit, (o) => !o.needsReplacement);
  const mostBytes = least(pool, (o) => -o.usableBytes).usableBytes;
  const recommended = quickest(pool.filter((o) => o.usableBytes >= ROOMY * mostBytes));

  const { n, k } = recommended;
  const reedSolomon = outlookOf(resolveCode(`rs:k=${k},r=${n - k}`), hardware);
  const near = fit.filter((o) => o.usableBytes >= RIVAL_ROOM * recommended.usableBytes);
  const merits: [string, (o: Outlook) => number][] = [
    ["heals sooner", (o) => o.heal.seconds],
    ["is safer", (o) => o.lossChancePerYear],
    ["moves less", (o) => o.repairBytesPerYear],
    ["holds more", (o) => -o.usableBytes],
  ];
  const rivals: Advice["rivals"][number][] = [];
  const unused = (o: Outlook): boolean =>
    ![recommended, reedSolomon, ...rivals].some(({ spec }) => spec === o.spec);
  for (const among of [near, all]) {
    for (const [merit, cost] of merits) {
      const better = among.filter((o) => unused(o) && cost(o) < cost(recommended));
      const wanted = rivals.length < (among === near ? RIVALS : RIVALS - 1);
      if (wanted && better.length > 0) rivals.push({ ...least(better, cost), merit });
    }
  }
  return { recommended, meetsRisk: safe.length > 0, rivals, reedSolomon };
}

function candidatesFor(disks: number): Code[] {
  if (disks === 2) return [resolveCode("rs:k=1,r=1")];
  const specs = SHAPES.filter(([k, r]) => k + r <= disks).flatMap(([k, r]) => [
    bestOfShape(k, r),
    `rs:k=${k},r=${r}`,
  ]);
  const codes = [...specs, ...OTHER_SPECS].map((spec) => resolveCode(spec));
  return [...new Set(codes)].filter(({ n }) => n <= disks);
}

/** Among those that heal about as soon as any, the one that holds most, and then moves least. */
function quickest(outlooks: readonly Outlook[]): Outlook {
  const { seconds } = least(outlooks, (o) => o.heal.seconds).heal;
  const tied = outlooks.filter((o) => o.heal.seconds <= HEAL_TIE * seconds);
  return tied.toSorted(
    (a, b) => b.usableBytes - a.usableBytes || a.repairBytesPerYear - b.repairBytesPerYear,
  )[0];
}

/** Those that pass the test, or all if none does. */
function preferring<T>(items: readonly T[], test: (item: T) => boolean): readonly T[] {
  return items.some(test) ? items.filter(test) : items;
}

function least<T>(items: readonly T[], cost: (item: T) => number): T {
  return items.reduce((best, item) => (cost(item) < cost(best) ? item : best));
}
