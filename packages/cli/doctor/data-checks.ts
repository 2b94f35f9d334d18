/** Checks of the data: whether it is whole, and whether it would be again after the next loss. */

import { groupBy, resolveCode } from "../../codes/index.js";
import { recoveryAdvice } from "../../errors/index.js";
import type { wire } from "../../protocol/index.js";
import { placeOf } from "../status-report.js";
import { formatSize } from "../units.js";
import { fault, orSound, type Problem, some, warning } from "./finding.js";
import type { Observation } from "./observe.js";

type Kind = wire.Trouble["kind"];

const REMEDIES: Readonly<Record<Kind, string>> = {
  STORE:
    "change the store's settings or give it room, as docs/metadata.md and docs/postgresql.md describe",
  MASTER_KEY: "put the master key back in every coordinator's --master-key-file",
  UNREACHABLE: "check the node's --advertise, its secret and the firewall",
  DISK: "add nodes and run `regrow rebalance`, or empty the disk with `regrow node drain ID`",
  LOST_CHUNKS: "let the repair finish, and find out what removed the folder",
  JOURNAL: "start or drain the node that is named, make room, or raise `regrow metadata tolerance`",
  KEPT_COPY: "choose between the two copies, as docs/operations.md describes under recovery",
  REFUSED_NODE: "do as the message says, and start the node again",
  CLOCK: "run NTP on every machine, with chrony or systemd-timesyncd",
  CROWDED:
    "wait for the chunks to move, with `regrow wait`, or add a node in another failure domain",
};

/** The coordinator's own findings of these kinds. */
export function troubles({ status }: Observation, ...kinds: Kind[]): Problem[] {
  return status.troubles
    .filter(({ kind }) => kinds.includes(kind))
    .map(({ kind, text }) => fault(text, REMEDIES[kind]));
}

function activeNodes({ nodes }: wire.Status): wire.NodeStatus[] {
  return nodes.filter(({ state, report }) => state === "up" && report?.writable);
}

export function checkData({ status }: Observation): Problem[] {
  const { level, headline, detail } = status.verdict as wire.Verdict;
  const { blocked, held } = status.repair as wire.RepairStatus;
  const problems: Problem[] = [];
  if (level === "critical")
    problems.push(
      fault(
        `${headline}. ${detail}`,
        "mend the other faults first; `regrow status` names the objects",
      ),
    );
  else if (status.health !== "healthy")
    problems.push(
      warning(`${headline}. ${detail}`, "`regrow wait` returns once every chunk is whole again"),
    );
  if (blocked > 0) {
    const text = `${blocked} repairs are blocked: ${status.blocked[0]?.reason ?? "see `regrow status`"}`;
    problems.push(fault(text, "add a node, or free one"));
  }
  if (held)
    problems.push(
      warning(
        `only endangered segments are repaired: ${held}`,
        "run `regrow maintenance end` or `regrow repair approve` when it is time",
      ),
    );
  return orSound(problems, "every chunk is on a node that is up");
}

export function checkJournal(seen: Observation): Problem[] {
  const { needsRecovery, settings, nodes } = seen.status;
  if (needsRecovery)
    return [fault("the metadata is lost or out of date", recoveryAdvice(needsRecovery))];
  const problems = troubles(seen, "JOURNAL", "KEPT_COPY");
  if (nodes.length === 0) return problems;
  const tolerance = settings?.metadataTolerance ?? 0;
  const labelled = nodes.filter(({ report }) => report?.location?.host);
  const hosts = [...groupBy(labelled, placeOf)];
  const [host, disks = []] = hosts.sort(([, a], [, b]) => b.length - a.length)[0] ?? [];
  if (hosts.length > 1 && disks.length > tolerance) {
    const text = `host ${host} has ${disks.length} nodes, and a recovery of the metadata can do without only ${tolerance}, unless it is forced`;
    const remedy = `if the metadata store can be lost together with one host, run \`regrow metadata tolerance ${disks.length}\``;
    problems.push(warning(text, remedy));
  }
  const most = 2 * tolerance + 1;
  const keepers = Math.min(most, nodes.filter(({ state }) => state !== "dead").length);
  return orSound(problems, `the copies of the metadata, on up to ${keepers} nodes, are up to date`);
}

export function checkDomains(seen: Observation): Problem[] {
  const { status } = seen;
  const unlabelled = activeNodes(status).filter(({ report }) => !report?.location?.host);
  const sharing = [...groupBy(unlabelled, ({ report }) => report?.place?.machine ?? "")]
    .filter(([machine, nodes]) => machine && nodes.length > 1)
    .flatMap(([, nodes]) => nodes.map(({ id }) => id));
  const problems = [
    ...status.misfits.map(({ text, remedy, mild }) => (mild ? warning : fault)(text, remedy)),
    ...troubles(seen, "CROWDED"),
  ];
  if (sharing.length > 0) {
    const text = `node ${some(sharing)} share a machine without saying so, and losing it may lose data`;
    problems.push(
      warning(
        text,
        "give each node --host with its machine's name, and use at least three machines",
      ),
    );
  }
  return orSound(problems, "the failure domains suit the code of every bucket");
}

export function checkRoom({ status, buckets }: Observation): Problem[] {
  const open = activeNodes(status);
  if (status.needsRecovery || open.length === 0) return [];
  if (!buckets) return [fault("the buckets cannot be listed", "`regrow ls` gives the cause")];
  const tight = buckets
    .filter(({ code }) => resolveCode(code).n >= open.length)
    .map(({ name }) => name);
  const problems: Problem[] = [];
  if (tight.length > 0) {
    const text = `${open.length} nodes take chunks, which leaves bucket ${some(tight)} no spare node to rebuild a lost one's on`;
    problems.push(
      warning(text, "add a node; until then, a repair waits for the lost disk to be replaced"),
    );
  }
  const freeBytes = open.reduce((sum, { report }) => sum + (report?.freeBytes ?? 0), 0);
  const shortfallOf = (node: wire.NodeStatus): number =>
    node.bytes - (freeBytes - (open.includes(node) ? (node.report?.freeBytes ?? 0) : 0));
  const worst = status.nodes.reduce((a, b) => (shortfallOf(b) > shortfallOf(a) ? b : a));
  const roomBytes = worst.bytes - shortfallOf(worst);
  if (shortfallOf(worst) > 0) {
    const text = `node ${worst.id} holds ${formatSize(worst.bytes)}, and the others have only ${formatSize(roomBytes)} free to rebuild it in`;
    problems.push(fault(text, "add nodes, or delete objects and run `regrow compact`"));
  }
  return orSound(
    problems,
    "every bucket has a spare node, and any one node's chunks fit on the others",
  );
}
