// What Kubernetes makes of the manifests: pods, their environment and their DNS names.

export function ofKind({ objects, secrets }, ...kinds) {
  return [...objects, ...secrets].filter(({ kind }) => kinds.includes(kind));
}

export function named(manifests, kind, name) {
  const found = ofKind(manifests, kind).find(({ metadata }) => metadata.name === name);
  if (!found) throw new Error(`there is no ${kind} ${name}`);
  return found;
}

export function workloads(manifests) {
  return ofKind(manifests, "StatefulSet", "Deployment");
}

export function selects({ matchLabels = {}, matchExpressions }, labels) {
  if (matchExpressions) throw new Error("these tests do not read matchExpressions");
  return Object.entries(matchLabels).every(([name, value]) => labels[name] === value);
}

/** Each workload's nth pod is on host n, and the hosts are dealt out to three zones. */
export function podsOf(manifests) {
  return workloads(manifests).flatMap((workload) =>
    Array.from({ length: workload.spec.replicas }, (_, i) => {
      const { metadata, spec } = workload.spec.template;
      const name = `${workload.metadata.name}-${i}`;
      const labels = {
        ...metadata.labels,
        ...(workload.kind === "StatefulSet" && { "statefulset.kubernetes.io/pod-name": name }),
        "topology.kubernetes.io/zone": `zone-${i % 3}`,
      };
      const { namespace } = workload.metadata;
      return { name, namespace, labels, host: `host-${i}`, spec, workload };
    }),
  );
}

export function servicesOf(manifests, pod) {
  return ofKind(manifests, "Service").filter(({ spec }) =>
    selects({ matchLabels: spec.selector }, pod.labels),
  );
}

/** The names that lead to a pod: its Services', and its own under its StatefulSet's. */
export function dnsNames(manifests, pod) {
  return servicesOf(manifests, pod).flatMap(({ metadata, spec }) => {
    const name = `${metadata.name}.${metadata.namespace}.svc`;
    const own = spec.clusterIP === "None" && pod.workload.spec.serviceName === metadata.name;
    return own ? [`${pod.name}.${name}`, name] : [name];
  });
}

export function portNumber(containers, port) {
  const found = containers
    .flatMap(({ ports = [] }) => ports)
    .find(({ name, containerPort }) => name === port || containerPort === port);
  if (!found) throw new Error(`there is no port ${port}`);
  return found.containerPort;
}

/** The files of a Secret's or a ConfigMap's volume; nothing for other volumes. */
export function filesOf(manifests, { secret, configMap }) {
  if (secret) return named(manifests, "Secret", secret.secretName).stringData;
  return configMap && named(manifests, "ConfigMap", configMap.name).data;
}

export function memoryLimitOf({ resources }) {
  const [, count, unit] = /^(\d+)([KMG])i$/.exec(resources.limits.memory);
  return count * 1024 ** ("KMG".indexOf(unit) + 1);
}

/** Where Kubernetes would leave an unknown $(NAME) as it is, this throws. */
export function environmentOf(manifests, pod, container) {
  const env = {};
  const known = (value, what) => {
    if (value === undefined) throw new Error(`${what} is not defined`);
    return value;
  };
  for (const { name, value, valueFrom } of container.env ?? []) {
    const { fieldRef, secretKeyRef, resourceFieldRef } = valueFrom ?? {};
    if (fieldRef) env[name] = known(fieldOf(pod, fieldRef.fieldPath), fieldRef.fieldPath);
    else if (resourceFieldRef) env[name] = String(memoryLimitOf(container));
    else if (secretKeyRef) {
      const { stringData } = named(manifests, "Secret", secretKeyRef.name);
      env[name] = known(stringData[secretKeyRef.key], `the key ${secretKeyRef.key}`);
    } else env[name] = value.replace(/\$\((\w+)\)/g, (text, other) => known(env[other], text));
  }
  return env;
}

function fieldOf(pod, path) {
  const [, label] = /^metadata\.labels\['(.+)'\]$/.exec(path) ?? [];
  if (label) return pod.labels[label];
  const { name, namespace, host } = pod;
  return { "metadata.name": name, "metadata.namespace": namespace, "spec.nodeName": host }[path];
}
