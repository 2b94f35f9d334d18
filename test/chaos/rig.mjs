// The cluster under test, with a proxy on every link that a fault may cut.
import { writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { Cluster } from "../support/cluster.mjs";
import { canMount } from "../support/mounts.mjs";
import { startPostgresPair } from "../support/postgres-servers.mjs";
import { eventually } from "../support/product.mjs";
import { freePort } from "../support/redis-process.mjs";
import { startSentinelGroup } from "../support/redis-servers.mjs";
import { startTcpProxy } from "../support/tcp-proxy.mjs";

export const DEAD_AFTER_MS = 4000;
/** For a service to come back, or an order to get through. It only ends a hang. */
export const UNDO_TIMEOUT_MS = 180_000;
const TROUBLE_TIMEOUT_MS = 10_000;
const GC_GRACE_MS = 8000;
const PACK_AFTER_MS = 3000;
const SCRUB_EVERY_MS = 30_000;
const REDIS_DOWN_AFTER_MS = 1500;
/** The limit that fills a disk would stop its log too, so the log goes through a pipe. */
const PIPED_LOG = ["bash", "-c", 'exec "$@" 2> >(exec cat >&2 3>&-)', "bash"];

/**
 * Beside what cluster.mjs gives it, each node has a `name`; `knownId`, which is unset while a wipe
 * changes it; `inbound`, the proxy that others call it through; and `outbound`, those that it and
 * its agent call the coordinators through; a `clock`; a `snapshot` folder; and, as root, a `mount`.
 */
export class Rig {
  /** Nodes that a fault has put out of reach, and all those that a fault has in hand. */
  away = new Set();
  busy = new Set();
  /** The paths of the chunk files that faults have damaged or removed. */
  ruined = new Set();
  /** The names of chunks that the metadata may have forgotten, and that a scrub may set aside. */
  strays = new Set();
  #proxies = [];
  #storeTurn = Promise.resolve();

  async start({ nodeCount, metadata, packing }) {
    process.once("exit", () => {
      // A paused service would not notice that this process has gone.
      for (const service of this.cluster?.services ?? []) service.child?.kill("SIGKILL");
      this.cluster?.unmountAll();
    });
    if (metadata === "sentinel")
      this.redis = await startSentinelGroup({ downAfterMs: REDIS_DOWN_AFTER_MS });
    if (metadata === "postgres") this.postgres = await startPostgresPair();
    const store = this.redis ?? this.postgres;
    this.cluster = await Cluster.start({
      nodes: 0,
      clocks: true,
      coordinators: store ? 2 : 1,
      metadata: store?.url,
      packing,
      flags: {
        "dead-after": `${DEAD_AFTER_MS}ms`,
        "gc-grace": `${GC_GRACE_MS}ms`,
        ...{ "pack-after": `${PACK_AFTER_MS}ms`, "purge-after": `${PACK_AFTER_MS}ms` },
      },
      nodeFlags: { "scrub-every": `${SCRUB_EVERY_MS}ms` },
    });
    this.clientLinks = await this.#linksToCoordinators();
    const added = Array.from({ length: nodeCount }, () => this.#addNode());
    const failure = (await Promise.allSettled(added)).find(({ reason }) => reason);
    if (failure) throw failure.reason;
  }

  get nodes() {
    return this.cluster.nodes;
  }

  get admin() {
    return this.cluster.admin;
  }

  connect(options) {
    return this.cluster.connect({ endpoint: endpointOf(this.clientLinks), ...options });
  }

  async stopNode(node) {
    node.inbound.targetPort = undefined;
    await node.kill();
  }

  /** On a new port, since anything may have taken the old one. */
  async startNode(node) {
    node.inbound.targetPort = await freePort();
    node.flags.listen = `127.0.0.1:${node.inbound.targetPort}`;
    await node.start();
  }

  /** Resolves once `holds` is true of the node's entry in the status. */
  async untilNode(node, holds, timeoutMs = UNDO_TIMEOUT_MS) {
    const check = async () => {
      const askedAtMs = performance.now();
      const { nodes, nowMs } = await this.admin.status();
      const entry = nodes.find(({ id }) => id === node.id);
      return entry && holds({ ...entry, heardAtMs: askedAtMs - (nowMs - entry.lastSeenMs) });
    };
    await eventually(check, { timeoutMs, everyMs: 300 });
  }

  /** Whether the status names a trouble of this kind before long. */
  reports(kind) {
    const check = async () => (await this.admin.status()).troubles.some((t) => t.kind === kind);
    return eventually(check, { timeoutMs: TROUBLE_TIMEOUT_MS, everyMs: 300 }).catch(() => false);
  }

  /** Faults of the store, and orders that must not be lost with it, take turns. */
  withStore(work) {
    const result = this.#storeTurn.then(work);
    this.#storeTurn = result.catch(() => {});
    return result;
  }

  excuseStrays(nodes) {
    for (const path of nodes.flatMap((node) => node.chunkFiles())) this.strays.add(basename(path));
  }

  async rejoined(node) {
    const sinceMs = performance.now();
    await this.untilNode(node, ({ heardAtMs }) => heardAtMs >= sinceMs).catch((cause) => {
      throw new Error(`${node.name} did not rejoin: ${cause.message}`, { cause });
    });
    node.knownId = node.id;
  }

  /** Services that ended although no fault ended them, and bugs that a retry may have hidden. */
  get crashes() {
    return this.cluster.services.flatMap(({ running, child, log, logPath }) => {
      if (!running && child.signalCode !== "SIGKILL") return `it ended: see ${logPath}`;
      return log.includes('"code":"INTERNAL"') ? `an INTERNAL error: see ${logPath}` : [];
    });
  }

  async stop({ keep }) {
    if (keep && this.cluster) {
      const { servers = [], sentinels = [] } = this.redis ?? {};
      for (const { port, log } of [...servers, ...sentinels])
        writeFileSync(join(this.cluster.directory, `redis-${port}.log`), log);
      for (const { port, log } of this.postgres
        ? [this.postgres.primary, this.postgres.standby]
        : [])
        writeFileSync(join(this.cluster.directory, `postgres-${port}.log`), log);
      process.env.KEEP_CLUSTERS = "1";
    }
    await this.cluster?.stop();
    await Promise.all([
      this.redis?.stop(),
      this.postgres?.stop(),
      ...this.#proxies.map((proxy) => proxy.stop()),
    ]);
  }

  async #addNode() {
    const outbound = await this.#linksToCoordinators();
    const inbound = await this.#proxy();
    inbound.targetPort = await freePort();
    const flags = {
      listen: `127.0.0.1:${inbound.targetPort}`,
      advertise: endpointOf([inbound]),
      endpoint: endpointOf(outbound),
    };
    const name = `node-${this.nodes.length}`;
    const mount = canMount ? this.cluster.newMount() : undefined;
    const clock = this.cluster.newClock();
    const options = { prefix: PIPED_LOG, env: clock.env };
    const node = await this.cluster.addNode(
      { ...flags, ...(mount && { dir: mount.path }) },
      options,
    );
    const snapshot = join(this.cluster.directory, `${name}-snapshot`);
    Object.assign(node, { name, inbound, outbound, knownId: node.id, clock, snapshot });
    Object.assign(node, { mount, disk: mount?.disk });
  }

  #linksToCoordinators() {
    const ports = this.cluster.coordinators.map(({ address }) => Number(address.split(":")[1]));
    return Promise.all(ports.map((port) => this.#proxy(port)));
  }

  async #proxy(targetPort) {
    const proxy = await startTcpProxy(targetPort);
    this.#proxies.push(proxy);
    return proxy;
  }
}

function endpointOf(proxies) {
  return proxies.map(({ port }) => `127.0.0.1:${port}`).join(",");
}
