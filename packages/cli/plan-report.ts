/** What `regrow plan` prints. */
import type { Advice, Hardware, Outlook } from "../advice/index.js";
import { table } from "./output.js";
import { formatSize } from "./units.js";

const SECONDS_AN_HOUR = 3600;

function commandFor({ spec }: Outlook): string {
  return `regrow bucket create NAME --code ${spec}`;
}

function figure(value: number): string {
  return String(Number(value.toPrecision(value < 100 ? 2 : 3)));
}

function chance(value: number): string {
  return value >= 0.001 ? `${figure(100 * value)}%` : value.toExponential(1);
}

function assumptionsOf(hardware: Hardware): string[] {
  const { diskSpeed, segmentBytes, failureRate } = hardware;
  return [
    `A disk makes ${diskSpeed.readsPerSecond} reads a second and moves ${diskSpeed.readBytesPerSecond / 1e6} MB/s. A lost one was full, in segments of ${formatSize(segmentBytes)}.`,
    "A heal takes as long as its busiest link, disk or process, with no other load and no limit set.",
    "Measured heals took up to 1.15 times the model's hours where a link or a disk was the limit. Where the CPU is, the hours depend on your cores.",
    "A disk is down for 10 minutes before it is healed, or for a day if no other disk can take its chunks.",
    `Each year ${figure(100 * failureRate)}% of the disks fail, independently. Data is lost if more are down at once than the code survives.`,
    "Not counted: lost hosts, bad batches of disks, unreadable sectors and mistakes, which add risk; and that the most endangered data is healed first, which lowers it.",
  ];
}

function warningsOf({ recommended, meetsRisk }: Advice, acceptedRisk: number): string[] {
  return [
    !meetsRisk &&
      `No code here has a yearly chance of loss under ${chance(acceptedRisk)}; this is the safest.`,
    !recommended.survivesHostLoss && "With so few hosts, the loss of one can destroy data.",
    recommended.needsReplacement &&
      "Every disk holds a chunk of each segment, so a heal waits for a new disk.",
  ].filter((text) => text !== false);
}

function outlookJson({ heal, ...rest }: Outlook): object {
  const hours = Object.entries(heal.secondsBy).map(([name, s]) => [name, s / SECONDS_AN_HOUR]);
  return {
    ...rest,
    hoursToHeal: heal.seconds / SECONDS_AN_HOUR,
    boundBy: heal.boundBy,
    hoursBy: Object.fromEntries(hours),
  };
}

export function adviceJson(hardware: Hardware, acceptedRisk: number, advice: Advice): object {
  return {
    hardware,
    acceptedRisk,
    recommended: outlookJson(advice.recommended),
    rivals: advice.rivals.map(outlookJson),
    reedSolomon: outlookJson(advice.reedSolomon),
    command: commandFor(advice.recommended),
    warnings: warningsOf(advice, acceptedRisk),
    assumptions: assumptionsOf(hardware),
  };
}

export function adviceText(hardware: Hardware, acceptedRisk: number, advice: Advice): string {
  const { disks, hosts, diskBytes, diskKind, networkBitsPerSecond: bits, cores } = hardware;
  const { recommended, rivals, reedSolomon } = advice;
  const row = (outlook: Outlook, note: string): (string | number)[] => [
    outlook.spec,
    outlook.tolerance,
    formatSize(outlook.usableBytes),
    figure(outlook.heal.seconds / SECONDS_AN_HOUR),
    outlook.heal.boundBy,
    formatSize(outlook.repairBytesPerYear),
    chance(outlook.lossChancePerYear),
    outlook.survivesHostLoss || !recommended.survivesHostLoss
      ? note
      : `${note}, but may not survive a host`,
  ];
  const rows = [
    ["CODE", "SURVIVES", "USABLE", "HOURS TO HEAL", "BOUND BY", "REPAIR A YEAR", "LOSS A YEAR", ""],
    row(recommended, "recommended"),
    ...rivals.map((rival) => row(rival, rival.merit)),
    ...(reedSolomon.spec === recommended.spec ? [] : [row(reedSolomon, "Reed-Solomon")]),
  ];
  const link = bits >= 1e9 ? `${figure(bits / 1e9)} Gbit/s` : `${figure(bits / 1e6)} Mbit/s`;
  return [
    `For ${disks} ${diskKind.toUpperCase()}s of ${formatSize(diskBytes)} in ${hosts} ${hosts === 1 ? "host" : "hosts"}, each with ${cores} ${cores === 1 ? "core" : "cores"} and ${link}:`,
    table(rows),
    [
      advice.meetsRisk
        ? `Of the codes with a yearly chance of loss under ${chance(acceptedRisk)}, the recommended one holds nearly the most, and heals about as soon as any that holds as much.`
        : "",
      ...warningsOf(advice, acceptedRisk),
    ]
      .filter(Boolean)
      .join("\n"),
    `  ${commandFor(recommended)}`,
    ["The model:", ...assumptionsOf(hardware).map((text) => `- ${text}`)].join("\n"),
  ].join("\n\n");
}
