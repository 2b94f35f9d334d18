import { expect, it } from "vitest";
import { messageCodec } from "../../protocol/index.js";
import { examine } from "./examine.js";

const [NOW, DAY, GiB] = [2e12, 86_400_000, 2 ** 30];
const codec = messageCodec("Status");

/** A sound cluster of seven hosts with TLS, as `change` leaves it. */
function findingsAfter(change) {
  const runtime = () => ({
    ...{ release: "1.0.0", kernel: "avx2", fileLimit: 65_536 },
    ...{ certificateExpiresMs: NOW + 90 * DAY, authorityExpiresMs: NOW + 900 * DAY },
  });
  const nodes = Array.from({ length: 7 }, (_, i) => ({
    ...{ id: `n${i}`, state: "up", chunks: 5, bytes: 10 * GiB },
    report: {
      ...{ address: `h${i}:7410`, location: { host: `h${i}` }, place: { machine: `h${i}` } },
      ...{ freeBytes: 2 * GiB, writable: true, agentAlive: true },
      ...{ runtime: runtime(), agentRuntime: runtime() },
    },
  }));
  const facts = {
    ...{ health: "healthy", clusterId: "c", nowMs: NOW, nodes, runtime: runtime() },
    ...{ repair: {}, verdict: { level: "good" }, settings: { metadataTolerance: 2 } },
  };
  const seen = {
    ...{ buckets: [{ name: "b", code: "rs:k=4,r=2" }], unreachable: new Map() },
    ...{ release: "1.0.0", authorityExpiresMs: NOW + 900 * DAY, skewMs: 0, others: [] },
  };
  change({ facts, seen, nodes, report: nodes[3].report });
  const status = codec.decode(codec.encode(facts));
  const coordinators = [{ address: "c:7400", status, skewMs: seen.skewMs }, ...seen.others];
  return examine(coordinators, { ...seen, status, coordinators });
}

function problemsAfter(change) {
  const problems = findingsAfter(change).filter(({ level }) => level !== "ok");
  for (const { remedy } of problems) expect(remedy).not.toBe("");
  return problems.map(({ level, check, text }) => `${level} ${check}: ${text}`);
}

it("finds nothing wrong with a sound cluster", () => {
  expect(problemsAfter(() => {})).toEqual([]);
});

it("calls nothing sound that it has no report of", () => {
  const soundAfter = (change) =>
    findingsAfter(change).flatMap(({ level, check }) => (level === "ok" ? [check] : []));
  const old = ({ facts }) => Object.assign(facts, { runtime: null, warnings: ["node n3 is full"] });
  const silent = ({ nodes }) => nodes.map((node) => Object.assign(node, { state: "suspect" }));
  expect(soundAfter(() => {})).toContain("disks");
  for (const change of [old, silent]) expect(soundAfter(change)).not.toContain("disks");
  expect(problemsAfter(old)).toContain("fault status: node n3 is full");
});

// biome-ignore format: one line for each case
it.each([
  [/^fault nodes: node n3 cannot be called from this machine: refused$/, ({ seen }) => seen.unreachable.set("n3", "refused")],
  [/^fault nodes: no repair agent serves node n3$/, ({ report }) => (report.agentAlive = false)],
  [/^fault coordinators: coordinator d:7400 gives no status: gone$/, ({ seen }) => seen.others.push({ address: "d:7400", failure: { message: "gone" } })],
  [/^warning clocks: this machine's clock is 60 s from/, ({ seen }) => (seen.skewMs = 60_000)],
  [/^warning releases: releases are mixed: .*; 0.1.0 on node n3$/, ({ report }) => (report.runtime = null)],
  [/^warning releases: this command is 2.0.0, and the cluster runs 1.0.0$/, ({ seen }) => (seen.release = "2.0.0")],
  [/^warning certificates: .*: the --tls-cert of node n3 \(2033-06-07\)$/, ({ report }) => (report.runtime.certificateExpiresMs = NOW + 20 * DAY)],
  [/^fault certificates: .*: the --tls-ca of the agent of n3/, ({ report }) => (report.agentRuntime.authorityExpiresMs = NOW - DAY)],
  [/^warning certificates: TLS is off/, ({ seen }) => (seen.authorityExpiresMs = 0)],
  [/^fault metadata: appendonly is off$/, ({ facts }) => (facts.troubles = [{ kind: "STORE", text: "appendonly is off" }])],
  [/^fault journal: behind$/, ({ facts }) => (facts.troubles = [{ kind: "JOURNAL", text: "behind" }])],
  [/^warning journal: host h0 has 3 nodes, and a recovery .* only 2/, ({ nodes }) => nodes.slice(0, 3).map(({ report }) => (report.location.host = "h0"))],
  [/^fault journal: the metadata is lost/, ({ facts }) => (facts.needsRecovery = "it is empty")],
  [/^fault domains: two hosts$/, ({ facts }) => (facts.misfits = [{ text: "two hosts", remedy: "add hosts" }])],
  [/^warning domains: one zone$/, ({ facts }) => (facts.misfits = [{ text: "one zone", remedy: "add zones", mild: true }])],
  [/^warning domains: node n0, n1 share a machine/, ({ nodes }) => nodes.slice(0, 2).map(({ report }) => Object.assign(report, { location: {}, place: { machine: "m" } }))],
  [/^warning room: 7 nodes take chunks, which leaves bucket b no spare/, ({ seen }) => (seen.buckets[0].code = "rs:k=5,r=2")],
  [/^fault room: node n3 holds 13.0 GiB, and the others have only 12.0 GiB free/, ({ nodes }) => (nodes[3].bytes = 13 * GiB)],
  [/^warning file limits: node n3 may open as few as 4096/, ({ report }) => (report.runtime.fileLimit = 4096)],
  [/^fault file limits: coordinator c:7400 may open as few as 1024/, ({ facts }) => (facts.runtime.fileLimit = 1024)],
  [/^warning kernel: .* on the agent of n3$/, ({ report }) => (report.agentRuntime.kernel = "portable")],
  [/^fault data: 2 repairs are blocked/, ({ facts }) => (facts.repair.blocked = 2)],
])("finds %s, and nothing else", (finding, change) => {
  expect(problemsAfter(change)).toEqual([expect.stringMatching(finding)]);
});
