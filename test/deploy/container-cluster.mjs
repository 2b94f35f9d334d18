// The control plane's part: a network, addresses and volumes. The steward is not run.
import { randomInt, randomUUID } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { getContainerRuntimeClient } from "testcontainers";
import { NameService } from "./name-service.mjs";
import { dnsNames, podsOf, servicesOf } from "./pods.mjs";
import { RunningPod } from "./running-pod.mjs";

export class ContainerCluster {
  network = `regrow-test-${randomUUID().slice(0, 8)}`;
  folder = mkdtempSync(join(tmpdir(), "regrow-pods-"));
  /** By name; a pod that is stopped is absent. */
  running = new Map();
  names = new NameService(this.folder);
  #subnet = `10.${randomInt(200, 250)}.${randomInt(256)}`;
  #lastHost = 1;
  /** By pod: `{ address, name }`. The name resolves whether or not the pod runs. */
  #ownServices = new Map();
  #claims = new Map();
  #volumes = [];

  constructor(manifests, images) {
    this.manifests = manifests;
    this.images = images;
    this.pods = podsOf(manifests);
    // There is no kube-proxy: a pod with a Service of its own takes that Service's address.
    for (const pod of this.pods) {
      for (const { metadata, spec } of servicesOf(manifests, pod)) {
        if (!spec.selector["statefulset.kubernetes.io/pod-name"]) continue;
        const [address, name] = [this.#newAddress(), `${metadata.name}.${metadata.namespace}.svc`];
        this.#ownServices.set(pod.name, { address, name });
        this.names.set(address, [name]);
      }
    }
  }

  #newAddress() {
    return `${this.#subnet}.${++this.#lastHost}`;
  }

  namesOf(...workloads) {
    const chosen = this.pods.filter(({ workload }) => workloads.includes(workload.metadata.name));
    return chosen.map(({ name }) => name);
  }

  async open() {
    this.engine = (await getContainerRuntimeClient()).container.dockerode;
    const IPAM = { Config: [{ Subnet: `${this.#subnet}.0/24`, Gateway: `${this.#subnet}.1` }] };
    await this.engine.createNetwork({ Name: this.network, Driver: "bridge", IPAM });
  }

  /** The volume behind a claim. */
  claim(name) {
    if (!this.#claims.has(name)) {
      this.#volumes.push(`${this.network}-${this.#volumes.length}`);
      this.#claims.set(name, this.#volumes.at(-1));
    }
    return this.#claims.get(name);
  }

  deleteClaim(name) {
    if (!this.#claims.delete(name)) throw new Error(`there is no claim ${name}`);
  }

  /** A pod gets an address that none has had before, unless it has a Service of its own. */
  async start(...names) {
    for (const name of names) {
      const pod = this.pods.find((each) => each.name === name);
      const address = this.#ownServices.get(name)?.address ?? this.#newAddress();
      this.names.set(address, dnsNames(this.manifests, pod));
      this.running.set(name, new RunningPod(this, pod, address));
      await this.running.get(name).start();
    }
  }

  async untilReady(...names) {
    for (const name of names) await this.running.get(name).untilReady();
  }

  stop(name, graceSeconds) {
    const pod = this.running.get(name);
    this.running.delete(name);
    this.names.set(
      pod.address,
      this.#ownServices.has(name) ? [this.#ownServices.get(name).name] : [],
    );
    return pod.stop(graceSeconds);
  }

  /** Bytes that the storage pods' interfaces have received. */
  async storageReceivedBytes() {
    let total = 0;
    for (const name of this.namesOf("storage").filter((each) => this.running.has(each))) {
      const table = await this.running.get(name).exec(["cat", "/proc/net/dev"]);
      total += Number(/eth0: *(\d+)/.exec(table)[1]);
    }
    return total;
  }

  /** The open connections between pods, as "from > to:port". */
  async linksInUse() {
    const pods = [...this.running.values()];
    const hex = (address) => Buffer.from(address.split(".")).reverse().toString("hex");
    const links = new Set();
    const tables = await Promise.all(pods.map((pod) => pod.exec(["cat", "/proc/net/tcp"])));
    for (const [i, from] of pods.entries()) {
      const table = tables[i].toLowerCase();
      for (const { address, pod } of pods) {
        for (const { containerPort } of pod.spec.containers.flatMap(({ ports }) => ports)) {
          if (
            !table.includes(` ${hex(address)}:${containerPort.toString(16).padStart(4, "0")} 01 `)
          )
            continue;
          const [source, target] = [from.pod, pod].map(({ workload }) => workload.metadata.name);
          links.add(`${source} > ${target}:${containerPort}`);
        }
      }
    }
    return [...links].sort();
  }

  async close() {
    await Promise.all([...this.running.keys()].map((name) => this.stop(name)));
    for (const volume of this.#volumes) await this.engine.getVolume(volume).remove();
    await this.engine?.getNetwork(this.network).remove();
    rmSync(this.folder, { recursive: true });
  }
}
