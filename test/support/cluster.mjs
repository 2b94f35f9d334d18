// A cluster of real processes on loopback, each of which a test can kill, pause and start again.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import {
  appendFileSync,
  closeSync,
  existsSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { newClock } from "./clock.mjs";
import { mountFolder } from "./mounts.mjs";
import { built, cleanEnv, eventually, REGROW, regrow } from "./product.mjs";

const { Admin, ClusterClient } = built("client");
const { Secrets } = built("credentials");

let portsTaken = 0;

/** Test files that run at the same time differ in their pool id, and so never share a block. */
const PORT_BLOCK = (process.pid % 49) * 4 + (Number(process.env.VITEST_POOL_ID ?? process.pid) % 4);

/** From a block of this process's own, below the ports that the system hands out. */
function nextPort() {
  return 10_000 + PORT_BLOCK * 110 + (portsTaken++ % 110);
}

/** One service. It comes back at the same address, and ends if the test's process does. */
export class Service {
  /**
   * `flags` maps names to values. `command` is the `regrow` of the build to run, and `prefix` goes
   * before it, such as `ip netns exec a`.
   */
  constructor(kind, flags, logPath, { command = REGROW, prefix = [], env = {} } = {}) {
    Object.assign(this, { kind, flags, logPath, command, prefix, env });
  }

  get running() {
    return this.child?.exitCode === null && this.child.signalCode === null;
  }

  get pid() {
    return this.child.pid;
  }

  get log() {
    return readFileSync(this.logPath, "utf8");
  }

  async start() {
    // A port that the system picks may go to some outgoing connection while the service is down.
    const host = this.kind !== "repair-agent" && /^(.*):0$/.exec(this.flags.listen)?.[1];
    for (let attempt = 1; host; attempt++) {
      this.flags.listen = `${host}:${nextPort()}`;
      try {
        return await this.#launch();
      } catch (error) {
        if (attempt === 20 || !error.message.includes("EADDRINUSE")) throw error;
      }
    }
    return this.#launch();
  }

  async #launch() {
    const args = Object.entries(this.flags).flatMap(([name, value]) =>
      value === undefined ? [] : [`--${name}`, String(value)],
    );
    const [program, ...rest] = [...this.prefix, ...this.command, this.kind, ...args];
    const log = openSync(this.logPath, "a");
    this.child = spawn(program, rest, {
      stdio: ["ignore", log, log, "ipc"],
      env: cleanEnv(this.env),
    });
    closeSync(log);
    this.exited = once(this.child, "exit").then(([code]) => code);
    const [details] = await Promise.race([once(this.child, "message"), this.exited.then(() => [])]);
    if (!details)
      throw new Error(`${this.kind} did not start: ${this.log.trimEnd().split("\n").at(-1)}`);
    this.details = details;
    this.address = details.address;
    return this;
  }

  /** Resolves with the exit code. */
  kill(signal = "SIGKILL") {
    if (this.running) appendFileSync(this.logPath, `{"test":"${signal}","time":${Date.now()}}\n`);
    this.child?.kill(signal);
    return this.exited;
  }

  pause() {
    this.child.kill("SIGSTOP");
  }

  resume() {
    this.child.kill("SIGCONT");
  }
}

export class StorageNode extends Service {
  /** Where its files are, even while that is not mounted at its `--dir`. */
  get dir() {
    return this.disk ?? this.flags.dir;
  }

  /** Read from the disk, since a wipe changes it. */
  get id() {
    return JSON.parse(readFileSync(join(this.dir, "node.json"), "utf8")).nodeId;
  }

  /** The paths of its chunk files, or of those of one segment. */
  chunkFiles(segmentId = "") {
    const folder = join(this.dir, "chunks");
    return (existsSync(folder) ? readdirSync(folder, { recursive: true }) : [])
      .filter((path) => path.includes(".") && basename(path).startsWith(segmentId))
      .map((path) => join(folder, path));
  }

  wipe() {
    for (const name of readdirSync(this.dir))
      rmSync(join(this.dir, name), { recursive: true, force: true, maxRetries: 5 });
  }
}

export class Cluster {
  coordinators = [];
  nodes = [];
  #others = [];
  #clients = [];
  #mounts = [];
  #clocks = 0;
  directory = mkdtempSync(join(tmpdir(), "regrow-test-"));
  masterKeyFile = join(this.directory, "master-key");

  /**
   * `nodes` is a count, or a list of flags for each, such as `{ rack: "a" }`. `flags` goes to the
   * coordinators, `nodeFlags` to every node, and `sharedFlags` to all services. With `clocks`, each
   * coordinator has a `clock` that the test can shift. `command` is every service's first build.
   * Without `packing`, each small object keeps its own segment, whose chunks a test can pick on.
   */
  static async start({
    nodes = 8,
    coordinators = 1,
    metadata,
    flags,
    nodeFlags,
    sharedFlags,
    clientOptions,
    clocks = false,
    command,
    packing = false,
    masterKey = randomBytes(32).toString("hex"),
  } = {}) {
    const cluster = new Cluster();
    const secretFile = join(cluster.directory, "secret");
    writeFileSync(secretFile, randomBytes(32).toString("hex"));
    writeFileSync(cluster.masterKeyFile, `${masterKey}\n`);
    cluster.secrets = new Secrets({ secretFile });
    cluster.token = cluster.secrets.adminToken();
    cluster.sharedFlags = { "secret-file": secretFile, ...sharedFlags };
    cluster.nodeFlags = nodeFlags;
    cluster.command = command;
    cluster.packing = packing;
    cluster.clientOptions = clientOptions;
    cluster.metadata = metadata ?? join(cluster.directory, "metadata");
    try {
      for (let i = 0; i < coordinators; i++) {
        const clock = clocks ? cluster.newClock() : undefined;
        Object.assign(await cluster.addCoordinator(flags, clock), { clock });
      }
      cluster.client = cluster.connect();
      cluster.admin = new Admin(cluster.client.session);
      const list = Array.isArray(nodes) ? nodes : Array.from({ length: nodes }, () => ({}));
      await Promise.all(list.map((own) => cluster.addNode(own)));
      return cluster;
    } catch (error) {
      await cluster.stop();
      throw error;
    }
  }

  get endpoint() {
    return this.coordinators.map(({ address }) => address).join(",");
  }

  get services() {
    return [
      ...this.coordinators,
      ...this.nodes,
      ...this.nodes.map(({ agent }) => agent),
      ...this.#others,
    ];
  }

  /** Pass it as a service's options. */
  newClock() {
    return newClock(join(this.directory, `clock-${this.#clocks++}`));
  }

  /** A disk for a node's `dir`. It needs root, and is unmounted with the cluster. */
  newMount() {
    const name = join(this.directory, `mount-${this.#mounts.length}`);
    const disk = `${name}-disk`;
    this.#mounts.push({ ...mountFolder(disk, name), path: name, disk });
    return this.#mounts.at(-1);
  }

  unmountAll() {
    for (const mount of this.#mounts) mount.unmount();
  }

  addCoordinator(flags, options) {
    const all = {
      ...{
        listen: "127.0.0.1:0",
        http: "127.0.0.1:0",
        metadata: this.metadata,
        "dead-after": "3s",
      },
      ...this.sharedFlags,
      ...flags,
    };
    const logPath = join(this.directory, `coordinator-${this.coordinators.length}.log`);
    // Variables, since the last release would refuse the flags.
    const env = {
      REGROW_PACKING: this.packing ? "on" : "off",
      REGROW_MASTER_KEY_FILE: this.masterKeyFile,
      ...options?.env,
    };
    const own = this.#withCommand({ ...options, env });
    this.coordinators.push(new Service("coordinator", all, logPath, own));
    return this.coordinators.at(-1).start();
  }

  /** Resolves once the node and its agent have joined. */
  async addNode(flags = {}, options = {}) {
    const name = join(this.directory, `node-${this.nodes.length}`);
    const shared = {
      dir: flags.dir ?? name,
      endpoint: flags.endpoint ?? this.endpoint,
      ...this.sharedFlags,
    };
    const all = { listen: "127.0.0.1:0", ...shared, ...this.nodeFlags, ...flags };
    const node = new StorageNode("storage-node", all, `${name}.log`, this.#withCommand(options));
    node.agent = new Service(
      "repair-agent",
      shared,
      `${name}-agent.log`,
      this.#withCommand(options),
    );
    this.nodes.push(node);
    await Promise.all([node.start(), node.agent.start()]);
    await this.joined(node);
    return node;
  }

  /** Any other service of the product, stopped with the cluster. */
  addService(kind, flags, options) {
    const logPath = join(this.directory, `${kind}-${this.#others.length}.log`);
    this.#others.push(
      new Service(
        kind,
        { endpoint: this.endpoint, ...this.sharedFlags, ...flags },
        logPath,
        this.#withCommand(options),
      ),
    );
    return this.#others.at(-1).start();
  }

  #withCommand(options) {
    return { command: this.command, ...options };
  }

  async joined(...nodes) {
    const sinceMs = performance.now();
    const isIn = (status, node, waitedMs) =>
      status.nodes.some(
        ({ id, lastSeenMs, report }) =>
          id === node.id && status.nowMs - lastSeenMs <= waitedMs && report.agentAlive,
      );
    await eventually(
      async () => {
        const waitedMs = performance.now() - sinceMs;
        const status = await this.admin.status();
        return nodes.every((node) => isIn(status, node, waitedMs));
      },
      { everyMs: 250 },
    );
  }

  /** Starts every service that is not running, and waits for the nodes to join. */
  async revive() {
    await Promise.all(
      this.services.filter(({ running }) => !running).map((service) => service.start()),
    );
    await this.joined(...this.nodes);
  }

  node(id) {
    return this.nodes.find((node) => node.id === id);
  }

  connect(options) {
    const client = new ClusterClient({
      endpoint: this.endpoint,
      token: this.token,
      ...this.clientOptions,
      ...options,
    });
    this.#clients.push(client);
    return client;
  }

  async read(bucket, key, options, client = this.client) {
    return Buffer.concat(await (await client.get(bucket, key, options)).body.toArray());
  }

  /** The nodes that hold the chunks of one of an object's segments, by index. */
  async holders(bucket, key, segment = 0) {
    const { segments } = await this.client.stat(bucket, key);
    return segments[segment].chunks.map(({ node }) => this.node(node));
  }

  /** As `regrow wait`. */
  whole(timeoutMs = 120_000) {
    return this.admin.waitUntilWhole({ timeoutMs });
  }

  cli(args, options = {}) {
    const env = { REGROW_ENDPOINT: this.endpoint, REGROW_TOKEN: this.token, ...options.env };
    return regrow(args, { cwd: this.directory, ...options, env });
  }

  /** KEEP_CLUSTERS=1 keeps the folder, with each service's log. */
  async stop() {
    await Promise.all(this.#clients.map((client) => client.close()));
    await Promise.all(this.services.map((service) => service.kill()));
    this.unmountAll();
    if (process.env.KEEP_CLUSTERS) console.error(`kept ${this.directory}`);
    else rmSync(this.directory, { recursive: true, force: true });
  }
}
