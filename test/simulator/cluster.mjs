// The machines, and a supervisor that restarts each service that exits.
import { MOUNT_POINT } from "./file-calls.mjs";
import { Volume } from "./volume.mjs";
import { Process, world } from "./world.mjs";

export const SECRET = "simulated".repeat(4);
const RESTART_MS = 2000;
const TIMING = {
  deadAfterMs: 8000,
  gcGraceMs: 1000,
  multipartExpiryMs: 60_000,
  purgeAfterMs: 10_000,
  rebalanceAboveBytes: 2 ** 30,
};

export class Machine {
  skewMs = 0;
  /** The disk for the node's folder, and the system's own, which shows when that is not mounted. */
  disk = new Volume();
  system = new Volume();
  mounted = true;
  /** A node that says it is full may delete the chunks of deleted objects early. */
  wasFull = false;
  /** Each service's latest process. */
  processes = new Map();
  #services;

  constructor(name, services) {
    this.name = name;
    this.#services = services;
  }

  get volume() {
    return this.mounted ? this.disk : this.system;
  }

  get nodeId() {
    const bytes = this.disk.root.get("node.json")?.bytes;
    return bytes?.length > 0 ? JSON.parse(bytes).nodeId : undefined;
  }

  /** A service that has exited is not, until it has been started again. */
  get isRunning() {
    return Object.keys(this.#services).every((role) => this.processes.get(role)?.started);
  }

  start(roles = Object.keys(this.#services)) {
    for (const role of roles) if (!this.processes.has(role)) this.#launch(role, 0);
  }

  stop(roles = Object.keys(this.#services)) {
    for (const role of roles) {
      this.processes.get(role)?.kill();
      this.processes.delete(role);
    }
  }

  #launch(role, delayMs) {
    const process = new Process(`${this.name} ${role}`, this);
    this.processes.set(role, process);
    const live = async () => {
      const failure = await this.#services[role](this).then(
        (service) => {
          process.started = true;
          return service.failure ?? new Promise(() => {});
        },
        (error) => error,
      );
      world.note(`exits: ${failure.message}`);
      if (!failure.code && failure.name !== "MetadataError") world.stop(failure);
      process.kill();
      this.#launch(role, RESTART_MS);
    };
    world.after(delayMs + world.random.between(1, 300), live, process);
  }
}

export class Cluster {
  nodes = [];
  #product;
  #addresses = 0;

  constructor(product, { nodes, coordinators }) {
    this.#product = product;
    const listening = Array.from({ length: coordinators }, () => this.#newAddress());
    this.endpoint = listening.join(",");
    // Small objects that wait long for packing keep their own segments through most of the faults.
    const packs = { packing: true, packAfterMs: world.random.pick([0, 2000, 2000, 30_000]) };
    // With the small size, the journal is split.
    const pieceBytes = world.random.pick([undefined, 5000]);
    this.coordinators = listening.map((listen, i) => {
      const options = { ...TIMING, ...packs, pieceBytes, listen, metadata: "/store" };
      const coordinator = () => product.startCoordinator({ ...this.#common(), ...options });
      return new Machine(`coordinator-${i}`, { coordinator });
    });
    for (let i = 0; i < nodes; i++) this.nodes.push(this.newNode(`node-${i}`));
  }

  newNode(name) {
    const product = this.#product;
    const [listen, health] = [this.#newAddress(), this.#newAddress()];
    const options = () => ({ ...this.#common(), directory: MOUNT_POINT, endpoint: this.endpoint });
    const location = { zone: "", rack: "", host: name };
    return new Machine(name, {
      node: () => product.startStorageNode({ ...options(), listen, location, scrubEveryMs: 1e9 }),
      agent: () => product.startRepairAgent({ ...options(), listen: health }),
    });
  }

  #newAddress() {
    return `127.0.0.${++this.#addresses}:7000`;
  }

  #common() {
    const write = (...parts) => world.note(...parts);
    const log = { debug() {}, info: write, warn: write, error: write, child: () => log };
    return { log, secrets: new this.#product.Secrets({ secret: SECRET }) };
  }
}
