import { checkData, checkDomains, checkJournal, checkRoom, troubles } from "./data-checks.js";
import { type Finding, fault, orSound, type Problem } from "./finding.js";
import type { CoordinatorAnswer, Observation } from "./observe.js";
import {
  checkCertificates,
  checkCoordinators,
  checkFileLimits,
  checkKernels,
  checkOwnClock,
  checkReach,
  checkReleases,
} from "./service-checks.js";

/** A check that has nothing to judge by gives no finding, and never one that says "ok". */
const CHECKS: Readonly<Record<string, (seen: Observation) => Problem[]>> = {
  nodes: (seen) => {
    const reported = troubles(seen, "UNREACHABLE", "REFUSED_NODE");
    return [
      ...checkReach(seen).filter(({ level }) => level !== "ok" || reported.length === 0),
      ...reported,
    ];
  },
  disks: (seen) => orSound(troubles(seen, "DISK", "LOST_CHUNKS"), "no disk is full or failing"),
  data: checkData,
  clocks: (seen) =>
    orSound([...troubles(seen, "CLOCK"), ...checkOwnClock(seen)], "all agree to within 5 s"),
  releases: checkReleases,
  certificates: checkCertificates,
  metadata: (seen) =>
    orSound(
      troubles(seen, "STORE", "MASTER_KEY"),
      "the store takes writes, and is set to keep them",
    ),
  journal: checkJournal,
  domains: checkDomains,
  room: checkRoom,
  "file limits": checkFileLimits,
  kernel: checkKernels,
};

/** These checks prove nothing while no node reports. */
const NEED_NODES = ["disks", "clocks", "journal", "domains"];
/** Nor do these under a coordinator of the first release, which gives only unsorted warnings. */
const NEED_TROUBLES = [...NEED_NODES, "metadata"];

function findings(check: string, problems: Problem[]): Finding[] {
  return problems.map((problem) => ({ check, ...problem }));
}

/** `seen` is undefined if no coordinator gave a status. */
export function examine(coordinators: readonly CoordinatorAnswer[], seen?: Observation): Finding[] {
  const first = findings("coordinators", checkCoordinators(coordinators));
  if (!seen) return first;
  const { runtime, nodes, warnings } = seen.status;
  const isAnyUp = nodes.some(({ state }) => state !== "suspect" && state !== "dead");
  const blind = runtime ? (isAnyUp ? [] : NEED_NODES) : NEED_TROUBLES;
  const unsorted = runtime
    ? []
    : warnings.map((text) => fault(text, "see the runbook in docs/operations.md"));
  return [
    ...first,
    ...findings("status", unsorted),
    ...Object.entries(CHECKS)
      .flatMap(([check, judge]) => findings(check, judge(seen)))
      .filter(({ check, level }) => level !== "ok" || !blind.includes(check)),
  ];
}
