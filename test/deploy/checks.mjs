// What the schemas cannot tell. Each check throws at the first fault that it finds.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { parse } from "yaml";
import { built, REGROW, ROOT } from "../support/product.mjs";
import { allowedLinks, neededLinks } from "./links.mjs";
import {
  dnsNames,
  environmentOf,
  filesOf,
  named,
  ofKind,
  podsOf,
  portNumber,
  selects,
  servicesOf,
  workloads,
} from "./pods.mjs";
import { checkSchema } from "./schema.mjs";

const helps = new Map();

function variablesOf(command) {
  if (!helps.has(command)) {
    helps.set(command, execFileSync(REGROW[0], [REGROW[1], command, "--help"]).toString());
  }
  const help = helps.get(command);
  assert(help.startsWith(`Usage: regrow ${command} `), `regrow has no command ${command}`);
  return help.match(/REGROW_\w+/g);
}

function containersOf(manifests) {
  return podsOf(manifests).flatMap((pod) =>
    pod.spec.containers.map((container) => ({
      pod,
      container,
      env: environmentOf(manifests, pod, container),
      probes: ["startup", "liveness", "readiness"].flatMap((p) => container[`${p}Probe`] ?? []),
    })),
  );
}

function schemas({ objects, secrets }) {
  for (const object of [...objects, ...secrets]) checkSchema(object);
}

function selectors(manifests) {
  const [{ metadata: namespace }] = ofKind(manifests, "Namespace");
  for (const { kind, metadata } of [...manifests.objects, ...manifests.secrets]) {
    const right =
      /^(Namespace|ValidatingAdmission)/.test(kind) || metadata.namespace === namespace.name;
    assert(right, `${kind} ${metadata.name} is in another namespace`);
  }
  const pods = podsOf(manifests);
  for (const { metadata, spec } of workloads(manifests)) {
    if (metadata.name === "steward") continue;
    const { topologySpreadConstraints, affinity } = spec.template.spec;
    const apart = Object.values(affinity?.podAntiAffinity ?? {})
      .flat()
      .map((term) => term.podAffinityTerm ?? term);
    const own = pods.filter((pod) => pod.workload.metadata === metadata);
    for (const selector of [
      spec.selector,
      named(manifests, "PodDisruptionBudget", metadata.name).spec.selector,
      ...[...topologySpreadConstraints, ...apart].map(({ labelSelector }) => labelSelector),
    ]) {
      const chosen = pods.filter(({ labels }) => selects(selector, labels));
      const same = chosen.length === own.length && chosen.every((pod) => own.includes(pod));
      assert(same, `a selector of ${metadata.name} does not choose its pods`);
    }
    const byHost = [...topologySpreadConstraints, ...apart].map(({ topologyKey }) => topologyKey);
    assert(byHost.includes("kubernetes.io/hostname"), `${metadata.name} is not spread over hosts`);
    if (spec.serviceName) named(manifests, "Service", spec.serviceName);
  }
  for (const service of ofKind(manifests, "Service")) {
    const behind = pods.filter((pod) => servicesOf(manifests, pod).includes(service));
    assert(behind.length > 0, `the Service ${service.metadata.name} has no pod`);
    for (const { port, targetPort } of service.spec.ports) {
      for (const { spec } of behind) assert.equal(portNumber(spec.containers, targetPort), port);
    }
  }
}

function files(manifests) {
  for (const { pod, container, env, probes } of containersOf(manifests)) {
    const claims = (pod.workload.spec.volumeClaimTemplates ?? []).map(({ metadata }) => metadata);
    const mounted = new Map();
    for (const { name, mountPath } of container.volumeMounts) {
      const volume = [...pod.spec.volumes, ...claims].find((each) => each.name === name);
      assert(volume, `there is no volume ${name}`);
      mounted.set(mountPath, filesOf(manifests, volume) ?? (claims.includes(volume) && "claim"));
    }
    const { TLS_DIR, REGROW_DIR, ...others } = env;
    const paths = [
      ...Object.values(others),
      ...(container.command ?? []),
      ...probes.flatMap(({ exec }) => exec?.command ?? []),
      ...(TLS_DIR ? ["ca.crt", "tls.crt", "tls.key"].map((file) => `${TLS_DIR}/${file}`) : []),
    ];
    for (const path of paths.filter((value) => value.startsWith("/"))) {
      assert(mounted.get(dirname(path))?.[basename(path)], `nothing puts a file at ${path}`);
    }
    const kept = !REGROW_DIR || mounted.get(dirname(REGROW_DIR)) === "claim";
    assert(kept, `${REGROW_DIR} is not on the pod's claim`);
  }
}

function flags(manifests) {
  for (const { pod, container, env, probes } of containersOf(manifests)) {
    if (container.command) continue;
    assert.equal(pod.spec.enableServiceLinks, false, "service links could be taken for flags");
    for (const name of Object.keys(env).filter((each) => each.startsWith("REGROW_"))) {
      const [command] = container.args;
      assert(variablesOf(command).includes(name), `${command} has no flag for ${name}`);
    }
    const listening = [env.REGROW_LISTEN, env.REGROW_HTTP].filter(Boolean);
    const declared = container.ports.map(({ containerPort }) => `[::]:${containerPort}`);
    assert.deepEqual(declared, listening, `${container.name} listens on other ports`);
    for (const { httpGet } of probes) {
      const right =
        `[::]:${portNumber([container], httpGet.port)}` === env.REGROW_HTTP &&
        (httpGet.scheme === "HTTPS") === Boolean(env.REGROW_TLS_CERT);
      assert(right, `a probe of ${container.name} has the wrong port or scheme`);
    }
  }
}

function names(manifests) {
  const pods = podsOf(manifests);
  const { stringData } = named(manifests, "Secret", "regrow-tls");
  const certificate = new X509Certificate(stringData["tls.crt"]);
  for (const { pod, env } of containersOf(manifests)) {
    for (const [, host, port] of Object.values(env)
      .join(" ")
      .matchAll(/([\w.-]+\.svc):(\d+)/g)) {
      const found = pods.filter((each) => dnsNames(manifests, each).includes(host));
      assert.equal(found.length, 1, `${host} does not name one pod`);
      portNumber(found[0].spec.containers, Number(port));
      assert(certificate.checkHost(host), `the certificate lacks ${host}`);
      const early = servicesOf(manifests, found[0]).some((s) => s.spec.publishNotReadyAddresses);
      assert(early, `${host} does not resolve until it is ready`);
    }
    const own = env.REGROW_ADVERTISE?.startsWith(`${pod.name}.`) ?? true;
    assert(own, `${pod.name} advertises another pod`);
  }
}

function confinement(manifests) {
  assert(!manifests.objects.some(({ kind }) => kind === "Secret"), "a Secret is checked in");
  for (const { pod, container } of containersOf(manifests)) {
    const { securityContext: own, resources, livenessProbe, readinessProbe } = container;
    const { runAsNonRoot, runAsUser, seccompProfile } = { ...pod.spec.securityContext, ...own };
    const holds = {
      "runs as a user other than root": runAsNonRoot && runAsUser > 0,
      "has a read-only root": own.readOnlyRootFilesystem,
      "drops its privileges":
        own.allowPrivilegeEscalation === false &&
        own.capabilities.drop.includes("ALL") &&
        seccompProfile.type === "RuntimeDefault",
      "goes without an API token":
        pod.spec.automountServiceAccountToken === false || container.name === "steward",
      "has a readiness probe": readinessProbe,
      // Redis answers nothing while it waits for DNS.
      "has a liveness probe only if that depends on no other service":
        livenessProbe?.httpGet?.path === (container.command ? undefined : "/healthz") &&
        !livenessProbe?.exec,
      "has requests and limits": [resources.requests, resources.limits].every(
        (each) => each?.cpu && each.memory,
      ),
    };
    for (const [claim, held] of Object.entries(holds)) {
      assert(held, `not true: ${container.name} ${claim}`);
    }
  }
}

function disruptions(manifests) {
  const { DEFAULT_SPEC, resolveCode } = built("codes");
  const { n } = resolveCode(DEFAULT_SPEC);
  for (const { metadata, spec } of ofKind(manifests, "StatefulSet")) {
    const budget = named(manifests, "PodDisruptionBudget", metadata.name).spec;
    const storage = metadata.name === "storage";
    // Only the steward opens that of the storage pods.
    const safe = budget.maxUnavailable === (storage ? undefined : 1) && !budget.minAvailable;
    assert(safe, `too many pods of ${metadata.name} may be down at once`);
    assert(budget.unhealthyPodEvictionPolicy, `a broken pod of ${metadata.name} blocks a drain`);
    const { matchConstraints } = named(
      manifests,
      "ValidatingAdmissionPolicy",
      "regrow-steward",
    ).spec;
    const guarded =
      selects(matchConstraints.objectSelector, spec.template.metadata.labels) &&
      selects(
        matchConstraints.namespaceSelector,
        ofKind(manifests, "Namespace")[0].metadata.labels,
      );
    assert(guarded, `nothing holds back an update of ${metadata.name}`);
    assert(spec.replicas > (storage ? n : 1), `${metadata.name} has no pod to spare`);
  }
}

/** The Prometheus Operator would make the same job of the PodMonitor as prometheus.yaml has. */
function scraping(manifests) {
  const read = (file) => parse(readFileSync(join(ROOT, "deploy/monitoring", file), "utf8"));
  const { selector, podMetricsEndpoints } = read("pod-monitor.yaml").spec;
  const [job] = read("prometheus.yaml").scrape_configs;
  const names = podMetricsEndpoints.map(({ port }) => port);
  assert.equal(names.join("|"), job.relabel_configs[0].regex);
  for (const { scheme, tlsConfig } of podMetricsEndpoints) {
    assert.deepEqual([scheme, tlsConfig.serverName], [job.scheme, job.tls_config.server_name]);
    assert(
      named(manifests, "Secret", tlsConfig.ca.secret.name).stringData[tlsConfig.ca.secret.key],
    );
  }
  for (const { pod, container, env } of containersOf(manifests)) {
    const port = container.ports.find((p) => env.REGROW_HTTP?.endsWith(`:${p.containerPort}`));
    if (!port) continue;
    assert(
      selects(selector, pod.labels) && names.includes(port.name),
      `${pod.name} is not scraped`,
    );
    const listed = servicesOf(manifests, pod).flatMap(({ spec }) => spec.ports);
    assert(
      listed.some(({ targetPort }) => targetPort === port.name),
      `no Service lists ${port.name}`,
    );
  }
}

function policies(manifests) {
  const [allowed, needed] = [allowedLinks(manifests), neededLinks(manifests)];
  for (const link of needed) assert(allowed.includes(link), `${link} is blocked`);
  for (const link of allowed) assert(needed.includes(link), `${link} is open`);
}

export const CHECKS = {
  "fits the Kubernetes schemas, with no unknown field": schemas,
  "has selectors and Services that find their pods": selectors,
  "mounts every file that it names": files,
  "sets only real flags, and probes where they listen": flags,
  "dials names that resolve and that the certificate bears": names,
  "confines every container": confinement,
  "lets no pod be stopped but by its budget": disruptions,
  "offers every service's metrics to Prometheus": scraping,
  "allows exactly the links that are needed": policies,
};
