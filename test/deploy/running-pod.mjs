// The kubelet's part: one pod of the manifests as containers that share a network namespace.
import { mkdirSync, writeFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { join } from "node:path";
import { GenericContainer } from "testcontainers";
import { eventually } from "../support/product.mjs";
import { environmentOf, filesOf, memoryLimitOf, portNumber } from "./pods.mjs";

const READY_TIMEOUT_MS = 120_000;
const PROBE_EVERY_MS = 700;
/** The manifests' own probes say when a pod is ready. */
const NO_WAIT = { waitUntilReady: async () => {} };

/** Takes the engine's own options, since testcontainers has no method for several of them. */
class ManifestContainer extends GenericContainer {
  constructor(image, { HostConfig, ...options }) {
    super(image);
    Object.assign(this.createOpts, options);
    Object.assign(this.hostConfig, HostConfig);
  }
}

export class RunningPod {
  /** By name, in the manifest's order. */
  containers = new Map();
  #cluster;
  #published;

  constructor(cluster, pod, address) {
    this.#cluster = cluster;
    this.pod = pod;
    this.address = address;
  }

  get #first() {
    return this.containers.values().next().value;
  }

  async start() {
    const { manifests, images, network } = this.#cluster;
    for (const container of this.pod.spec.containers) {
      const security = { ...this.pod.spec.securityContext, ...container.securityContext };
      const { HostConfig, ...networking } = this.#first ? {} : this.#networking();
      const options = {
        ...networking,
        Entrypoint: container.command,
        Cmd: container.args,
        HostConfig: {
          ...HostConfig,
          ...this.#mounts(container),
          ReadonlyRootfs: security.readOnlyRootFilesystem,
          CapDrop: security.capabilities.drop,
          SecurityOpt: security.allowPrivilegeEscalation ? [] : ["no-new-privileges"],
          Memory: memoryLimitOf(container),
        },
      };
      const started = await new ManifestContainer(images.resolve(container.image), options)
        .withEnvironment(environmentOf(manifests, this.pod, container))
        .withUser(`${security.runAsUser}:${security.runAsGroup}`)
        .withNetworkMode(this.#first ? `container:${this.#first.getId()}` : network)
        .withWaitStrategy(NO_WAIT)
        .start();
      this.containers.set(container.name, started);
    }
    this.#published = (await this.#handle(this.#first).inspect()).NetworkSettings.Ports;
  }

  #networking() {
    const ports = this.pod.spec.containers
      .filter(({ readinessProbe }) => readinessProbe.httpGet)
      .flatMap((container) => container.ports.map(({ containerPort }) => `${containerPort}/tcp`));
    const each = (value) => Object.fromEntries(ports.map((port) => [port, value]));
    const endpoint = { IPAMConfig: { IPv4Address: this.address } };
    return {
      ExposedPorts: each({}),
      NetworkingConfig: { EndpointsConfig: { [this.#cluster.network]: endpoint } },
      HostConfig: { PortBindings: each([{ HostIp: "127.0.0.1", HostPort: "0" }]) },
    };
  }

  #mounts({ volumeMounts }) {
    const { manifests, folder, names } = this.#cluster;
    const [Binds, Tmpfs] = [[...names.binds], {}];
    for (const { name, mountPath, readOnly } of volumeMounts) {
      const volume = this.pod.spec.volumes.find((each) => each.name === name);
      const mode = readOnly ? "ro" : "rw";
      if (!volume)
        Binds.push(`${this.#cluster.claim(`${name}-${this.pod.name}`)}:${mountPath}:${mode}`);
      else if (volume.emptyDir) Tmpfs[mountPath] = "rw,mode=1777";
      else {
        const source = join(folder, name);
        if (mkdirSync(source, { recursive: true })) {
          for (const [file, text] of Object.entries(filesOf(manifests, volume))) {
            writeFileSync(join(source, file), text);
          }
        }
        Binds.push(`${source}:${mountPath}:${mode}`);
      }
    }
    return { Binds, Tmpfs };
  }

  #handle(container) {
    return this.#cluster.engine.getContainer(container.getId());
  }

  /** Where this machine reaches a port of the pod, on loopback. */
  publishedPort(port) {
    return Number(this.#published[`${portNumber(this.pod.spec.containers, port)}/tcp`][0].HostPort);
  }

  /** Resolves to standard output, and rejects if the command fails. */
  async exec(argv, container = this.pod.spec.containers[0].name) {
    const { exitCode, stdout, output } = await this.containers.get(container).exec(argv);
    if (exitCode !== 0) throw new Error(`${this.pod.name}: ${argv.join(" ")}: ${output}`);
    return stdout;
  }

  /** Whether each container passes its probe of this kind, if it has one. */
  async passes(kind) {
    for (const { name, [`${kind}Probe`]: probe } of this.pod.spec.containers) {
      if (!probe) continue;
      const attempt = probe.exec ? this.exec(probe.exec.command, name) : this.#get(probe.httpGet);
      if ((await attempt.catch(() => false)) === false) return false;
    }
    return true;
  }

  #get({ scheme, port, path }) {
    // The kubelet checks no certificate, and shows none.
    const target = { host: "127.0.0.1", port: this.publishedPort(port), path };
    const options = { ...target, rejectUnauthorized: false, signal: AbortSignal.timeout(5000) };
    return new Promise((resolve, reject) => {
      (scheme === "HTTPS" ? https : http)
        .get(options, (response) => resolve(response.resume().statusCode < 400))
        .on("error", reject);
    });
  }

  async untilReady() {
    const limits = { timeoutMs: READY_TIMEOUT_MS, everyMs: PROBE_EVERY_MS };
    await eventually(() => this.passes("readiness"), limits).catch(async () => {
      throw new Error(`${this.pod.name} is not ready:\n${await this.logs()}`);
    });
  }

  async logs() {
    const options = { stdout: true, stderr: true, tail: 200 };
    const all = [...this.containers.values()].map((each) => this.#handle(each).logs(options));
    return (await Promise.all(all)).join("\n");
  }

  /** With no grace period, it is killed. Resolves to the containers' exit codes. */
  async stop(graceSeconds = 0) {
    const handles = [...this.containers.values()].reverse().map((each) => this.#handle(each));
    this.containers.clear();
    const codes = await Promise.all(
      handles.map(async (handle) => {
        // Either fails on a container that has ended already.
        await (graceSeconds ? handle.stop({ t: graceSeconds }) : handle.kill()).catch(() => {});
        return (await handle.wait()).StatusCode;
      }),
    );
    for (const handle of handles) await handle.remove({ force: true });
    return codes;
  }
}
