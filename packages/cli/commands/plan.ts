import { type Command, InvalidArgumentError, Option } from "commander";
import type { Hardware } from "../../advice/index.js";
import type { DiskKind } from "../../chunk/index.js";
import type { wire } from "../../protocol/index.js";
import { withCluster } from "../connection.js";
import { print } from "../output.js";
import { adviceJson, adviceText } from "../plan-report.js";
import { integerIn, parseBitRate, parseFraction, parseSize } from "../units.js";

const MAX_DISKS = 100_000;
const MAX_CORES = 4096;
const MIN_OBJECT_BYTES = 1 << 20;
/** The SDK and the CLI cut a larger object into segments of this size. */
const SEGMENT_BYTES = 32 << 20;

interface Disks {
  readonly disks: number;
  readonly hosts: number;
  readonly disksByHost: number[];
  readonly diskSize: number;
  readonly disk: DiskKind;
}

interface PlanFlags extends Partial<Disks> {
  readonly network: number;
  readonly cores: number;
  readonly failureRate: number;
  readonly objectSize: number;
  readonly risk: number;
  readonly code?: string[];
}

function sizeOfAtLeast(leastBytes: number, least: string): (text: string) => number {
  return (text) => {
    if (parseSize(text) >= leastBytes) return parseSize(text);
    throw new InvalidArgumentError(`It must be at least ${least}.`);
  };
}

export function addPlanCommand(program: Command): void {
  const option = (flags: string, about: string, parse: (text: string) => number, usual: string) =>
    new Option(flags, about).argParser(parse).default(parse(usual), usual);
  program
    .command("plan")
    .description("recommend a code for given hardware, with hours to heal and the chance of loss")
    .option("--disks <count>", "without it, a running cluster is asked", integerIn(2, MAX_DISKS))
    .option("--hosts <count>", "(default: one for each disk)", integerIn(1, MAX_DISKS))
    .option("--disk-size <size>", "such as 20TiB", sizeOfAtLeast(1 << 20, "1MiB"))
    .addOption(new Option("--disk <kind>", "(default: hdd)").choices(["hdd", "ssd"]))
    .addOption(option("--network <rate>", "of each host", parseBitRate, "10Gbit"))
    .addOption(option("--cores <count>", "of each host", integerIn(1, MAX_CORES), "16"))
    .addOption(option("--failure-rate <share>", "of disks, in a year", parseFraction, "2%"))
    .addOption(
      option("--object-size <size>", "typical", sizeOfAtLeast(MIN_OBJECT_BYTES, "1MiB"), "32MiB"),
    )
    .addOption(option("--risk <chance>", "of loss in a year, at most", parseFraction, "1e-6"))
    .option("--code <spec...>", "show these codes too")
    .action(plan);
}

async function plan(flags: PlanFlags, command: Command): Promise<void> {
  const { advise, DISK_SPEEDS, outlookOf } = await import("../../advice/index.js");
  const { resolveCode } = await import("../../codes/index.js");
  const asked = (flags.code ?? []).map((spec) => resolveCode(spec));
  const found: Partial<Disks> = flags.disks
    ? {}
    : await withCluster(command, async ({ admin }) => disksOf(await admin.status()));
  const { disks = 0, hosts = disks, diskSize, disk = "hdd" } = { ...found, ...flags };
  if (!diskSize) return command.error("give --disk-size with --disks");
  if (hosts > disks) return command.error(`${disks} disks cannot fill ${hosts} hosts`);
  for (const { spec, n } of asked) {
    if (n > disks) command.error(`${spec} needs ${n} disks, and there are ${disks}`);
  }
  const hardware: Hardware = {
    ...{ disks, hosts, diskBytes: diskSize, diskKind: disk, diskSpeed: DISK_SPEEDS[disk] },
    ...{ networkBitsPerSecond: flags.network, cores: flags.cores, failureRate: flags.failureRate },
    disksByHost: flags.hosts ? undefined : found.disksByHost,
    segmentBytes: Math.min(flags.objectSize, SEGMENT_BYTES),
  };
  const advice = advise(hardware, flags.risk);
  const shown = [advice.recommended, advice.reedSolomon, ...advice.rivals].map(({ spec }) => spec);
  const more = [...new Set(asked)]
    .filter(({ spec }) => !shown.includes(spec))
    .map((code) => ({ ...outlookOf(code, hardware), merit: "asked for" }));
  const all = { ...advice, rivals: [...advice.rivals, ...more] };
  print(command, adviceJson(hardware, flags.risk, all), adviceText(hardware, flags.risk, all));
}

/** A cluster with any spinning disk is taken to have nothing else. */
function disksOf({ nodes }: wire.Status): Disks {
  const reports = nodes
    .filter(({ state }) => state === "up" || state === "suspect")
    .map(({ report }) => report as wire.NodeReport);
  if (reports.length < 2) {
    throw new Error(`the cluster has ${reports.length} live nodes; give --disks and --disk-size`);
  }
  const hostOf = ({ location, place, address }: wire.NodeReport): string =>
    location?.host ? Object.values(location).join("/") : place?.machine || address;
  const byHost = new Map<string, number>();
  for (const host of reports.map(hostOf)) byHost.set(host, (byHost.get(host) ?? 0) + 1);
  return {
    disks: reports.length,
    hosts: byHost.size,
    disksByHost: [...byHost.values()],
    diskSize: Math.max(...reports.map(({ totalBytes }) => totalBytes)),
    disk: reports.some(({ rotational }) => rotational) ? "hdd" : "ssd",
  };
}
