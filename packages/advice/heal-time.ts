/** How long a full disk takes to rebuild: as long as its busiest resource does. */
import { busiestShare } from "./busiest.js";
import type { Hardware } from "./hardware.js";
import type { RepairWork } from "./repair-work.js";

/** What TCP, IP and Ethernet leave of a link at an MTU of 1500. */
const LINK_PAYLOAD = 0.95;
const GIB = 2 ** 30;

/** CPU seconds. Their sum is near that of the rebuild in docs/performance.md; the split is a guess. */
const CPU = {
  coordinatorPerJob: 0.006,
  perByteDownloaded: 3 / GIB,
  perByteRebuilt: 3 / GIB,
  perMessage: 0.001,
  /** The part of the last three that falls on the agent, which has one thread. */
  agentShare: 0.5,
} as const;

export type Bound = "network" | "seeks" | "disk" | "cpu";

export interface HealTime {
  readonly seconds: number;
  readonly boundBy: Bound;
  /** How long each resource alone would take. */
  readonly secondsBy: Readonly<Record<"network" | "disk" | "cpu" | "coordinator", number>>;
}

export function healTime(hardware: Hardware, n: number, work: RepairWork): HealTime {
  const { disks, hosts, diskBytes, diskSpeed, networkBitsPerSecond, cores } = hardware;
  const jobs = diskBytes * work.jobs;
  const busiest = busiestNewcomers(hardware, n, jobs);
  const linkBytesPerSecond = (LINK_PAYLOAD * networkBitsPerSecond) / 8;
  const network = hosts > 1 ? (busiest.host * work.downloadBytes) / linkBytesPerSecond : 0;

  const seeking = work.diskReads / diskSpeed.readsPerSecond / (disks - 1);
  const reading = work.diskBytes / diskSpeed.readBytesPerSecond / (disks - 1);
  const writing = 1 / diskSpeed.writeBytesPerSecond;
  const helping = work.helpers / work.jobs / (disks - 1);
  const overMean = busiestShare(helping, disks - 1, jobs) / helping;
  // A replacement is no helper, but any other newcomer is.
  const both = Number(disks > n);
  const disk = Math.max(
    overMean * (seeking + reading) + (both * writing) / (disks - 1),
    busiest.disk * writing + both * (seeking + reading),
  );

  const moving =
    CPU.perByteRebuilt +
    CPU.perByteDownloaded * work.downloadBytes +
    CPU.perMessage * work.messages;
  const coordinator = CPU.coordinatorPerJob * work.jobs;
  const agents = CPU.agentShare * moving;
  const cpu = Math.max(
    (moving + coordinator) / (hosts * cores),
    agents * busiest.disk,
    // A fraction of a core means that the hosts share theirs.
    cores >= 1 ? (agents * busiest.host) / cores : 0,
  );

  const slowest = Math.max(network, disk, cpu, coordinator);
  const byDisk = overMean * seeking > disk / 2 ? "seeks" : "disk";
  return {
    seconds: diskBytes * slowest,
    boundBy: slowest === network ? "network" : slowest === disk ? byDisk : "cpu",
    secondsBy: {
      network: diskBytes * network,
      disk: diskBytes * disk,
      cpu: diskBytes * cpu,
      coordinator: diskBytes * coordinator,
    },
  };
}

/**
 * The part of the rebuilt chunks that the busiest host, and the busiest disk, must take. Placement
 * keeps a segment even over the hosts, so a chunk from a host with the fewer must return to it.
 */
function busiestNewcomers(
  { disks, hosts }: Hardware,
  n: number,
  jobs: number,
): { host: number; disk: number } {
  if (disks <= n) return { host: 1, disk: 1 };
  const hostMates = disks / hosts - 1;
  const among = (count: number, share = 1): number => busiestShare(share / count, count, jobs);
  if (hostMates < 1) return { host: among(hosts - 1), disk: among(disks - 1) };
  const returning = (Math.floor(n / hosts) * (hosts - (n % hosts))) / n;
  return {
    host: Math.max(returning, among(hosts)),
    disk: Math.max(among(hostMates, returning), among(disks - 1)),
  };
}
