import { beforeAll, describe, expect, it } from "vitest";
import { describeUnless } from "../support/needs.js";
import { CHECKS } from "./checks.mjs";
import { named } from "./pods.mjs";
import { OVERLAYS, render } from "./render.mjs";
import { needs } from "./tools.js";

const storage = (m) => named(m, "StatefulSet", "storage").spec;
const pod = (m) => storage(m).template.spec;
const node = (m) => pod(m).containers[0];
const variable = (m, name) => node(m).env.find((each) => each.name === name);
const spec = (m, kind, name) => named(m, kind, name).spec;
const policy = (m, name) => spec(m, "NetworkPolicy", name);
const secret = (m, name) => named(m, "Secret", name).stringData;

/** What is said, when which part is given which fields. */
const FAULTS = [
  [/must be integer/, storage, { replicas: "9" }],
  [/unknown field.*readynessProbe/, node, { readynessProbe: {} }],
  [/unknown field.*httpGet\/url/, (m) => node(m).livenessProbe.httpGet, { url: "/" }],
  [/another namespace/, (m) => named(m, "Secret", "regrow-tls").metadata, { namespace: "x" }],
  [/does not choose its pods/, storage, { selector: { matchLabels: { app: "x" } } }],
  [/not choose its pods/, (m) => spec(m, "PodDisruptionBudget", "redis"), { selector: {} }],
  [
    /not spread over hosts/,
    (m) => spec(m, "StatefulSet", "redis").template.spec,
    { affinity: undefined },
  ],
  [/no Service nodes/, storage, { serviceName: "nodes" }],
  [/s3 has no pod/, (m) => spec(m, "Service", "s3"), { selector: { app: "x" } }],
  [/no port rpc/, (m) => spec(m, "Service", "storage").ports[0], { targetPort: "rpc" }],
  [/no volume disk/, (m) => node(m).volumeMounts[0], { name: "disk" }],
  [/a file at .*tls.key/, (m) => secret(m, "regrow-tls"), { "tls.key": "" }],
  [/key password is not defined/, (m) => named(m, "Secret", "regrow-redis"), { stringData: {} }],
  [/not on the pod's claim/, (m) => variable(m, "REGROW_DIR"), { value: "/tmp/node" }],
  [/\$\(POD\) is not defined/, (m) => variable(m, "POD"), { name: "NAME" }],
  [
    /no flag for REGROW_DEAD_AFTER/,
    (m) => variable(m, "REGROW_HOST"),
    { name: "REGROW_DEAD_AFTER" },
  ],
  [/no command store/, node, { args: ["store"] }],
  [/service links/, pod, { enableServiceLinks: true }],
  [/other ports/, (m) => variable(m, "REGROW_HTTP"), { value: "127.0.0.1:7411" }],
  [/wrong port or scheme/, (m) => node(m).readinessProbe.httpGet, { scheme: "HTTP" }],
  [/does not name one pod/, (m) => spec(m, "Service", "storage"), { clusterIP: "" }],
  [/until it is ready/, (m) => spec(m, "Service", "storage"), { publishNotReadyAddresses: false }],
  [/certificate lacks/, (m) => secret(m, "regrow-tls"), (tls) => ({ "tls.crt": tls["ca.crt"] })],
  [/read-only root/, (m) => node(m).securityContext, { readOnlyRootFilesystem: false }],
  [/other than root/, (m) => node(m).securityContext, { runAsUser: 0 }],
  [/requests and limits/, node, { resources: {} }],
  [/too many pods/, (m) => spec(m, "PodDisruptionBudget", "storage"), { maxUnavailable: 1 }],
  [/nothing holds back/, (m) => named(m, "Namespace", "regrow").metadata, { labels: {} }],
  [
    /no Service lists/,
    (m) => spec(m, "Service", "storage"),
    ({ ports }) => ({ ports: [ports[0]] }),
  ],
  [/liveness probe only/, (m) => node(m).livenessProbe.httpGet, { path: "/readyz" }],
  [/no pod to spare/, storage, { replicas: 6 }],
  [/storage > coordinator:7400 is blocked/, (m) => policy(m, "storage"), { egress: [] }],
  [/client > redis:26379 is open/, (m) => policy(m, "redis").ingress[0], { from: [] }],
  [/outside:\d+ is open/, (m) => policy(m, "default").egress[0], { ports: [] }],
];

describeUnless(needs.kubectl() ?? needs.openssl(), "the manifests", () => {
  describe.each(OVERLAYS)("%s", (overlay) => {
    describe.each([
      ["its own Redis", undefined],
      ["an external Redis", "rediss://:password@redis.invalid:6380"],
      ["PostgreSQL", "postgres://regrow:password@postgres.invalid:5432/regrow"],
    ])("with %s", (_, storeUrl) => {
      let manifests;
      beforeAll(() => {
        manifests = render(overlay, { storeUrl });
      });
      it.each(Object.entries(CHECKS))("%s", (_, check) => check(manifests));
    });
  });

  describe("a fault is noticed", () => {
    let production;
    beforeAll(() => {
      production = render("production");
    });
    it.each(FAULTS)("%s", (message, partOf, fields) => {
      const manifests = structuredClone(production);
      const part = partOf(manifests);
      Object.assign(part, typeof fields === "function" ? fields(part) : fields);
      expect(() => {
        for (const check of Object.values(CHECKS)) check(manifests);
      }).toThrow(message);
    });
  });
});
