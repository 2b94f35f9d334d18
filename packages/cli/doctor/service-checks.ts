/** Checks of the processes: whether they answer, and what they run with. */
import { groupBy } from "../../codes/index.js";
import type { wire } from "../../protocol/index.js";
import { fault, orSound, type Problem, some, warning } from "./finding.js";
import type { CoordinatorAnswer, Observation } from "./observe.js";

const DAY_MS = 86_400_000;
const EXPIRY_DAYS = { fault: 7, warning: 30 };
const MAX_SKEW_MS = 5000;
/** A gRPC port takes this many connections. */
const ENOUGH_FILES = 16_384;
/** Each node has a connection from its agent, one from itself and one to it, beside those of clients. */
const FILES_NEEDED = { perNode: 3, besides: 1024 };
/** It does not report its release. */
const FIRST_RELEASE = "0.1.0";

interface Service {
  readonly name: string;
  /** Null for a service of the first release, which does not say. */
  readonly runtime: wire.Runtime | null;
}

function servicesOf({ coordinators, status }: Observation): Service[] {
  const reports = status.nodes.filter(({ state }) => state !== "dead");
  return [
    ...coordinators.flatMap(({ address, status: own }) =>
      own ? [{ name: `coordinator ${address}`, runtime: own.runtime }] : [],
    ),
    ...reports.flatMap(({ id, report }) => [
      { name: `node ${id}`, runtime: report?.runtime ?? null },
      ...(report?.agentAlive ? [{ name: `the agent of ${id}`, runtime: report.agentRuntime }] : []),
    ]),
  ];
}

function namesOf(services: readonly Service[]): string {
  return some(services.map(({ name }) => name));
}

export function checkCoordinators(answers: readonly CoordinatorAnswer[]): Problem[] {
  const problems = answers.flatMap(({ address, failure }) => {
    if (!failure) return [];
    const refused = failure.code === "UNAUTHENTICATED" || failure.code === "PERMISSION_DENIED";
    const remedy = refused
      ? "set REGROW_TOKEN to what `regrow admin-token --secret-file FILE` prints, and give every coordinator that same file"
      : "check --endpoint and --tls-ca, the firewall, and that the coordinator and its metadata store are running";
    return fault(`coordinator ${address} gives no status: ${failure.message}`, remedy);
  });
  const clusters = new Set(answers.flatMap(({ status }) => (status ? [status.clusterId] : [])));
  if (clusters.size > 1)
    problems.push(
      fault("the coordinators belong to different clusters", "give them all the same --metadata"),
    );
  return orSound(problems, `${some(answers.map(({ address }) => address))} answered`);
}

export function checkReach({ status, unreachable }: Observation): Problem[] {
  if (status.nodes.length === 0)
    return [
      fault(
        "no storage node has joined",
        "start `regrow storage-node` on each disk, and read its log",
      ),
    ];
  const idsOf = (holds: (node: wire.NodeStatus) => unknown): string[] =>
    status.nodes.filter(holds).map(({ id }) => id);
  const silent = idsOf(
    ({ state, chunks }) => state === "suspect" || (state === "dead" && chunks > 0),
  );
  const emptied = idsOf(({ state, chunks }) => state === "dead" && chunks === 0);
  const cutOff = idsOf(({ id, state }) => unreachable.has(id) && state !== "suspect");
  const agentless = idsOf(({ state, report }) => state === "up" && !report?.agentAlive);
  const ifAny = (ids: string[], make: (names: string) => Problem): Problem[] =>
    ids.length > 0 ? [make(`node ${some(ids)}`)] : [];
  const remove = "if a disk is gone for good, run `regrow node remove ID`";
  const problems = [
    ...ifAny(silent, (names) =>
      fault(
        `the coordinators cannot hear or reach ${names}`,
        `start the node, and read its log; ${remove}`,
      ),
    ),
    ...ifAny(emptied, (names) => warning(`${names}: dead, and no chunk is left there`, remove)),
    ...ifAny(cutOff, (names) =>
      fault(
        `${names} cannot be called from this machine: ${unreachable.get(cutOff[0])}`,
        "clients talk to nodes directly, so check the node's --advertise, its certificate and the firewall, or use S3 from here",
      ),
    ),
    ...ifAny(agentless, (names) =>
      fault(
        `no repair agent serves ${names}`,
        "start `regrow repair-agent` with the node's --dir, and read its log",
      ),
    ),
  ];
  return orSound(problems, `all ${status.nodes.length} nodes can be reached from this machine`);
}

export function checkOwnClock({ coordinators }: Observation): Problem[] {
  return coordinators
    .filter(({ skewMs = 0 }) => skewMs > MAX_SKEW_MS)
    .map(({ address, skewMs = 0 }) =>
      warning(
        `this machine's clock is ${Math.round(skewMs / 1000)} s from that of coordinator ${address}`,
        "run NTP on both machines, with chrony or systemd-timesyncd",
      ),
    );
}

export function checkReleases(seen: Observation): Problem[] {
  const byRelease = groupBy(servicesOf(seen), ({ runtime }) => runtime?.release ?? FIRST_RELEASE);
  const parts = [...byRelease].map(([release, services]) => `${release} on ${namesOf(services)}`);
  const [release] = byRelease.keys();
  if (byRelease.size > 1)
    return [
      warning(
        `releases are mixed: ${parts.join("; ")}`,
        "finish the upgrade, as docs/operations.md describes",
      ),
    ];
  if (release === seen.release) return orSound([], `every service runs ${release}`);
  const blind =
    release === FIRST_RELEASE ? ", which does not report certificates, file limits or kernels" : "";
  return [
    warning(
      `this command is ${seen.release}, and the cluster runs ${release}${blind}`,
      "upgrade the older of the two",
    ),
  ];
}

export function checkCertificates(seen: Observation): Problem[] {
  const { status, authorityExpiresMs } = seen;
  if (authorityExpiresMs === 0) {
    const isLocal = (address = ""): boolean => /^(127\.|localhost:|\[::1\])/.test(address);
    const remedy = "unless the network is yours alone, turn TLS on, as docs/security.md describes";
    return status.nodes.every(({ report }) => isLocal(report?.address))
      ? orSound([], "TLS is off, and all traffic stays on this machine")
      : [warning("TLS is off, so tokens and data cross the network in the clear", remedy)];
  }
  const files = [
    { name: "the --tls-ca of this command", atMs: authorityExpiresMs },
    ...servicesOf(seen).flatMap(({ name, runtime }) => [
      { name: `the --tls-cert of ${name}`, atMs: runtime?.certificateExpiresMs ?? 0 },
      { name: `the --tls-ca of ${name}`, atMs: runtime?.authorityExpiresMs ?? 0 },
    ]),
  ]
    .filter(({ atMs }) => atMs > 0)
    .sort((a, b) => a.atMs - b.atMs);
  const dateOf = ({ atMs }: { atMs: number }): string => new Date(atMs).toISOString().slice(0, 10);
  const due = files.filter(({ atMs }) => atMs < status.nowMs + EXPIRY_DAYS.warning * DAY_MS);
  if (due.length === 0)
    return orSound([], `the first certificate to expire does so on ${dateOf(files[0])}`);
  const make = due[0].atMs < status.nowMs + EXPIRY_DAYS.fault * DAY_MS ? fault : warning;
  const names = some(due.map((file) => `${file.name} (${dateOf(file)})`));
  return [
    make(
      `certificates have expired or will within ${EXPIRY_DAYS.warning} days: ${names}`,
      "renew them in place; services read the files again without a restart",
    ),
  ];
}

export function checkFileLimits(seen: Observation): Problem[] {
  const limitOf = ({ runtime }: Service): number => runtime?.fileLimit || Infinity;
  const services = servicesOf(seen);
  const least = services.reduce((low, service) => Math.min(low, limitOf(service)), Infinity);
  if (least === Infinity) return [];
  const needed = FILES_NEEDED.perNode * seen.status.nodes.length + FILES_NEEDED.besides;
  const low = services.filter((service) => limitOf(service) < Math.max(needed, ENOUGH_FILES));
  if (low.length === 0) return orSound([], `every service may open at least ${least} files`);
  return [
    (least < needed ? fault : warning)(
      `${namesOf(low)} may open as few as ${least} files and sockets`,
      "raise the limit to 65536, with LimitNOFILE in a systemd unit or `ulimit -n`, and restart the service",
    ),
  ];
}

export function checkKernels(seen: Observation): Problem[] {
  const coding = servicesOf(seen).filter(({ runtime }) => runtime?.kernel);
  const byKernel = groupBy(coding, ({ runtime }) => runtime?.kernel ?? "");
  const slow = byKernel.get("portable");
  if (byKernel.size === 0) return [];
  if (!slow)
    return orSound([], `nodes and agents use native code: ${[...byKernel.keys()].join(", ")}`);
  return [
    warning(
      `the portable coding kernel, which is many times slower, is in use on ${namesOf(slow)}`,
      "install a C compiler there, run `node scripts/build-native.mjs` where regrow is installed, unset REGROW_KERNEL, and restart",
    ),
  ];
}
