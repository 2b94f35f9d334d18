/** Answers "is my data safe?" and "must I do something?" from the status. */
import { recoveryAdvice } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Roster } from "../policy/roster.js";

const MAX_NODES_NAMED = 5;

type Liveness = Pick<Roster, "liveness">;
type Level = "good" | "warning" | "critical";
type Judgement = [level: Level, headline: string, detail: string];

/** `writeFailure` is why the metadata store takes no writes, if it takes none. */
export function verdictOf(status: wire.Status, roster: Liveness, writeFailure = ""): wire.Verdict {
  let [level, headline, detail] = judge(status, roster, writeFailure);
  if (level === "good" && status.troubles.length > 0) {
    [level, headline] = ["warning", "The cluster needs attention"];
    detail = `${counted(status.troubles.length, "fault")} must be mended; see the warnings.`;
  }
  return { level, headline, detail, concerns: concernsOf(status) };
}

function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

function judge(status: wire.Status, roster: Liveness, writeFailure: string): Judgement {
  const { nodes, margins, needsRecovery, health } = status;
  const { pending, unrecoverable } = status.repair as wire.RepairStatus;
  if (needsRecovery) {
    const detail = "Objects cannot be read or written until it is rebuilt from the nodes' disks.";
    return ["critical", "The metadata needs recovery", detail];
  }
  if (writeFailure) {
    const detail = "Puts and deletes fail, and no node's heartbeat can be recorded.";
    return ["critical", "The metadata store takes no writes", detail];
  }
  if (unrecoverable > 0) {
    const detail = `${counted(unrecoverable, "segment")} cannot be rebuilt from the chunks that are left.`;
    return ["critical", "Some data cannot be read", detail];
  }
  if (health === "unavailable") {
    if (nodes.some(({ id }) => roster.liveness(id) === "up")) {
      return ["critical", "Too few nodes have confirmed the metadata", "Requests wait for more."];
    }
    const unreachable = status.troubles.some(({ kind }) => kind === "UNREACHABLE");
    const headline = unreachable ? "No storage node can be reached" : "No storage node is up";
    return ["critical", headline, "Objects cannot be read or written."];
  }
  if (margins.length === 0) return ["good", "Nothing is stored yet", "There is no data to lose."];

  // Margins still count a suspect node's chunks, and a dead one's until their repairs are queued.
  const uncounted = pending > 0 ? ["suspect"] : ["suspect", "dead"];
  const silent = nodes.filter(
    ({ id, chunks }) => chunks > 0 && uncounted.includes(roster.liveness(id)),
  ).length;
  const margin = margins[0].margin - silent;
  const cause =
    (silent > 0 &&
      `${counted(silent, "node")} with data ${silent > 1 ? "do" : "does"} not answer. `) ||
    (pending > 0 &&
      `${counted(pending, "segment")} ${pending > 1 ? "await" : "awaits"} repair. `) ||
    "";
  if (margin < 0) {
    const detail = `${cause}More chunks may be out of reach than the code tolerates.`;
    return ["critical", "Some data may be out of reach", detail];
  }
  if (margin === 0) {
    return ["critical", "Your data is at risk", `${cause}One more lost node could destroy data.`];
  }
  const auditing = nodes.filter(({ chunks, report }) => chunks > 0 && report?.auditing).length;
  if (health === "healthy" && auditing > 0) {
    const detail = `${counted(auditing, "node")} must still confirm that no chunk is missing.`;
    return ["warning", "Your data is being checked", detail];
  }
  const detail = `${cause}Every segment survives the loss of ${counted(margin, "more node")}.`;
  return health === "healthy"
    ? ["good", "Your data is safe", detail]
    : ["warning", "Your data is intact, with less to spare", detail];
}

function concernsOf(status: wire.Status): wire.Concern[] {
  const { held, unrecoverable, blocked } = status.repair as wire.RepairStatus;
  const emptied = status.nodes.filter(({ state, chunks }) => state === "dead" && chunks === 0);
  const named = emptied.slice(0, MAX_NODES_NAMED).map(({ id }) => id);
  if (emptied.length > named.length) named.push(`${emptied.length - named.length} more`);
  const recovery = status.needsRecovery && recoveryAdvice(status.needsRecovery);
  const removal = `${named.join(", ")}: no chunk is left there; if a disk is gone for good, run \`regrow node remove ID\``;
  return [
    concern("critical", "Recovery needed", recovery),
    concern("warning", "Repair held", held && `only endangered segments are repaired: ${held}`),
    ...problems("critical", "Unrecoverable", status.unrecoverable, unrecoverable),
    ...status.warnings.map((warning) => concern("warning", "Warning", warning)),
    ...problems("warning", "Blocked", status.blocked, blocked),
    concern("warning", emptied.length > 1 ? "Dead nodes" : "Dead node", named[0] ? removal : ""),
  ].filter(({ text }) => text !== "");
}

function concern(level: Level, title: string, text: string): wire.Concern {
  return { level, title, text, bucket: "", key: "" };
}

/** One for each object, however many of its segments are listed. */
function problems(
  level: Level,
  title: string,
  listed: readonly wire.SegmentProblem[],
  total: number,
): wire.Concern[] {
  const byObject = new Map(listed.map((problem) => [`${problem.bucket}/${problem.key}`, problem]));
  const unlisted = total - new Set(listed.map(({ segmentId }) => segmentId)).size;
  return [
    ...[...byObject.values()].map(({ bucket, key, reason }) => ({
      ...concern(level, title, reason || "no reason was recorded"),
      bucket,
      key,
    })),
    concern(level, title, unlisted > 0 ? `${counted(unlisted, "more segment")}, not listed` : ""),
  ];
}
