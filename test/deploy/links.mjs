// The links that the NetworkPolicies allow, written "from > to:port".
import { ofKind, selects, workloads } from "./pods.mjs";

const OTHER_PORTS = [53, 443, 5432, 6379, 6380, 6432, 26379];
const OTHERS = [
  { name: "client", namespaceLabels: { "regrow/client": "true" }, labels: {} },
  { name: "monitor", namespaceLabels: { "regrow/monitor": "true" }, labels: {} },
  // In another namespace, with the labels of one of ours.
  { name: "stranger", namespaceLabels: {}, labels: { "app.kubernetes.io/name": "coordinator" } },
  { name: "unlabelled", inside: true, namespaceLabels: {}, labels: {} },
];
const OUTSIDE = { name: "outside", ports: OTHER_PORTS };

function isPeer({ podSelector, namespaceSelector, ipBlock }, end) {
  if (ipBlock) return true;
  if (end === OUTSIDE) return false;
  const inNamespace = namespaceSelector
    ? selects(namespaceSelector, end.namespaceLabels)
    : end.inside;
  return inNamespace && selects(podSelector ?? {}, end.labels);
}

function lets(policies, end, direction, other, port) {
  if (!end.inside) return true;
  const applying = policies.filter(
    ({ podSelector, policyTypes }) =>
      policyTypes.includes(direction) && selects(podSelector, end.labels),
  );
  const rules = applying.flatMap((policy) => policy[direction.toLowerCase()] ?? []);
  const allows = ({ from, to, ports }) =>
    (!(from ?? to)?.length || (from ?? to).some((peer) => isPeer(peer, other))) &&
    (!ports?.length || ports.some((p) => p.port === port && (p.protocol ?? "TCP") === "TCP"));
  return applying.length === 0 || rules.some(allows);
}

export function allowedLinks(manifests) {
  const policies = ofKind(manifests, "NetworkPolicy").map(({ spec }) => spec);
  const ours = workloads(manifests).map(({ metadata, spec: { template } }) => ({
    name: metadata.name,
    inside: true,
    namespaceLabels: {},
    labels: template.metadata.labels,
    ports: template.spec.containers.flatMap(({ ports }) => ports.map((p) => p.containerPort)),
  }));
  const pairs = [
    ...[...ours, ...OTHERS, OUTSIDE].flatMap((from) => ours.map((to) => [from, to])),
    ...ours.map((from) => [from, OUTSIDE]),
  ];
  return pairs
    .flatMap(([from, to]) =>
      to.ports
        .filter((port) => lets(policies, from, "Egress", to, port))
        .filter((port) => lets(policies, to, "Ingress", from, port))
        .map((port) => `${from.name} > ${to.name}:${port}`),
    )
    .sort();
}

/** Between our own pods, but for the steward. The container test sees each of these in use, and no other. */
export const INNER_LINKS = [
  "coordinator > redis:26379",
  "coordinator > redis:6379",
  "coordinator > storage:7410",
  "redis > redis:26379",
  "redis > redis:6379",
  "s3 > coordinator:7400",
  "s3 > storage:7410",
  "storage > coordinator:7400",
  "storage > storage:7410",
];

export function neededLinks(manifests) {
  const names = workloads(manifests).map(({ metadata }) => metadata.name);
  const ownRedis = names.includes("redis");
  const onPostgres = manifests.secrets.some(({ metadata }) => metadata.name === "regrow-postgres");
  const storePorts = onPostgres ? [5432, 6432] : [6379, 6380, 26379];
  const from = (name, ...targets) => targets.map((target) => `${name} > ${target}`);
  return [
    ...INNER_LINKS.filter((link) => ownRedis || !link.includes("redis")),
    ...(ownRedis ? [] : from("coordinator", ...storePorts.map((port) => `outside:${port}`))),
    ...names.map((name) => `${name} > outside:53`),
    ...from("client", "coordinator:7400", "coordinator:7401", "s3:7402", "storage:7410"),
    ...from(
      "monitor",
      "coordinator:7401",
      "s3:7403",
      "storage:7411",
      "storage:7412",
      "steward:7404",
    ),
    ...from("steward", "coordinator:7400", "outside:443"),
  ].sort();
}
