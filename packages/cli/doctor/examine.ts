import { checkData, checkDomains, checkJournal, checkRoom, troubles } from "./data-checks.js";
import { type Finding, orSound, type Problem } from "./finding.js";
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

/** `seen` is undefined if no coordinator gave a status. */
export function examine(coordinators: readonly CoordinatorAnswer[], seen?: Observation): Finding[] {
  const named = (check: string, problems: Problem[]): Finding[] =>
    problems.map((problem) => ({ check, ...problem }));
  return [
    ...named("coordinators", checkCoordinators(coordinators)),
    ...Object.entries(CHECKS).flatMap(([check, judge]) => (seen ? named(check, judge(seen)) : [])),
  ];
}
