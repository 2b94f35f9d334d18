/** The text that `regrow codes` prints. */
import type { Costs, Needs, Profile, Spread } from "../codes/index.js";
import { table } from "./output.js";

function figure(value: number): string {
  return String(Number(value.toFixed(2)));
}

function spread({ mean, worst }: Spread): string {
  return `${figure(mean)} on average, ${figure(worst)} at worst`;
}

function count(value: number, one: string, many: string): string {
  return `${value} ${value === 1 ? one : many}`;
}

export function describeProfile(profile: Profile): string {
  const { n, k, d, tolerance, repair, update, dataSymbols } = profile;
  const sample = (measured: number, all: number, what: string): string =>
    measured < all ? ` (estimated from ${measured} of ${all} ${what})` : "";
  const chunks = sample(repair.chunksMeasured, n, "chunks");
  const symbols = sample(update.symbolsMeasured, dataSymbols, "data symbols");
  const more = n - k > tolerance ? `, and some sets of ${n - k}` : "";
  const wider = d < n - 1 ? `; ${figure(repair.boundWithAllHelpers)} with ${n - 1}` : "";
  const rows = [
    ["Code", profile.spec],
    ["Chunks", `${n}, with up to ${count(profile.alpha, "symbol", "symbols")} a stripe in each`],
    ["Overhead", `${figure(profile.overhead)} bytes stored for each byte of data`],
    ["Survives", `any ${count(tolerance, "loss", "losses")}${more}`],
    ["Healthy reads", profile.systematic ? "fetch the data as stored" : "decode whole stripes"],
    ["Update", `changes symbols: ${spread(update)}${symbols}`],
  ];
  const repairRows = [
    ["Download", spread(repair.download)],
    ["Cut-set bound", `${figure(repair.bound)} with ${count(d, "helper", "helpers")}${wider}`],
    ["Helper disk", spread(repair.disk)],
    ["Reed-Solomon", `${k} of each`],
  ];
  const readRows = [
    ["Helpers", `${figure(repair.helpers)} on average`],
    ["Reads of each", spread(repair.reads)],
  ];
  const operationRows = [
    ["Encode", `${figure(profile.encodeOperations)} for each byte of data`],
    ["Decode", `${figure(profile.decodeOperations)} for each byte of data, without chunk 0`],
    ["Repair", `${figure(repair.operations)} for each byte lost`],
  ];
  const lines = (list: string[][], indent: string): string[] =>
    list.map(([label, text]) => `${(indent + label).padEnd(17)}${text}`);
  return [
    ...lines(rows, ""),
    `\nRepair of one chunk, in bytes for each byte lost${chunks}`,
    ...lines(repairRows, "  "),
    "\nSeparate disk reads in a repair, for each stripe, before a node joins them",
    ...lines(readRows, "  "),
    `\nOperations (${profile.xorOnly ? "encoding is XOR alone" : "multiply-adds in GF(2^8)"})`,
    ...lines(operationRows, "  "),
  ].join("\n");
}

export function describeNeeds({ nodes, tolerate, maxOverhead }: Needs): string {
  const losses = count(tolerate, "loss", "losses");
  const overhead = Number(maxOverhead.toFixed(3));
  return `${losses} on at most ${count(nodes, "node", "nodes")} with an overhead of at most ${overhead}`;
}

export function describeRanking(needs: Needs, ranked: readonly Costs[]): string {
  const isEstimate = ({ n, repair }: Costs): boolean => repair.chunksMeasured < n;
  const rows = ranked.map((costs) => {
    const { download, disk, reads, boundWithAllHelpers } = costs.repair;
    const figures = [download.mean, download.worst, boundWithAllHelpers, disk.mean, reads.mean];
    return [
      costs.spec + (isEstimate(costs) ? " *" : ""),
      costs.n,
      costs.tolerance,
      ...[costs.overhead, ...figures, costs.encodeOperations].map((value) => value.toFixed(2)),
      costs.alpha,
    ];
  });
  const heading =
    "CODE NODES SURVIVES OVERHEAD DOWNLOAD WORST BOUND DISK READS ENCODE SYMBOLS".split(" ");
  return [
    `The best code found in each family that survives ${describeNeeds(needs)}:\n`,
    table([heading, ...rows]),
    "\nDOWNLOAD, WORST, BOUND and DISK are bytes for each byte lost, in the repair of one chunk.",
    "READS is the separate runs of symbols that a helper needs of a stripe.",
    "ENCODE is operations for each byte of data, and SYMBOLS those of one chunk in a stripe.",
    ...(ranked.some(isEstimate) ? ["* Estimated from the repairs of some of its chunks."] : []),
  ].join("\n");
}
