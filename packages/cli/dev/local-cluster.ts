/** A coordinator, an S3 gateway, and storage nodes with their agents, as processes on loopback. */

import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { readdir, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { untilAborted } from "../../cancellation/index.js";
import { Admin, CLUSTER_FILE, ClusterClient } from "../../client/index.js";
import { range } from "../../codes/index.js";
import { Secrets } from "../../credentials/index.js";
import { makeDirectory, writeWhole } from "../../files/index.js";
import { lockDirectory } from "../../folder-lock/index.js";
import { openMetadata } from "../../metadata/index.js";
import type { wire } from "../../protocol/index.js";
import { type DevKey, drawDevKey, installDevKey } from "./dev-key.js";
import { freeAddress } from "./ports.js";
import { regrowCommand, ServiceProcess } from "./service-process.js";

const DEFAULT_NODES = 8;
const DEFAULT_PORT = 7400;
const READY_TIMEOUT_MS = 180_000;

export interface LocalOptions {
  readonly directory: string;
  readonly nodes?: number;
  readonly metadata?: string;
  readonly port?: number;
  readonly logLevel: string;
  readonly deadAfterMs: number;
  readonly gcGraceMs: number;
  readonly scrubEveryMs: number;
}

export interface ClusterFile {
  readonly endpoint: string;
  readonly token: string;
  readonly http: string;
  readonly s3: S3Entry;
  readonly pid: number;
  readonly coordinator: { readonly pid: number; readonly command: string[] };
  readonly nodes: readonly NodeEntry[];
}

/** `http` serves probes and metrics. */
interface ProcessEntry {
  readonly pid: number;
  readonly http: string;
  readonly command: string[];
}

interface S3Entry extends ProcessEntry, DevKey {
  readonly endpoint: string;
}

interface NodeEntry extends ProcessEntry {
  readonly id: string;
  readonly dir: string;
  readonly address: string;
  readonly agent: ProcessEntry;
}

export class LocalCluster {
  readonly directory: string;
  readonly processes: ServiceProcess[] = [];
  readonly #options: LocalOptions;
  readonly #warn: (text: string) => void;
  #lock: { release(): Promise<void> } | undefined;
  #client: ClusterClient | undefined;
  #stopping = false;

  constructor(options: LocalOptions, warn: (text: string) => void) {
    this.directory = resolve(options.directory);
    this.#options = options;
    this.#warn = warn;
  }

  /** Call `stop` afterwards, also if this fails. */
  async start(signal: AbortSignal): Promise<{ file: ClusterFile; status: wire.Status }> {
    const { directory } = this;
    await makeDirectory(directory, 0o700);
    this.#lock = await lockDirectory(
      directory,
      "dev.lock",
      `another \`regrow dev\` is using ${directory}`,
    );
    await rm(join(directory, CLUSTER_FILE), { force: true });
    await Promise.all(["logs", "nodes"].map((name) => makeDirectory(join(directory, name))));
    for (const path of [this.#secretFile, this.#masterKeyFile])
      if (!existsSync(path)) await writePrivate(path, `${randomBytes(32).toString("hex")}\n`);
    const token = new Secrets({ secretFile: this.#secretFile }).adminToken() as string;

    const { endpoint, http, coordinator } = await this.#startCoordinator(signal);
    const numbers = await this.#nodeNumbers();
    const [gateway, ...started] = await untilAborted(
      Promise.all([
        this.#startGateway(endpoint),
        ...numbers.map((number) => this.#startNode(number, endpoint)),
      ]),
      signal,
    );
    const alive = (): NodeEntry[] =>
      started.flatMap((node) => (node?.process.running ? [node.entry] : []));
    const client = new ClusterClient({ endpoint, token, tlsCa: "" });
    this.#client = client;
    const status = await new Admin(client.session, signal).waitUntil(
      (now) => obstacle(now, alive(), this.#startedAtMs),
      { timeoutMs: READY_TIMEOUT_MS },
    );
    if (alive().length === 0) throw new Error("no storage node could start");

    if (!existsSync(this.#keyFile)) await writePrivate(this.#keyFile, drawDevKey());
    const key = await installDevKey(client.session, this.#keyFile, signal);
    const s3 = { ...gateway, ...key };
    const file = { endpoint, token, http, s3, pid: process.pid, coordinator, nodes: alive() };
    await writePrivate(join(directory, CLUSTER_FILE), `${JSON.stringify(file, null, 2)}\n`);
    return { file, status };
  }

  /** The coordinator goes first, so that it can bring the nodes' journals up to date. */
  async stop(): Promise<void> {
    this.#stopping = true;
    if (!this.#lock) return;
    await this.#client?.close();
    await rm(join(this.directory, CLUSTER_FILE), { force: true });
    await Promise.all(
      this.processes.filter(({ name }) => name === "coordinator").map((process) => process.stop()),
    );
    await Promise.all(this.processes.map((process) => process.stop()));
    await this.#lock.release();
  }

  readonly #startedAtMs = Date.now();

  get #secretFile(): string {
    return join(this.directory, "secret");
  }

  get #masterKeyFile(): string {
    return join(this.directory, "master-key");
  }

  get #keyFile(): string {
    return join(this.directory, "s3-key");
  }

  #common(): string[] {
    return ["--secret-file", this.#secretFile, "--log-level", this.#options.logLevel];
  }

  #spawn(name: string, args: readonly string[], env?: NodeJS.ProcessEnv): ServiceProcess {
    if (this.#stopping) throw new Error("the cluster is stopping");
    const process = new ServiceProcess(name, args, join(this.directory, "logs"), env);
    this.processes.push(process);
    return process;
  }

  #watch(process: ServiceProcess): void {
    void process.ended.then(
      (why) => this.#stopping || this.#warn(`${process.name} has ended: ${why}`),
    );
  }

  async #startCoordinator(
    signal: AbortSignal,
  ): Promise<Pick<ClusterFile, "endpoint" | "http" | "coordinator">> {
    const {
      metadata = join(this.directory, "metadata"),
      deadAfterMs,
      gcGraceMs,
      port,
    } = this.#options;
    const isUrl = metadata.includes("://");
    if (isUrl) await untilAborted(checkReachable(metadata), signal);
    const location = isUrl ? metadata : resolve(metadata);
    const args = (listen: string, http: string): string[] => [
      ...["coordinator", "--listen", listen, "--http", http, ...this.#common()],
      ...["--dead-after", `${deadAfterMs}ms`, "--gc-grace", `${gcGraceMs}ms`],
      ...["--master-key-file", this.#masterKeyFile],
    ];
    for (let attempt = 1; ; attempt++) {
      const listen = port ? `127.0.0.1:${port}` : await freeAddress(port ?? DEFAULT_PORT);
      const own = args(listen, await freeAddress(portOf(listen) + 1));
      // A URL may hold a password, which other users could read in a command line.
      const process = this.#spawn("coordinator", own, { REGROW_METADATA: location });
      try {
        const { http } = await untilAborted(process.started, signal);
        this.#watch(process);
        const command = regrowCommand([...own, "--metadata", location]);
        return { endpoint: listen, http, coordinator: { pid: process.pid, command } };
      } catch (error) {
        // Another cluster, started at the same moment, has taken the port.
        if (port || attempt > 1 || !(error as Error).message.includes("EADDRINUSE")) throw error;
      }
    }
  }

  async #startGateway(endpoint: string): Promise<Omit<S3Entry, keyof DevKey>> {
    const listen = await freeAddress(portOf(endpoint) + 2);
    const args = ["s3-gateway", "--listen", listen, "--endpoint", endpoint, ...this.#common()];
    // The coordinator stops first, so few requests could finish anyway.
    const hurried = { REGROW_STOP_TIMEOUT: "1s" };
    const process = this.#spawn("s3-gateway", [...args, "--http", await freeAddress()], hurried);
    const { url, http } = await process.started;
    this.#watch(process);
    return { endpoint: url, ...entryOf(process, args, http) };
  }

  /** Every disk that the folder has comes back, whatever number is asked for. */
  async #nodeNumbers(): Promise<number[]> {
    const found = (await readdir(join(this.directory, "nodes")))
      .filter((name) => /^(0|[1-9]\d?)$/.test(name))
      .map(Number);
    const wanted =
      this.#options.nodes ?? (found.length > 0 ? Math.max(...found) + 1 : DEFAULT_NODES);
    if (found.length > wanted)
      this.#warn(`starting all ${found.length} nodes that ${this.directory} has`);
    const added = range(wanted + found.length).filter((number) => !found.includes(number));
    return [...found, ...added.slice(0, Math.max(0, wanted - found.length))].sort((a, b) => a - b);
  }

  async #startNode(
    number: number,
    endpoint: string,
  ): Promise<{ process: ServiceProcess; entry: NodeEntry } | undefined> {
    const dir = join(this.directory, "nodes", String(number));
    const shared = ["--dir", dir, "--endpoint", endpoint, ...this.#common()];
    const args = (listen: string): string[] => [
      "storage-node",
      ...shared,
      "--listen",
      listen,
      "--scrub-every",
      `${this.#options.scrubEveryMs}ms`,
    ];
    const agentArgs = ["repair-agent", ...shared];
    const process = this.#spawn(`node-${number}`, [
      ...args(await freeAddress()),
      "--http",
      await freeAddress(),
    ]);
    const agent = this.#spawn(`agent-${number}`, [...agentArgs, "--http", await freeAddress()]);
    this.#watch(process);
    const details = await process.started.catch(() => undefined);
    if (!details) return void (await agent.stop());
    const agentEntry = entryOf(agent, agentArgs, (await agent.started).http);
    this.#watch(agent);
    const { nodeId: id, address, http } = details;
    const own = entryOf(process, args(address), http);
    return { process, entry: { id, dir, address, ...own, agent: agentEntry } };
  }
}

/** A coordinator would wait for a store that is away, where a person wants to be told. */
async function checkReachable(url: string): Promise<void> {
  const store = await openMetadata(url);
  await store.sequence().finally(() => store.close());
}

function portOf(address: string): number {
  return Number(address.split(":")[1]);
}

/** The command brings the service back at the same addresses. */
function entryOf({ pid }: ServiceProcess, args: readonly string[], http: string): ProcessEntry {
  return { pid, http, command: regrowCommand([...args, "--http", new URL(http).host]) };
}

/** A node is ready when it is up with its agent, or else waiting for a recovery. */
function obstacle(status: wire.Status, nodes: readonly NodeEntry[], sinceMs: number): string {
  const isReady = ({ id, address }: NodeEntry): boolean =>
    status.visitors.some((visitor) => visitor.nodeId === id && visitor.lastSeenMs >= sinceMs) ||
    status.nodes.some(
      ({ id: other, report, lastSeenMs }) =>
        other === id && lastSeenMs >= sinceMs && report?.address === address && report.agentAlive,
    );
  const late = nodes.filter((node) => !isReady(node)).map(({ id }) => id);
  return late.length > 0 ? `node ${late.join(", ")} has not joined` : "";
}

function writePrivate(path: string, text: string): Promise<void> {
  return writeWhole(path, (file) => file.write([Buffer.from(text)]), { mode: 0o600 });
}
