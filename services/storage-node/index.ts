import { access, constants, rm } from "node:fs/promises";
import { childController, pause } from "../../packages/cancellation/index.js";
import type { DiskKind } from "../../packages/chunk/index.js";
import { Session, Transport } from "../../packages/client/index.js";
import { CODE_GENERATION } from "../../packages/codes/index.js";
import { asRegrowError, requireArgument } from "../../packages/errors/index.js";
import { isRotational, makeDirectory } from "../../packages/files/index.js";
import { lockDirectory } from "../../packages/folder-lock/index.js";
import { activeKernel } from "../../packages/kernel/index.js";
import { isAddress, newId, type wire } from "../../packages/protocol/index.js";
import { StorageService, serviceConnections } from "../../packages/rpc/index.js";
import { RpcServer } from "../../packages/rpc/serving.js";
import {
  checkListenAddress,
  hostOf,
  nodeSocketPath,
  type RunningService,
  runtimeOf,
  type ServiceOptions,
} from "../../packages/service/index.js";
import type { Logger } from "../../packages/telemetry/index.js";
import { ChunkStore } from "./chunk-store.js";
import { Disk } from "./disk.js";
import { handlersOf } from "./handlers.js";
import { Heartbeat } from "./heartbeat.js";
import { JournalFile } from "./journal-file.js";
import { exportNodeMetrics } from "./metrics.js";
import { Scrubber } from "./scrubber.js";
import { StandIns } from "./stand-ins.js";

/** Each call may hold a stripe of a chunk in memory, and a helper what it has read ahead. */
const MAX_CALLS = 512;
const AGENT_SILENCE_MS = 4000;
const SOCKET_RETRY_MS = 10_000;

export interface StorageNodeOptions extends ServiceOptions {
  readonly directory: string;
  readonly endpoint: string;
  readonly listen: string;
  /** How others reach it, if not at the address where it listens. */
  readonly advertise?: string;
  readonly location: wire.Location;
  readonly scrubEveryMs: number;
  /** Large chunks go through the page cache, as small ones do. */
  readonly cachedIo?: boolean;
  /** It sets how a helper reads. By default, what the system says of the disk. */
  readonly diskKind?: DiskKind;
}

/** A node whose folder is emptied while it runs starts again, at the same address, as a new node. */
export async function startStorageNode(options: StorageNodeOptions): Promise<RunningService> {
  const { listen, advertise, secrets, log } = options;
  checkListenAddress(listen, secrets);
  requireArgument(!advertise || isAddress(advertise), "the address to advertise must be host:port");
  requireArgument(
    advertise || !["0.0.0.0", "[::]"].includes(hostOf(listen)),
    `nobody can call ${listen}: give --advertise`,
  );
  let fail: (error: Error) => void = () => {};
  const failure = new Promise<Error>((resolve) => {
    fail = resolve;
  });
  let closing = false;
  const onWiped = (old: Life): void => {
    if (closing) return;
    log.error({ nodeId: old.details.nodeId }, "the disk was wiped; starting again as a new node");
    life = old.close().then(() => live({ ...options, listen: old.listening }, onWiped, fail));
    life.then((next) => {
      current = next;
    }, fail);
  };
  let life = live(options, onWiped, fail);
  let current = await life;
  exportNodeMetrics(options.metrics, () => current, options.scrubEveryMs);
  return {
    details: current.details,
    failure,
    isReady: () => current.isReady(),
    async close() {
      closing = true;
      await (await life.catch(() => undefined))?.close();
    },
  };
}

/** The time that a process spends as one node. */
interface Life {
  readonly details: { nodeId: string; address: string; kernel: string };
  isReady(): boolean;
  readonly listening: string;
  readonly disk: Disk;
  readonly store: ChunkStore;
  close(): Promise<void>;
}

async function live(
  options: StorageNodeOptions,
  onWiped: (life: Life) => void,
  onRefused: (error: Error) => void,
): Promise<Life> {
  const { directory, location, log } = options;
  const connections = serviceConnections(options);
  const transport = new Transport(connections, options.endpoint);
  const { link } = transport;
  await makeDirectory(directory, 0o700);
  const lock = await lockDirectory(
    directory,
    "node.lock",
    `another storage node is using ${directory}`,
  );
  const disk = await Disk.open(directory);
  const store = new ChunkStore(directory, () => disk.isWiped(), {
    direct: !options.cachedIo,
    onWarning: (text) => log.warn(text),
  });
  await store.start(disk.state.membership.clusterId !== "");
  const journal = new JournalFile(directory);

  const diskKind = options.diskKind ?? ((await isRotational(directory)) ? "hdd" : "ssd");
  let agent = { seenAtMs: -Infinity, codeGeneration: CODE_GENERATION };
  let agentRuntime: wire.Runtime | null = null;
  const instance = newId("job");
  const onAgent = (ping: wire.DescribeRequest): void => {
    agent = { seenAtMs: performance.now(), codeGeneration: ping.codeGeneration };
    agentRuntime = ping.agentRuntime;
  };
  const standIns = new StandIns(new Session(transport));
  const handlers = handlersOf({ disk, store, journal, instance, diskKind, standIns, onAgent });
  // The agent's socket never leaves the machine, and has no name that a certificate could bear.
  const [server, local] = [options.tls, undefined].map(
    (tls) => new RpcServer({ ...options, tls, maxCalls: MAX_CALLS }),
  );
  for (const each of [server, local]) each.add(StorageService, handlers);
  const listening = await server.listen(options.listen);
  const address = options.advertise ?? listening;

  const stop = childController();
  const listeningLocally = listenLocally(local, directory, log, stop.signal);
  const parts = { disk, store, journal, link, log, signal: stop.signal };
  const scrubber = new Scrubber({ ...parts, everyMs: options.scrubEveryMs });
  store.onSuspicion = () => scrubber.requestAudit();
  const heartbeat = new Heartbeat({
    ...parts,
    scrubber,
    describe: () => ({
      address,
      location,
      instance,
      agentAlive: performance.now() - agent.seenAtMs < AGENT_SILENCE_MS,
      codeGeneration: Math.min(CODE_GENERATION, agent.codeGeneration),
      rotational: diskKind === "hdd",
      runtime: runtimeOf(options, activeKernel().name),
      agentRuntime,
    }),
    onAnswer: (accepted) => server.setServing(accepted),
    onWiped: () => onWiped(life),
    onRefused,
  });
  const running = Promise.all([heartbeat.run(), scrubber.run()]);
  const life: Life = {
    details: { nodeId: disk.nodeId, address, kernel: activeKernel().name },
    isReady: () => server.serving && !scrubber.auditing,
    listening,
    disk,
    store,
    async close() {
      stop.abort();
      await listeningLocally;
      await Promise.all([server.close(), local.close(), running]);
      await Promise.all([journal.close(), store.close(), disk.close()]);
      connections.close();
      await lock.release();
    },
  };
  return life;
}

/** The agent's socket lies in the folder, which may take no new file for now. */
async function listenLocally(
  server: RpcServer,
  directory: string,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  for (let first = true; !signal.aborted; first = false) {
    try {
      // Tried first, because grpc-js prints each failure to listen.
      await access(directory, constants.W_OK);
      await rm(nodeSocketPath(directory), { force: true });
      await server.listen(`unix:${nodeSocketPath(directory)}`);
      return;
    } catch (error) {
      if (first) log.warn(`no socket for the repair agent: ${asRegrowError(error).message}`);
      await pause(SOCKET_RETRY_MS, signal).catch(() => {});
    }
  }
}
